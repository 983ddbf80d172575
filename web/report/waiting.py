"""How long plans take, before and after: a few figures, and the curves of the share that has finished."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from sooner.runtime.local.gains import PlanGain
from sooner.schedule.book import Book
from sooner.schedule.clock import DAY_SECONDS
from sooner.web.report.words import day_text, round_step

_POINTS = 240
_SHORT_SECONDS = 4 * DAY_SECONDS


@dataclass(frozen=True)
class Waiting:
    since: str
    """What the wait is counted from, in words."""
    unit: str
    plans: int
    without_referral: int
    figures: list[tuple[str, float, float]]
    ticks: list[tuple[float, int]]
    """Each with its place on the axis, from 0 to 100."""
    before: list[str]
    after: list[str]
    """Points of the curves, in a square of 100 by 100."""


def waiting_of(gains: Sequence[PlanGain], book: Book) -> Waiting | None:
    clock, now = book.hospital.clock, book.rules.now
    counted = [(gain.referred, gain) for gain in gains if gain.referred is not None]
    since, without_referral = "referral", len(gains) - len(counted)
    if gains and not counted:
        first = min(a.slot.start for gain in gains for a in (*gain.before, *gain.after)) if now is None else now
        first = clock.midnight(clock.day(first))
        counted = [(first, gain) for gain in gains if gain.completion_before > first]
        since = day_text(clock.day(first))
    # A plan that ends before its referral is among the rows left alone, and has no wait to speak of.
    counted = [(first, gain) for first, gain in counted if gain.completion_after > first]
    if not counted:
        return None
    in_hours = all(g.completion_before - first < _SHORT_SECONDS and g.before[0].slot.timed for first, g in counted)

    def wait(first: int, completion: int) -> float:
        return (completion - first) / 3600 if in_hours else clock.day(completion - 1) - clock.day(first)

    waits = [(wait(first, g.completion_before), wait(first, g.completion_after), g) for first, g in counted]
    before, after = sorted(was for was, _, _ in waits), sorted(will for _, will, _ in waits)
    figures = [("Average", fmean(before), fmean(after))]
    if sooner := [(was, will) for was, will, gain in waits if gain.days_saved > 0]:
        figures += [("Average of those who gain", fmean(was for was, _ in sooner), fmean(will for _, will in sooner))]
    for label, share in ("Half finish within", 0.5), ("Nine in ten finish within", 0.9), ("Longest", 1):
        figures += [(label, _quantile(before, share), _quantile(after, share))]
    # One mistyped referral date must not squeeze everybody else into the corner.
    reach = max(min(before[-1], 1.5 * _quantile(before, 0.95)), 1)
    step = round_step(reach, 9, (1, 2, 6, 12)) if in_hours else round_step(reach, 9)
    end = step * math.ceil(reach / step)
    ticks = [(round(100 * value / end, 2), value) for value in range(0, end + 1, step)]
    places = [end * index / _POINTS for index in range(_POINTS + 1)] if in_hours or end > _POINTS else range(end + 1)
    curves = [
        [f"{100 * at / end:.2f},{100 - 100 * bisect_right(side, at) / len(side):.2f}" for at in places]
        for side in (before, after)
    ]
    return Waiting(since, "hours" if in_hours else "days", len(waits), without_referral, figures, ticks, *curves)


def _quantile(ordered: Sequence[float], share: float) -> float:
    return ordered[math.ceil(share * len(ordered)) - 1]
