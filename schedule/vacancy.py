"""Which times are known to be free at a resource whose calendar is a copy of a record system's.

Opening hours prove nothing there: a link may have seen only part of the bookings.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Resource
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, covers, merged, without


@dataclass(frozen=True, slots=True)
class Vacancy:
    """Its spans are those of `taken_span`, so none is empty."""

    complete: Spans = ()
    """Periods of which every booking is known, so that the opening hours hold."""
    places: tuple[Span, ...] = ()
    """Other times that are free, in order, once for each patient that they would take."""
    limited: bool = True
    """False at a resource that no link may move appointments to, or that has no link any more."""

    def after(self, leaving: Iterable[Span], coming: Iterable[Span]) -> "Vacancy":
        places = sorted([*self.places, *(span for span in leaving if not covers(self.complete, *span))])
        for span in coming:
            places = _less(places, span)
        return replace(self, places=tuple(places))

    def takes(self, leaving: Iterable[Span], coming: Iterable[Span]) -> bool:
        """Whether each of `coming` has a place, once `leaving` have given up theirs."""
        places = [*self.places, *leaving]
        for span in coming:
            near = merged(place for place in places if place[0] < span[1] and span[0] < place[1])
            if not covers(merged([*near, *self.complete]), *span):
                return False
            places = _less(places, span)
        return True

    def excluding(self, span: Span) -> "Vacancy":
        """Nothing is known of this time any more."""
        places = sorted(part for place in self.places for part in without((place,), (span,)))
        return replace(self, complete=without(self.complete, (span,)), places=tuple(places))

    def since(self, instant: int) -> "Vacancy":
        complete, places = (tuple(s for s in spans if s[1] > instant) for spans in (self.complete, self.places))
        return replace(self, complete=complete, places=places)


def taken_span(start: int, until: int) -> Span:
    """A day-level slot has no length, and counts as the first second of its day."""
    return start, max(until, start + 1)


def spans_at(resource: str, slots: Iterable[Slot | None]) -> list[Span]:
    return [taken_span(slot.start, slot.until) for slot in slots if slot and resource in slot.resources]


def _less(places: list[Span], span: Span) -> list[Span]:
    """With one patient fewer at each instant of the span."""
    kept: list[Span] = []
    wanted: Spans = (span,)
    for place in places:
        if wanted and place[0] < span[1] and span[0] < place[1]:
            kept += without((place,), wanted)
            wanted = without(wanted, (place,))
        else:
            kept.append(place)
    return sorted(kept)


class MirroredCalendar(Calendar):
    """Searches find only the times that are known to be free.

    A vote still goes by the opening hours, since a load must be able to fill a day that is not yet known.
    """

    def __init__(self, vacancy: Vacancy, resource: Resource, clock: Clock, bookings: Iterable[Booking] = ()) -> None:
        self._known = merged([*vacancy.complete, *vacancy.places])
        self._starts: dict[int, set[int]] = {}
        for start, _ in vacancy.places:
            self._starts.setdefault(clock.day(start), set()).add(start)
        self._voting = False
        super().__init__(resource, clock, bookings)

    def grid(self, seconds: int, day: int) -> list[int]:
        """A record system's slots need not line up with those of the hospital file."""
        more = (start for start in self._starts.get(day, ()) if self.capacity(start, start + seconds))
        return sorted({*super().grid(seconds, day), *more})

    def room(self, start: int, end: int, leaving: Collection[str] = (), coming: Sequence[Span] = ()) -> int:
        room = super().room(start, end, leaving, coming)
        if room <= 0 or self._voting or covers(self._known, *taken_span(start, end)):
            return room
        left = (self.bookings[id].slot for id in leaving if id in self.bookings)
        known = merged([*self._known, *(taken_span(slot.start, slot.until) for slot in left)]) if leaving else ()
        return room if covers(known, *taken_span(start, end)) else 0

    def objection(self, leaving: Collection[str], coming: Sequence[Span], held: Sequence[Span] = ()) -> Reason | None:
        self._voting = True
        try:
            return super().objection(leaving, coming, held)
        finally:
            self._voting = False
