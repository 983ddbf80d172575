"""Which changes stand or fall together, and so what is left of a gain when some patients say no.

A change that takes a slot depends on whoever leaves it. Patients who are bound together in that way form a group, and a
group's gain is real only if all of them accept.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sooner.runtime.local.improve import Result
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.spans import Span

Change = tuple[Appointment, Appointment]
"""One appointment, before and after."""
_Plan = tuple[str, str]


@dataclass(frozen=True)
class Group:
    changes: tuple[Change, ...]
    days_saved: dict[str, float]
    """For each of its patients, summed over their plans. 0 for one who only gives way."""

    @property
    def gain_days(self) -> float:
        return sum(self.days_saved.values())


def changes(result: Result) -> list[Change]:
    """Each moved appointment once, in the order of the book."""
    pairs = zip(result.before.appointments, result.appointments, strict=True)
    return [(old, new) for old, new in pairs if old.slot != new.slot]


def groups_of(result: Result) -> list[Group]:
    """The largest gain first, and of equal gains the smallest group."""
    moved = {old.id: (old, new) for old, new in changes(result)}
    parts = _entangled(list(moved.values())) if result.groups is None else result.groups
    plans: dict[_Plan, list[Appointment]] = defaultdict(list)
    for appointment in result.before.appointments:
        plans[_plan(appointment)].append(appointment)
    clock, groups = result.before.hospital.clock, []
    for ids in parts:
        mine = {id: moved[id] for id in ids if id in moved}
        saved: dict[str, float] = defaultdict(float)
        for patient, plan in dict.fromkeys(_plan(old) for old, _ in mine.values()):
            was = max(a.end(a.slot, clock) for a in plans[patient, plan])
            now = max(a.end(mine[a.id][1].slot if a.id in mine else a.slot, clock) for a in plans[patient, plan])
            saved[patient] += clock.days_between(now, was)
        if mine:
            groups.append(Group(tuple(mine.values()), dict(saved)))
    return sorted(groups, key=lambda group: (-group.gain_days, len(group.days_saved)))


def expected_days(groups: Sequence[Group], rate: float) -> float:
    """If each patient accepts with this chance, whatever the others do."""
    return sum(group.gain_days * rate ** len(group.days_saved) for group in groups)


def _entangled(moved: Sequence[Change]) -> list[list[str]]:
    """The changes, by the sets of plans that take one another's slots."""
    leader = {_plan(old): _plan(old) for old, _ in moved}

    def leader_of(plan: _Plan) -> _Plan:
        while leader[plan] != plan:
            leader[plan] = leader[leader[plan]]
            plan = leader[plan]
        return plan

    for taker, giver in _handovers(moved):
        leader[leader_of(taker)] = leader_of(giver)
    parts = defaultdict(list)
    for old, _ in moved:
        parts[leader_of(_plan(old))].append(old.id)
    return list(parts.values())


def _handovers(moved: Sequence[Change]) -> Iterator[tuple[_Plan, _Plan]]:
    """Each plan that moves into time that another leaves, with that other."""
    leavers: dict[str, dict[Span, list[_Plan]]] = defaultdict(lambda: defaultdict(list))
    for old, _ in moved:
        for resource in old.slot.resources:
            leavers[resource][_span(old.slot)].append(_plan(old))
    in_order = {resource: sorted(spans) for resource, spans in leavers.items()}
    longest = max((old.slot.taken_seconds for old, _ in moved), default=0)
    for _, new in moved:
        start, stop = _span(new.slot)
        for resource in new.slot.resources:
            left, spans = leavers[resource], in_order.get(resource, [])
            if twins := left.get((start, stop)):
                # Where a slot takes several patients, one who comes needs only one to leave.
                yield _plan(new), twins.pop(twins.index(_plan(new)) if _plan(new) in twins else 0)
                continue
            for span in spans[bisect_left(spans, (start - longest,)) : bisect_left(spans, (stop,))]:
                yield from ((_plan(new), leaver) for leaver in left[span] if span[1] > start)


def _plan(appointment: Appointment) -> _Plan:
    return appointment.patient, appointment.plan


def _span(slot: Slot) -> Span:
    """A day-level slot has no length, and still competes with the others of its day."""
    return slot.start, max(slot.until, slot.start + 1)
