"""A resource looks through its own calendar for a whole series.

The earliest first day wins, since a treatment should not wait for a tidy timetable. From that day it takes the hour
that is free for the most visits, and gives each other visit the nearest.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from sooner.agents.live import limits
from sooner.agents.live.resource.free_time import FreeTime
from sooner.agents.live.resource.reserve import ELSEWHERE
from sooner.agents.live.rhythm import minute_of, next_day, span_of_day
from sooner.protocols.booking import AskSeries, SlotsOffered
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.policy import Backlog, Policy
from sooner.schedule.spans import Span, Spans, common
from sooner.schedule.urgency.days import Day, Days
from sooner.schedule.urgency.guard import Shift, eats_reserve


def offer_series(
    request: AskSeries, calendar: Calendar, policy: Policy | None, now: int, held: Sequence[Span]
) -> SlotsOffered:
    """Under a policy, every visit leaves the reserve that the patient's group must leave."""
    if not (request.spans and 1 < request.times <= limits.MOST_STEPS and request.every_days >= 0):
        return SlotsOffered(slots=())
    clock, urgency, due = calendar.clock, request.urgency, request.due
    first, last = clock.day(request.window[0][0]), clock.day(request.window[-1][1] - 1)
    days = Days(policy, calendar, now, coming=held) if policy else None
    tries = [(last, 0.0)]
    if days:
        rank, rule = days.rank(urgency), days.policy.rule
        group = days.policy.groups[rank]
        urgency, due = group.name, first + group.due_days if due is None else due
        first = max(first, group.first_day(days.today))
        if isinstance(rule, Backlog):
            tries = [(min(due, last), rule.keep[rank]), (last, rule.floor[rank])]
    free = FreeTime(calendar, held)
    for until, share in tries:
        search = _Search(request, free, days, share)
        for day in range(first, until + 1):
            if starts := search.beginning_on(day):
                slots = tuple(Slot(calendar.resource.name, start, start + request.seconds) for start in starts)
                return SlotsOffered(slots=slots, urgency=urgency, due=due, late=due is not None and day > due)
    return SlotsOffered(slots=())


class _Search:
    def __init__(self, request: AskSeries, free: FreeTime, days: Days | None, share: float) -> None:
        self.request, self.free, self.days, self.share = request, free, days, share
        self.calendar, self.clock = free.calendar, free.calendar.clock
        self._rooms: dict[int, Spans] = {}
        """For a further visit, by day."""
        self._last_day = self.clock.day(request.spans[-1][1] - 1)

    def beginning_on(self, first: int) -> list[int]:
        """The starts of a series that begins on this day. Nothing, unless each of its days has a slot."""
        request, clock = self.request, self.clock
        rooms, day = {first: self._room(first, request.window)}, first
        while rooms[day] and len(rooms) < request.times:
            day = next_day(day, request.every_days)
            while not request.every_days and day <= self._last_day and self._closed(day):
                day = next_day(day, 0)  # a holiday is no working day
            if day not in self._rooms:
                self._rooms[day] = self._room(day, request.spans)
            rooms[day] = self._rooms[day]
        if not rooms[day]:
            return []
        options = [
            list(islice(self._starts(day, room), 1 if request.any_time else None)) for day, room in rooms.items()
        ]
        if not all(options):
            return []
        minutes = [{minute_of(start, clock): start for start in reversed(starts)} for starts in options]
        counts = Counter(minute for day in minutes for minute in day)
        usual = max(sorted(minutes[0]), key=counts.__getitem__)
        return [day[min(sorted(day), key=lambda minute: abs(minute - usual))] for day in minutes]

    def _closed(self, day: int) -> bool:
        if self.calendar.counted:
            first, stop = span_of_day(day, self.clock)
            return next(self.calendar.starts(self.request.seconds, first, stop - 1), None) is None
        return not self.free.on(day)[0]

    def _room(self, day: int, window: Spans) -> Spans:
        if not self._leaves_backlog(day):
            return ()
        return self.free.room(self.request.seconds, common((span_of_day(day, self.clock),), window))

    def _starts(self, day: int, room: Spans) -> Iterator[int]:
        days, seconds, name = self.days, self.request.seconds, self.calendar.resource.name
        for start in self.free.starts(seconds, room, day):
            if days is None or isinstance(days.policy.rule, Backlog):
                yield start
                continue
            shift = Shift(self.request.urgency, ELSEWHERE, Slot(name, start, start + seconds))
            if not eats_reserve(days.policy, self.calendar, [shift], days.now, self.free.held):
                yield start

    def _leaves_backlog(self, number: int) -> bool:
        days = self.days
        if days is None or not self.share or not isinstance(rule := days.policy.rule, Backlog):
            return True
        if self.calendar.counted or self.calendar.resource.capacity > 1:
            day = days[number]
            places, free = len(day.starts), len(day.free)
        else:
            places, free = (sum((b - a) // days.seconds for a, b in spans) for spans in self.free.on(number))
        # The rule goes by the numbers of places alone.
        return days.has_room(
            rule, Day(number, [0] * places, [0] * free, 0, [], Counter()), self.share, self.request.seconds
        )
