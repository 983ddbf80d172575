"""One resource's calendar: which slots exist, who has them, and whether more will fit.

It speaks in spans from a slot's start to its `until`, so a buffer counts as taken, and `seconds` is always a slot's
`taken_seconds`. A booking that needs several resources stands in each one's calendar.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.hospital import Resource
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, covers, merged, shifts, without


@dataclass(frozen=True, slots=True)
class Booking:
    """All that a resource knows of an appointment."""

    appointment: str
    patient: str
    slot: Slot
    urgency: str | None = None
    due: int | None = None


_NONE: Mapping[str, Booking] = {}


class Calendar:
    def __init__(self, resource: Resource, clock: Clock, bookings: Iterable[Booking] = ()) -> None:
        self.resource = resource
        self.clock = clock
        self.bookings: dict[str, Booking] = {}
        # A counted slot competes only with its exact twins. Otherwise it competes with whatever it overlaps.
        self.counted = resource.slots is not None or bool(resource.starts) or resource.slot_minutes is None
        self._listed = Counter(resource.slots or ())
        self._listed_starts: dict[int, list[int]] = {}
        for start, end in sorted(self._listed):
            self._listed_starts.setdefault(end - start, []).append(start)
        self._stretches = without(resource.stretches, merged(self._listed)) if resource.stretches else ()
        self._at: dict[int, dict[str, Booking]] = {}
        self._booked_starts: list[int] = []
        self._longest = 0
        self._open: dict[int, Spans] = {}
        self._grids: dict[tuple[int, int], list[int]] = {}
        self._free: dict[int, dict[int, list[int]]] = {}
        """By length and day, the starts that have room. Worked out when first asked for."""
        self.lengths: set[int] = set()
        """In seconds, of every booking that it has had."""
        for booking in bookings:
            self.add(booking)

    def add(self, booking: Booking) -> None:
        """Record a booking, whether or not it fits."""
        start, taken = booking.slot.start, booking.slot.taken_seconds
        self.bookings[booking.appointment] = booking
        if start not in self._at:
            self._at[start] = {}
            insort(self._booked_starts, start)
        self._at[start][booking.appointment] = booking
        if taken not in self.lengths:
            self.lengths.add(taken)
            self._longest = max(self.lengths)
        for seconds, days, day in self._free_around(booking.slot) if self._free else ():
            near = range(start - seconds, booking.slot.until + 1)
            days[day] = [s for s in days[day] if s not in near or self.room(s, s + seconds) > 0]

    def _free_around(self, slot: Slot) -> Iterator[tuple[int, dict[int, list[int]], int]]:
        for seconds, days in self._free.items():
            for day in range(self.clock.day(slot.start - seconds), self.clock.day(slot.until) + 1):
                if day in days:
                    yield seconds, days, day

    def remove(self, appointment: str) -> Booking:
        booking = self.bookings.pop(appointment)
        start = booking.slot.start
        del self._at[start][appointment]
        if not self._at[start]:
            del self._at[start]
            del self._booked_starts[bisect_left(self._booked_starts, start)]
        for _, days, day in self._free_around(booking.slot):
            del days[day]
        return booking

    def at(self, start: int) -> Mapping[str, Booking]:
        """The bookings that start at this instant, by appointment."""
        return self._at.get(start, _NONE)

    def between(self, first: int, last: int) -> Iterator[Booking]:
        """The bookings that start from `first` to `last`, in order of time."""
        starts = self._booked_starts
        for index in range(bisect_left(starts, first), bisect_right(starts, last)):
            yield from self._at[starts[index]].values()

    def _counts(self, start: int, end: int) -> bool:
        return self.counted and not (self._stretches and self._in_stretch(start, end))

    def _in_stretch(self, start: int, end: int) -> bool:
        return end > start and covers(self._stretches, start, end)

    def rivals(self, start: int, end: int) -> list[Booking]:
        """The bookings that compete for this slot."""
        if self._counts(start, end):
            return [booking for booking in self._at.get(start, {}).values() if booking.slot.until == end]
        return [booking for booking in self.between(start - self._longest + 1, end - 1) if booking.slot.until > start]

    def capacity(self, start: int, end: int) -> int:
        """How many patients this slot takes: 0 if there is no such slot."""
        resource = self.resource
        if resource.slots is not None:
            if resource.closed and self.clock.day(start) in resource.closed:
                return 0
            return self._listed[start, end] or int(self._in_stretch(start, end))
        if (end > start) != (resource.slot_minutes is not None):
            return 0
        day = self.clock.day(start)
        if not self.counted:
            return resource.capacity if covers(self._open_from(day, self.clock.day(end - 1)), start, end) else 0
        taken = ((start, end if end > start else self.clock.midnight(day + 1)),)
        if day in resource.closed or not resource.hours[weekday(day)] or without(taken, resource.closures) != taken:
            return 0
        if resource.starts:
            planned = sum(self.clock.at(day, minute) == start for minute in resource.starts)
            return planned if end - start == (resource.slot_minutes or 0) * 60 else 0
        return resource.capacity if start == self.clock.midnight(day) else 0

    def room(self, start: int, end: int, leaving: Collection[str] = (), coming: Sequence[Span] = ()) -> int:
        """How many more patients this slot takes, once the `leaving` appointments have gone and `coming` slots fill."""
        capacity = self.capacity(start, end)
        if self._counts(start, end):
            for id, booking in self._at.get(start, _NONE).items():
                if id not in leaving and booking.slot.until == end:
                    capacity -= 1
            return capacity - coming.count((start, end))
        taken = [(b.slot.start, b.slot.until) for b in self.rivals(start, end) if b.appointment not in leaving]
        taken += [span for span in coming if span[0] < end and span[1] > start]
        peaks = {max(first, start) for first, _ in taken}
        return capacity - max((sum(first <= peak < last for first, last in taken) for peak in peaks), default=0)

    def objection(self, leaving: Collection[str], coming: Sequence[Span], held: Sequence[Span] = ()) -> Reason | None:
        """Why these slots cannot all be filled, beside those that are `held`."""
        filled = [*held]
        for start, end in coming:
            if self.room(start, end, leaving, filled) <= 0:
                return Reason.FULL if self.capacity(start, end) else Reason.CLOSED
            filled.append((start, end))
        return None

    def fits_swap(self, appointment: str, old: Slot, holder: Booking, held: Sequence[Span] = ()) -> bool:
        """Whether the two could trade starts, each keeping its length. `old` may be at another resource."""
        new = holder.slot
        coming = [(new.start, new.start + old.taken_seconds)]
        if self.resource.name in old.resources:
            coming.append((old.start, old.start + new.taken_seconds))
        return holder.appointment != appointment and not self.objection((appointment, holder.appointment), coming, held)

    def starts(self, seconds: int, first: int, last: int) -> Iterator[int]:
        """Where a slot of this length begins, from `first` to `last`, free or not."""
        if self.resource.slots is None:
            return self._starts_from_hours(seconds, first, last)
        listed = self._listed_starts.get(seconds, [])
        starts = map(listed.__getitem__, range(bisect_left(listed, first), bisect_right(listed, last)))
        if self._stretches and seconds:
            return iter(sorted({*starts, *self._starts_in_stretches(seconds, first, last)}))
        return starts

    def _starts_in_stretches(self, seconds: int, first: int, last: int) -> Iterator[int]:
        """Visits follow one another from a stretch's beginning, or from the end of one that is booked in it."""
        for begin, stop in self._stretches:
            if begin <= last and stop > first:
                edges = (edge for b in self.between(begin, stop - 1) for edge in (b.slot.start, b.slot.until))
                for start in *range(begin, stop, seconds), *edges:
                    if first <= start <= min(last, stop - seconds):
                        yield start

    def _starts_from_hours(self, seconds: int, first: int, last: int) -> Iterator[int]:
        for day in range(self.clock.day(first), self.clock.day(last) + 1):
            starts = self.grid(seconds, day)
            if not self.counted:
                # A booking that stands off the grid can still be swapped.
                booked = self.between(self.clock.midnight(day), self.clock.midnight(day + 1) - 1)
                if off_grid := {booking.slot.start for booking in booked}.difference(starts):
                    starts = sorted([*starts, *(s for s in off_grid if self.capacity(s, s + seconds))])
            yield from starts[bisect_left(starts, first) : bisect_right(starts, last)]

    def free(self, seconds: int, first: int, last: int) -> Iterator[int]:
        """The starts from `first` to `last` that have room."""
        if self.resource.slots is not None:
            yield from (start for start in self.starts(seconds, first, last) if self.room(start, start + seconds) > 0)
            return
        days = self._free.setdefault(seconds, {})
        for day in range(self.clock.day(first), self.clock.day(last) + 1):
            if day not in days:
                days[day] = [start for start in self.grid(seconds, day) if self.room(start, start + seconds) > 0]
            starts = days[day]
            yield from starts[bisect_left(starts, first) : bisect_right(starts, last)]

    def grid(self, seconds: int, day: int) -> list[int]:
        """The starts that the hours of a day give, without those of bookings that stand off them."""
        if (seconds, day) not in self._grids:
            resource, clock = self.resource, self.clock
            if resource.slot_minutes is None:
                starts = {clock.midnight(day)}
            elif resource.starts:
                starts = {clock.at(day, minute) for minute in resource.starts}
            else:
                spans = shifts(resource.hours, clock, range(day - 1, day + 1), resource.closed)
                starts = {start for span in spans for start in range(*span, resource.slot_minutes * 60)}
            self._grids[seconds, day] = sorted(
                s for s in starts if clock.day(s) == day and self.capacity(s, s + seconds)
            )
        return self._grids[seconds, day]

    def _open_from(self, day: int, last_day: int) -> Spans:
        if last_day == day and day in self._open:
            return self._open[day]
        resource = self.resource
        hours = merged(shifts(resource.hours, self.clock, range(day - 1, last_day + 1), resource.closed))
        spans = without(hours, resource.closures)
        if last_day == day:
            self._open[day] = spans
        return spans
