"""The order that a plan's appointments must keep, worked out from their steps or from how they were first booked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.rules import Reason, Rules


@dataclass(frozen=True, slots=True)
class Link:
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


@dataclass(frozen=True, slots=True)
class Plan:
    order: tuple[str, ...]
    """Its appointments, each after all that it must follow."""
    ties: dict[str, Ties]


def plan_of(appointments: Sequence[Appointment], rules: Rules, clock: Clock) -> Plan:
    if len(appointments) == 1:
        return Plan((appointments[0].id,), {appointments[0].id: Ties()})
    booked = sorted(appointments, key=lambda appointment: appointment.first_slot.start)
    if all(appointment.step is not None for appointment in booked):
        booked.sort(key=lambda appointment: appointment.step or 0)
    ties = {appointment.id: Ties() for appointment in booked}
    for link in _links(booked, rules, clock):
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
    return Plan(tuple(by_id), ties)


def _links(booked: list[Appointment], rules: Rules, clock: Clock) -> Iterator[Link]:
    # Without steps the plan is one chain, whose neighbours imply every other pair.
    chain = all(appointment.step is None for appointment in booked)
    if chain and rules.any_order:
        return
    for first, second in pairwise(booked) if chain else combinations(booked, 2):
        if first.step is not None and second.step is not None:
            if first.step != second.step:
                low, high = (first, second) if first.step < second.step else (second, first)
                yield Link(low.id, high.id, high.min_gap_days or 0, Reason.ORDER)
        elif rules.any_order and first.step is None and second.step is None:
            continue
        elif (gap := rules.min_gap_days if second.min_gap_days is None else second.min_gap_days) is not None:
            yield Link(first.id, second.id, gap, Reason.ORDER)
        else:
            gap = clock.day(second.first_slot.start) - first.end_day(first.first_slot, clock)
            yield Link(first.id, second.id, gap, Reason.BOOKED_GAP)
