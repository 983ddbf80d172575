"""Keeps exchanges out of the capacity that a policy holds for more urgent patients."""

from collections.abc import Sequence
from dataclasses import dataclass

from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.policy import Allocation, Policy
from sooner.schedule.spans import Span
from sooner.schedule.urgency.days import Day, Days


@dataclass(frozen=True, slots=True)
class Shift:
    """One booking's move. Either slot may be at another resource."""

    urgency: str | None
    old: Slot
    new: Slot


def eats_reserve(
    policy: Policy, calendar: Calendar, shifts: Sequence[Shift], now: int, held: Sequence[Span] = ()
) -> bool:
    """Whether these moves, made together, use capacity here that is held for patients more urgent than the movers.

    The calendar is as it stands before them. A swap leaves the same slots free, so it eats nothing. A chain that ends
    in a free slot is judged by its least urgent mover: otherwise an urgent patient could step into the reserve, only
    to hand a slot to a routine one.
    """
    name, clock = calendar.resource.name, calendar.clock
    vacated = [shift.old for shift in shifts if shift.old.resource == name]
    filled = []
    for slot in (shift.new for shift in shifts if shift.new.resource == name):
        if slot in vacated:
            vacated.remove(slot)
        else:
            filled.append(slot)
    coming = list(held)
    for slot in sorted(filled):
        days = Days(policy, calendar, now, coming=coming)
        group = max(days.rank(shift.urgency) for shift in shifts)
        if group and _is_held(days, days[clock.day(slot.start)], slot, group, vacated):
            return True
        coming.append((slot.start, slot.end))
    return False


def _is_held(days: Days, day: Day, slot: Slot, group: int, vacated: list[Slot]) -> bool:
    """Uses up an entry of `vacated` where that gives back as much as the slot takes."""
    rule = days.policy.rule
    same_day = [old for old in vacated if days.calendar.clock.day(old.start) == day.number]
    if isinstance(rule, Allocation):
        allotted = set(days.allotted(day, group))
        for places in _overlapped(days, day, slot):
            owners = {day.owners[place] for place in places}
            if max(owners) < group and allotted.isdisjoint(places):
                even = (old for old in same_day if _owner(day, old) <= max(owners) and old.start >= days.now)
                if not _give_back(vacated, next(even, None)):
                    return True
        return False
    # Today, a later slot serves more of the patients still to come than an earlier one.
    even = (old for old in same_day if old.seconds >= slot.seconds and (day.number > days.today or old >= slot))
    if _give_back(vacated, next(even, None)):
        return False
    extra = len(_overlapped(days, day, slot)) - 1
    shrunk = Day(day.number, day.starts, day.free[max(extra, 0) :], day.booked, day.owners, day.booked_of)
    return extra >= 0 and not days.has_room(rule, shrunk, rule.keep[group])


def _overlapped(days: Days, day: Day, slot: Slot) -> list[list[int]]:
    """The free places at each start that the slot covers: several starts, if it is long or off the grid."""
    by_start: dict[int, list[int]] = {}
    for place in day.free:
        start = day.starts[place]
        if start == slot.start or (start < slot.end and start + days.seconds > slot.start):
            by_start.setdefault(start, []).append(place)
    return list(by_start.values())


def _owner(day: Day, slot: Slot) -> float:
    owners = [owner for start, owner in zip(day.starts, day.owners, strict=True) if start == slot.start]
    return min(owners, default=float("inf"))


def _give_back(vacated: list[Slot], slot: Slot | None) -> bool:
    if slot is not None and slot in vacated:
        vacated.remove(slot)
        return True
    return False
