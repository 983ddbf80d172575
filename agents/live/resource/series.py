"""A resource looks through its own calendar for a whole series.

The earliest first day wins, since a treatment should not wait for a tidy timetable. From that day it takes the hour
that is free for the most visits, and gives each other visit the nearest.
"""

from collections import Counter
from collections.abc import Sequence

from sooner.agents.live import limits
from sooner.agents.live.resource.free_time import FreeTime
from sooner.agents.live.resource.reserve import ELSEWHERE
from sooner.agents.live.rhythm import minute_of, next_day, span_of_day
from sooner.protocols.booking import AskSeries, SlotsOffered
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.spans import Span, Spans
from sooner.schedule.urgency.days import Day, Days
from sooner.schedule.urgency.guard import Shift, eats_reserve
from sooner.schedule.urgency.policy import Backlog, Policy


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
    for until, share in tries:
        search = _Search(request, FreeTime(calendar, held), days, share)
        for day in range(first, until + 1):
            if visits := search.days_from(day):
                slots = tuple(Slot(calendar.resource.name, at, at + request.seconds) for at in search.starts(visits))
                return SlotsOffered(slots=slots, urgency=urgency, due=due, late=due is not None and day > due)
    return SlotsOffered(slots=())


class _Search:
    def __init__(self, request: AskSeries, free: FreeTime, days: Days | None, share: float) -> None:
        self.request, self.free, self.days, self.share = request, free, days, share
        self.calendar, self.clock = free.calendar, free.calendar.clock
        self._has_room: dict[int, bool] = {}
        self._last_day = self.clock.day(request.spans[-1][1] - 1)

    def days_from(self, first: int) -> list[int]:
        """The days of a series that begins on this one. Nothing, unless each has room."""
        request, days = self.request, [first]
        if not self._takes(first, request.window):
            return []
        while len(days) < request.times:
            day = next_day(days[-1], request.every_days)
            while not request.every_days and day <= self._last_day and self._closed(day):
                day = next_day(day, 0)  # a holiday is no working day
            if day not in self._has_room:
                self._has_room[day] = self._takes(day, request.spans)
            if not self._has_room[day]:
                return []
            days.append(day)
        return days

    def starts(self, days: list[int]) -> list[int]:
        request, clock = self.request, self.clock
        options = [self._starts(day, request.spans if number else request.window) for number, day in enumerate(days)]
        if request.any_time:
            return [starts[0] for starts in options]
        counts = Counter(minute_of(start, clock) for starts in options for start in starts)
        minute = max((minute_of(start, clock) for start in options[0]), key=counts.__getitem__)
        return [min(starts, key=lambda start: abs(minute_of(start, clock) - minute)) for starts in options]

    def _closed(self, day: int) -> bool:
        if self.calendar.counted:
            first, stop = span_of_day(day, self.clock)
            return next(self.calendar.starts(self.request.seconds, first, stop - 1), None) is None
        return not self.free.open(*span_of_day(day, self.clock))

    def _takes(self, day: int, window: Spans) -> bool:
        return self._leaves_backlog(day) and bool(self._starts(day, window))

    def _starts(self, day: int, window: Spans) -> list[int]:
        starts, days = self.free.starts(self.request.seconds, window, day), self.days
        if days is None or isinstance(days.policy.rule, Backlog):
            return starts

        def allotted(start: int) -> bool:
            shift = Shift(self.request.urgency, ELSEWHERE, Slot(self.calendar.resource.name, start, start + seconds))
            return not eats_reserve(days.policy, self.calendar, [shift], days.now, self.free.held)

        seconds = self.request.seconds
        return list(filter(allotted, starts))

    def _leaves_backlog(self, number: int) -> bool:
        days = self.days
        if days is None or not self.share or not isinstance(rule := days.policy.rule, Backlog):
            return True
        if self.calendar.counted or self.calendar.resource.capacity > 1:
            day = days[number]
            places, free = len(day.starts), len(day.free)
        else:
            whole = span_of_day(number, self.clock)
            places = sum((end - start) // days.seconds for start, end in self.free.open(*whole))
            free = sum((end - start) // days.seconds for start, end in self.free.stretches(*whole))
        further = -(-self.request.seconds // days.seconds) - 1 if days.seconds else 0
        # The rule goes by the numbers of places alone.
        return days.has_room(rule, Day(number, [0] * places, [0] * (free - further), 0, [], Counter()), self.share)
