"""A calendar's free time as stretches, for questions about many days or about starts that are off its grid.

Asking the calendar about each start in turn would give the same answers, far more slowly.
"""

from collections.abc import Sequence

from sooner.agents.live.rhythm import span_of_day
from sooner.schedule.calendar import Calendar
from sooner.schedule.spans import Span, Spans, common, covers, merged, shifts, without


class FreeTime:
    def __init__(self, calendar: Calendar, held: Sequence[Span]) -> None:
        self.calendar, self.held = calendar, held

    def room(self, seconds: int, window: Spans) -> Spans:
        """The starts within the window from which it is free for so long."""
        calendar, first, stop = self.calendar, window[0][0], window[-1][1]
        if calendar.counted or not seconds:
            starts = calendar.free(seconds, first, stop - 1)
            return common(window, merged((start, start + 1) for start in starts if self._fits(start, seconds)))
        return common(window, merged((a, b - seconds + 1) for a, b in self.stretches(first, stop + seconds)))

    def starts(self, seconds: int, window: Spans, day: int) -> list[int]:
        """The day's free slots that start within the window."""
        if not (today := common((span_of_day(day, self.calendar.clock),), window)):
            return []
        if not (room := self.room(seconds, today)):
            return []
        return [start for start in self.calendar.starts(seconds, room[0][0], room[-1][1] - 1) if covers(room, start)]

    def open(self, first: int, stop: int) -> Spans:
        resource, clock = self.calendar.resource, self.calendar.clock
        hours = shifts(resource.hours, clock, range(clock.day(first) - 1, clock.day(stop - 1) + 1), resource.closed)
        return without(common(((first, stop),), merged(hours)), resource.closures)

    def stretches(self, first: int, stop: int) -> Spans:
        """When it is open and has room for one more patient."""
        if not (hours := self.open(first, stop)):
            return ()
        taken = [(booking.slot.start, booking.slot.until) for booking in self.calendar.rivals(first, stop)]
        edges = sorted(edge for start, end in (*taken, *self.held) for edge in ((start, 1), (end, -1)))
        full, load, since = [], 0, first
        for instant, step in edges:
            if load >= self.calendar.resource.capacity:
                full.append((since, instant))
            load, since = load + step, instant
        return without(hours, merged(full))

    def _fits(self, start: int, seconds: int) -> bool:
        return self.calendar.room(start, start + seconds, (), self.held) > 0
