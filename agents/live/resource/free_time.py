"""A calendar's free time as stretches, for questions about many days or about starts that are off its grid.

Asking the calendar about each start in turn would give the same answers, far more slowly.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

from sooner.agents.live.rhythm import span_of_day
from sooner.schedule.calendar import Calendar
from sooner.schedule.spans import Span, Spans, common, merged, shifts, without


class FreeTime:
    def __init__(self, calendar: Calendar, held: Sequence[Span]) -> None:
        self.calendar, self.held = calendar, held
        self._days: dict[int, tuple[Spans, Spans]] = {}

    def room(self, seconds: int, window: Spans) -> Spans:
        """The starts within the window from which it is free for so long."""
        if not window:
            return ()
        calendar, first, stop = self.calendar, window[0][0], window[-1][1]
        if calendar.counted or not seconds:
            starts = calendar.free(seconds, first, stop - 1)
            return common(window, merged((start, start + 1) for start in starts if self._fits(start, seconds)))
        days = range(calendar.clock.day(first), calendar.clock.day(stop + seconds) + 1)
        stretches = merged(stretch for day in days for stretch in self.on(day)[1])
        return common(window, [(start, end - seconds + 1) for start, end in stretches if end - start >= seconds])

    def starts(self, seconds: int, room: Spans, day: int) -> Iterator[int]:
        """Those of the starts with room that begin a slot on this day."""
        if self.calendar.counted:
            return (start for start, _ in room)
        grid = self.calendar.grid(min(seconds, (self.calendar.resource.slot_minutes or 0) * 60), day)
        return (start for first, stop in room for start in grid[bisect_left(grid, first) : bisect_left(grid, stop)])

    def on(self, day: int) -> tuple[Spans, Spans]:
        """When it is open that day, and when it also has room for one more patient. Only for uncounted slots."""
        if day not in self._days:
            resource, clock = self.calendar.resource, self.calendar.clock
            hours = merged(shifts(resource.hours, clock, range(day - 1, day + 1), resource.closed))
            hours = without(common(hours, (span_of_day(day, clock),)), resource.closures)
            self._days[day] = hours, without(hours, self._full(hours[0][0], hours[-1][1])) if hours else ()
        return self._days[day]

    def _full(self, first: int, stop: int) -> Spans:
        taken = [(booking.slot.start, booking.slot.until) for booking in self.calendar.rivals(first, stop)]
        if self.calendar.resource.capacity == 1:
            return merged((*taken, *self.held))
        edges = sorted(edge for start, end in (*taken, *self.held) for edge in ((start, 1), (end, -1)))
        full, load, since = [], 0, first
        for instant, step in edges:
            if load >= self.calendar.resource.capacity:
                full.append((since, instant))
            load, since = load + step, instant
        return merged(full)

    def _fits(self, start: int, seconds: int) -> bool:
        return self.calendar.room(start, start + seconds, (), self.held) > 0
