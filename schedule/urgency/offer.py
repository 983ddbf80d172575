"""The slots that a policy offers one patient, and the date by which the patient is due."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import weekday
from sooner.schedule.policy import HORIZON_DAYS, Allocation, Backlog, Policy
from sooner.schedule.spans import Span
from sooner.schedule.urgency.days import Day, Days

Place = tuple[Day, int]


@dataclass(frozen=True, slots=True)
class Offer:
    group: str
    """As the policy spells it."""
    due: int
    slots: tuple[Slot, ...]
    """The one to book stands first. Empty if the patient can attend no free slot within a year of the due date."""
    late: bool
    """Whether they fall after the due date."""


def offer(
    policy: Policy,
    calendar: Calendar,
    urgency: str,
    now: int,
    *,
    earliest: int | None = None,
    latest: int | None = None,
    due: int | None = None,
    attends: Callable[[Slot], bool] | None = None,
    prefers: Callable[[Slot], bool] | None = None,
    held: Sequence[Span] = (),
    seconds: int = 0,
) -> Offer:
    """The offer for a patient who is referred `now`.

    `earliest` and `latest` bound the start. Unless `due` is given, the group's days count from the day of `earliest`,
    so that a later step of a plan is not overdue before it can begin. No slot that fails `attends` is offered, and
    those that pass `prefers` come first. `held` are the slots that open deals are about to fill. `seconds` is
    the length of a visit that takes more than one slot.
    """
    rank = policy.rank(urgency)
    group, clock = policy.groups[rank], calendar.clock
    days = Days(policy, calendar, now, coming=held)
    ready = days.today if earliest is None else max(days.today, clock.day(earliest))
    due = ready + group.due_days if due is None else due
    first = max(ready, group.first_day(days.today))
    last = max(first, due + 1) + HORIZON_DAYS - 1
    last = last if latest is None else min(last, clock.day(latest))

    def slot(day: Day, place: int) -> Slot:
        return Slot(calendar.resource.name, day.starts[place], day.starts[place] + days.seconds)

    def suits(day: Day, place: int) -> bool:
        start = day.starts[place]
        # A day-level slot starts at midnight, and still serves a patient who is ready later that day.
        early = earliest is not None and start < earliest and days.seconds > 0
        return not early and (latest is None or start <= latest) and (attends is None or attends(slot(day, place)))

    def between(first: int, last: int) -> Iterator[Day]:
        return (days[number] for number in range(first, last + 1))

    timely = list(between(first, min(due, last)))
    overdue = between(max(first, due + 1), last)
    if isinstance(policy.rule, Allocation):
        places = _by_allocation(policy.rule, days, rank, timely, overdue, suits)
    else:
        places = _by_backlog(policy.rule, days, rank, timely, overdue, suits, seconds)
    # A patient who can come only at times that are held for others gets one of those, rather than nothing.
    places = places or _earliest((day, p) for day in between(first, last) for p in day.free if suits(day, p))
    slots = list(dict.fromkeys(slot(day, place) for day, place in places))
    if prefers is not None:
        slots.sort(key=lambda slot: not prefers(slot))
    return Offer(group.name, due, tuple(slots), late=bool(places) and places[0][0].number > due)


def _earliest(places: Iterable[Place]) -> list[Place]:
    return next(([place] for place in places), [])


def _by_allocation(
    rule: Allocation,
    days: Days,
    group: int,
    timely: list[Day],
    overdue: Iterable[Day],
    suits: Callable[[Day, int], bool],
) -> list[Place]:
    """FCFS+BU: a weighted sum of a slot's place in the queue and how full its day is."""

    def available(among: Iterable[Day]) -> Iterator[Place]:
        return ((day, place) for day in among for place in days.allotted(day, group) if suits(day, place))

    if not (places := list(available(timely))):
        return _earliest(available(overdue))
    balance = rule.balance[group][weekday(days.today)]
    used = [day.booked / len(day.starts) for day, _ in places]
    lowest, highest = min(used), max(used)
    per_place = (1 - balance) / len(places)
    per_use = balance / (highest - lowest) if highest > lowest else 0.0
    scores = [per_place * position + per_use * (use - lowest) for position, use in enumerate(used)]
    order = sorted(range(len(places)), key=scores.__getitem__)
    choice = days.policy.choice[group]
    return [places[at] for at in order if scores[at] <= scores[order[0]] + choice] if choice else [places[order[0]]]


def _by_backlog(
    rule: Backlog,
    days: Days,
    group: int,
    timely: list[Day],
    overdue: Iterable[Day],
    suits: Callable[[Day, int], bool],
    seconds: int,
) -> list[Place]:
    """The first day with room to spare, else the day that is least short of room, else the first after the due date."""

    def with_room(among: Iterable[Day], share: float) -> Iterator[Day]:
        roomy = (day for day in among if days.has_room(rule, day, share, seconds))
        return (day for day in roomy if any(suits(day, p) for p in day.free))

    choice = days.policy.choice[group]
    if roomy := list(with_room(timely, rule.keep[group])):
        chosen = roomy[: max(1, math.ceil(choice * len(roomy)))]
    elif tight := list(with_room(timely, rule.floor[group])):
        chosen = [min(tight, key=lambda day: days.wanted(rule, day) / len(day.free))]
    else:
        return _earliest((day, p) for day in with_room(overdue, rule.floor[group]) for p in day.free if suits(day, p))
    places: list[Place] = []
    for day in chosen:
        free = [place for place in day.free if suits(day, place)]
        if not choice:
            return [(day, free[0])]
        count = max(1, math.ceil(rule.spread[group] * len(free)))
        closing = len(day.starts) - days.closing(day.number, len(day.starts))
        places += [(day, place) for at, place in enumerate(free) if at < count or place >= closing]
    return places
