"""A real calendar as a policy sees it: for each day, one place per patient that the day can take."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.hospital import Resource
from sooner.schedule.policy import Allocation, Backlog, Policy
from sooner.schedule.spans import Span

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_A_MONDAY = 730_122


@dataclass(frozen=True, slots=True)
class Day:
    number: int
    starts: list[int]
    """In order of time. A slot that takes three patients stands here three times."""
    free: list[int]
    """The positions in `starts` that can still be booked."""
    booked: int
    owners: list[int]
    """Under an allocation, each position's group."""
    booked_of: Counter[int]
    """Under an allocation, how many of each group's positions are gone."""


class Days:
    """The calendar at one instant, without the `leaving` appointments and with the `coming` slots filled."""

    def __init__(
        self, policy: Policy, calendar: Calendar, now: int, leaving: Collection[str] = (), coming: Sequence[Span] = ()
    ) -> None:
        self.policy = policy
        self.calendar = calendar
        self.now = now
        self.leaving = leaving
        self.coming = coming
        self.today = calendar.clock.day(now)
        self.seconds = (calendar.resource.slot_minutes or 0) * 60
        starts = _places(calendar, self.today)
        # A day-level resource takes patients all day, so none of its day counts as over.
        self.elapsed = sum(start < now for start in starts) / len(starts) if starts and self.seconds else 0.0

    def __getitem__(self, number: int) -> Day:
        starts = _places(self.calendar, number)
        rule = self.policy.rule
        closing = self.closing(number, len(starts))
        owners = rule.owners(weekday(number), len(starts), closing) if isinstance(rule, Allocation) else []
        booked_of: Counter[int] = Counter()
        free: list[int] = []
        booked = position = 0
        # The calendar remembers which starts have room, which is much cheaper than asking about each.
        plain = starts and not (self.leaving or self.coming) and self.calendar.resource.slots is None
        known = set(self.calendar.free(self.seconds, starts[0], starts[-1])) if plain else None
        for start, count in Counter(starts).items():
            places = list(range(position, position + count))
            position += count
            if known is not None and (count == 1 or start not in known):
                room = int(start in known)
            else:
                room = self.calendar.room(start, start + self.seconds, self.leaving, self.coming)
            gone = count - max(0, min(count, room))
            booked += gone
            for group in self._groups_at(start, gone) if owners and count > 1 else [0] * gone:
                # The calendar does not record whose place a booking took, so each takes the first that it may.
                usable = (p for p in places if not owners or self._may_use(group, number, owners, booked_of, p))
                place = next(usable, places[0])
                places.remove(place)
                if owners:
                    booked_of[owners[place]] += 1
            if start >= self.now or (number == self.today and not self.seconds):
                free += places
        return Day(number, starts, free, booked, owners, booked_of)

    def rank(self, urgency: str | None) -> int:
        """A booking with no group, or one from an earlier policy, counts as the least urgent."""
        names = [group.name.casefold() for group in self.policy.groups]
        return names.index(urgency.casefold()) if urgency and urgency.casefold() in names else len(names) - 1

    def closing(self, number: int, count: int) -> int:
        tuned = self.policy.slots[weekday(number)]
        return self.policy.closing[weekday(number)] * count // tuned if tuned else 0

    def allotted(self, day: Day, group: int) -> list[int]:
        """Under an allocation, the free positions that the group may take."""
        return [p for p in day.free if self._may_use(group, day.number, day.owners, day.booked_of, p)]

    def wanted(self, rule: Backlog, day: Day) -> float:
        """The day's reserve at this moment, scaled to the slots that it really has."""
        tuned = self.policy.slots[weekday(day.number)]
        scale = len(day.starts) / tuned if tuned else 0.0
        return rule.wanted(weekday(day.number), day.number - self.today, self.elapsed) * scale

    def has_room(self, rule: Backlog, day: Day, share: float, seconds: int = 0) -> bool:
        """Whether one more booking, of one slot or of this length, leaves this share of the reserve.

        An empty day always has room for one.
        """
        further = max(-(-seconds // self.seconds) - 1, 0) if self.seconds else 0
        return len(day.free) > min(share * self.wanted(rule, day) + further, len(day.starts) - 1) and bool(day.free)

    def _may_use(self, group: int, number: int, owners: list[int], booked_of: Counter[int], place: int) -> bool:
        rule, owner = self.policy.rule, owners[place]
        assert isinstance(rule, Allocation)
        return rule.may_use(group, owner, weekday(number), booked_of[owner], owners.count(owner))

    def _groups_at(self, start: int, gone: int) -> list[int]:
        rivals = self.calendar.rivals(start, start + self.seconds)
        groups = [self.rank(booking.urgency) for booking in rivals if booking.appointment not in self.leaving]
        return (groups + [self.rank(None)] * gone)[:gone]


def usual_starts(resource: Resource) -> tuple[tuple[int, ...], ...]:
    """For each day of a week with no holiday or closure: the minute at which each place starts."""
    calendar = Calendar(replace(resource, closed=frozenset(), closures=()), Clock())
    days = range(_A_MONDAY, _A_MONDAY + 7)
    return tuple(
        tuple((start - calendar.clock.midnight(day)) // 60 for start in _places(calendar, day)) for day in days
    )


def misfit(policy: Policy, resource: Resource) -> tuple[str, str] | None:
    """Why the policy cannot run this resource, and the remedy. Other hours or slot counts are no obstacle."""
    counts = [len(starts) for starts in usual_starts(resource)]
    for name, count, tuned in zip(WEEKDAYS, counts, policy.slots, strict=True):
        if bool(count) != bool(tuned):
            here, there = ("open", "closed") if count else ("closed", "open")
            return (
                f"{resource.name} is {here} on {name}s, but the policy was tuned for a week that is {there} then.",
                "Put this resource's hours in a scenario file, and run sooner policy tune on that.",
            )
    return None


def _places(calendar: Calendar, day: int) -> list[int]:
    seconds = (calendar.resource.slot_minutes or 0) * 60
    # Not `starts`: that adds the bookings that stand off the grid, which are no extra capacity.
    grid = calendar.grid(seconds, day)
    if not calendar.counted and calendar.resource.slots is None:
        return [start for start in grid for _ in range(calendar.resource.capacity)]
    return [start for start in grid for _ in range(calendar.capacity(start, start + seconds))]
