"""The order that a plan's appointments must keep, worked out from their steps or from how they were first booked."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, combinations, pairwise, product
from operator import attrgetter
from typing import NamedTuple

from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.guesses import LONG_GAP_DAYS, is_guess
from sooner.schedule.rules import Reason, Rules

_step = attrgetter("step")


class Link(NamedTuple):
    """`second` starts at least `gap_days` after `first` ends."""

    first: str
    second: str
    gap_days: int
    reason: Reason


@dataclass(slots=True)
class Ties:
    """How one appointment hangs on the others of its plan."""

    after: list[Link] = field(default_factory=list)
    before: list[Link] = field(default_factory=list)
    step_before: tuple[str, ...] = ()
    """The appointments from which its `max_gap_days` counts."""


class Plan(NamedTuple):
    order: tuple[str, ...]
    """Its appointments, each after all that it must follow."""
    ties: dict[str, Ties]
    referred: int | None
    """The earliest referral on any of its rows."""
    guessed: bool = False
    """Whether the cautious limits for guessed plans hold for it."""

    def steps(self) -> list[list[str]]:
        """`order`, cut wherever an appointment must follow one since the last cut."""
        steps: list[list[str]] = [[]]
        for id in self.order:
            if any(link.first in steps[-1] for link in self.ties[id].after):
                steps.append([])
            steps[-1].append(id)
        return steps


def plan_of(appointments: Sequence[Appointment], rules: Rules, clock: Clock) -> Plan:
    guessed = rules.cautious and is_guess(appointments)
    if len(appointments) == 1:
        return Plan((appointments[0].id,), {appointments[0].id: Ties()}, appointments[0].referred, guessed)
    booked = sorted(appointments, key=lambda appointment: appointment.first_slot.start)
    if None not in map(_step, booked):
        booked.sort(key=_step)
    ties = {appointment.id: Ties() for appointment in booked}
    for link in chain(_long_gaps(booked, rules, clock) if guessed else (), _links(booked, rules, clock)):
        ties[link.first].before.append(link)
        ties[link.second].after.append(link)
    by_id = {appointment.id: appointment for appointment in booked}
    for appointment in booked:
        if appointment.max_gap_days is not None and (links := ties[appointment.id].after):
            earlier = [by_id[link.first] for link in links]
            step = max((other.step for other in earlier if other.step is not None), default=None)
            ties[appointment.id].step_before = tuple(
                other.id for other in earlier if appointment.step is None or other.step in (step, None)
            )
    referred = min([a.referred for a in booked if a.referred is not None], default=None)
    return Plan(tuple(by_id), ties, referred, guessed)


def _long_gaps(booked: list[Appointment], rules: Rules, clock: Clock) -> Iterator[Link]:
    """Keep each long gap, where a flag has lifted the booked gaps that would otherwise do so."""
    if rules.min_gap_days is None and not rules.any_order:
        return
    parts, gaps, ended = [[booked[0]]], [], booked[0].end_day(booked[0].first_slot, clock)
    for appointment in booked[1:]:
        gap = clock.day(appointment.first_slot.start) - ended
        if gap > LONG_GAP_DAYS and appointment.min_gap_days is None:
            parts.append([])
            gaps.append(gap)
        parts[-1].append(appointment)
        ended = max(ended, appointment.end_day(appointment.first_slot, clock))
    for gap, (before, after) in zip(gaps, pairwise(parts), strict=True):
        for first, second in product(before, after) if rules.any_order else [(before[-1], after[0])]:
            yield Link(first.id, second.id, gap, Reason.LONG_GAP)


def _links(booked: list[Appointment], rules: Rules, clock: Clock) -> Iterator[Link]:
    pairs: Iterable[tuple[Appointment, Appointment]] = combinations(booked, 2)
    if set(map(_step, booked)) == {None}:
        if not rules.any_order:
            # One chain, whose neighbours imply every other pair, except the time of day across a day-level row.
            pairs = pairwise(booked)
            timed = [(index, appointment) for index, appointment in enumerate(booked) if appointment.slot.timed]
            yield from (Link(a.id, b.id, 0, Reason.BOOKED_GAP) for (m, a), (n, b) in pairwise(timed) if n > m + 1)
        elif not any(map(_states_a_gap, booked)):
            return
    for first, second in pairs:
        if first.step is not None and second.step is not None:
            if first.step != second.step:
                low, high = (first, second) if first.step < second.step else (second, first)
                yield Link(low.id, high.id, high.min_gap_days or 0, Reason.ORDER)
        elif rules.any_order and first.step is None and second.step is None and not _states_a_gap(second):
            continue
        elif (gap := rules.min_gap_days if second.min_gap_days is None else second.min_gap_days) is not None:
            yield Link(first.id, second.id, gap, Reason.ORDER)
        else:
            gap = clock.day(second.first_slot.start) - first.end_day(first.first_slot, clock)
            yield Link(first.id, second.id, gap, Reason.BOOKED_GAP)


def _states_a_gap(appointment: Appointment) -> bool:
    """Such a row stays behind those booked before it, whatever the flags say."""
    return bool(appointment.min_gap_days) or appointment.max_gap_days is not None
