"""The changed plans on one axis: where each appointment was, and where it is now."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from sooner.runtime.local.gains import PlanGain
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import DAY_SECONDS, Clock, weekday
from sooner.web.report.words import round_step, slot_text

_HOUR_SECONDS = 3600


class Mark(NamedTuple):
    """An appointment. Places run from 0 to 100."""

    at: float
    label: str
    moved: bool


class Track(NamedTuple):
    gain: PlanGain
    before: list[Mark]
    after: list[Mark]
    saved_from: float
    saved_to: float


@dataclass(frozen=True)
class Timeline:
    by_calendar: bool
    """If not, the plans lie too far apart for one calendar, and each is drawn back from its old finish."""
    ticks: list[tuple[float, str]]
    tracks: list[Track]
    """Largest gain first."""


def timeline_of(gains: Sequence[PlanGain], clock: Clock) -> Timeline | None:
    changed = [g for g in gains if any(old.slot != new.slot for old, new in zip(g.before, g.after, strict=True))]
    if not changed:
        return None
    changed.sort(key=lambda gain: -gain.days_saved)
    starts = [min(a.slot.start for a in (*gain.before, *gain.after)) for gain in changed]
    lengths = sorted(gain.completion_before - start for gain, start in zip(changed, starts, strict=True))
    largest_gain = changed[0].completion_before - changed[0].completion_after
    reach = max(lengths[len(lengths) * 98 // 100], largest_gain)
    first, last = min(starts), max(gain.completion_before for gain in changed)
    by_calendar = last - first <= max(3 * reach, 70 * DAY_SECONDS)
    if by_calendar:
        first, last, ticks = _calendar_axis(first, last, clock)
    else:
        first, last, ticks = _countdown_axis(reach)

    def track(gain: PlanGain) -> Track:
        origin = first if by_calendar else gain.completion_before + first

        def place(instant: int) -> float:
            return round(max(100 * (instant - origin) / (last - first), 0), 1)

        def dot(a: Appointment) -> float:
            """A day-level appointment ends at midnight, which on a calendar would read as the day after."""
            return place(a.end(a.slot, clock) - (DAY_SECONDS // 2 if by_calendar and not a.slot.timed else 0))

        def marks(side: Sequence[Appointment]) -> list[Mark]:
            in_order = sorted(zip(side, gain.before, gain.after, strict=True), key=lambda t: t[0].end(t[0].slot, clock))
            return [
                Mark(dot(a), f"{a.slot.resource}, {slot_text(a.slot, clock)}", old.slot != new.slot)
                for a, old, new in in_order
            ]

        before, after = marks(gain.before), marks(gain.after)
        return Track(gain, before, after, after[-1].at, before[-1].at)

    placed = [(round(100 * (instant - first) / (last - first), 2), label) for instant, label in ticks]
    return Timeline(by_calendar, placed, [track(gain) for gain in changed])


def _calendar_axis(first: int, last: int, clock: Clock) -> tuple[int, int, list[tuple[int, str]]]:
    if last - first <= DAY_SECONDS * 3 // 2:
        first -= clock.wall_seconds(first) % _HOUR_SECONDS
        step = round_step((last - first) / _HOUR_SECONDS, 6, (1, 2, 3, 4, 8)) * _HOUR_SECONDS
        return first, last, [(at, f"{clock.local(at):%a %H:%M}") for at in range(first, last, step)]
    first_day, last_day = clock.day(first), clock.day(last - 1)
    step = round_step(last_day - first_day + 1, 7)
    if step >= 7:
        first_day = max(first_day - weekday(first_day), 1)
    days = [date.fromordinal(day) for day in range(first_day, last_day + 1, step)]
    return clock.midnight(first_day), last, [(clock.midnight(d.toordinal()), f"{d.day} {d:%b}") for d in days]


def _countdown_axis(reach: int) -> tuple[int, int, list[tuple[int, str]]]:
    step = round_step(reach / DAY_SECONDS, 7)
    days = range(0, -(-reach // DAY_SECONDS) + step, step)
    ticks = [(-day * DAY_SECONDS, f"\N{MINUS SIGN}{day:,} d" if day else "0") for day in reversed(days)]
    return ticks[0][0], 0, ticks
