"""Chains of patients who can each give way to the one before, found within one resource's calendar.

The starts that an appointment of one length could have form an axis, and any set of them is the bits of an integer.
A search runs backwards from the starts that have room: a start is one step further out if one of its holders would
accept a start already reached. So the first chain found to any start is a shortest one.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence

from sooner.agents.exchange.bitsets import ReachIndex, lowest, positions
from sooner.protocols.best import Window
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.spans import Span, Spans, covers

_MOST_REMEMBERED = 2_048


class Chains:
    """For the appointments of one length that start from `first` to `last`.

    Without `asking`, patients who would have to be asked do not give way. A holder who needs further resources counts
    as able to move, and whoever gathers the deal finds out whether those have room too.
    """

    def __init__(
        self, calendar: Calendar, windows: Mapping[str, Window], seconds: int, first: int, last: int, *, asking: bool
    ) -> None:
        self.calendar, self.windows, self.seconds, self.asking = calendar, windows, seconds, asking
        self.first, self.last = first, last
        self.axis = list(calendar.starts(seconds, first, last))
        self.position = {start: index for index, start in enumerate(self.axis)}
        self._free = self._with_room(range(len(self.axis)))
        self._beside: tuple[list[Span], int] = [], self._free
        """The slots that were last said to fill, and the starts that they leave. A reserve can be thousands."""
        self._accepts: dict[str, int] = {}
        self._reach = ReachIndex(len(self.axis))
        """For each position, the starts that any of its holders would accept."""
        self._further: dict[int, int] = {}
        self._travellers: dict[tuple[str, ...], ReachIndex] = {}
        """The same, counting only the holders who would also go to these other resources."""
        self._edges: dict[int, int] = {}
        """For each position, those whose travellers have had a window begin or end between it and the next."""
        for start in {booking.slot.start for booking in calendar.between(first, last)}:
            self.holders_changed(start)

    def bits(self, spans: Spans) -> int:
        bits = 0
        for first, stop in spans:
            bits |= (1 << bisect_left(self.axis, stop)) - (1 << bisect_left(self.axis, first))
        return bits

    def holders_changed(self, start: int) -> None:
        if (position := self.position.get(start)) is not None:
            reach, elsewhere = 0, dict[tuple[str, ...], int]()
            for holder in self._holders(position):
                window = self._window(holder)
                bits = self._accepts[holder.appointment] = self.bits(window.spans) if window else 0
                reach |= bits
                if window and window.elsewhere and not holder.slot.also:
                    elsewhere[window.elsewhere] = elsewhere.get(window.elsewhere, 0) | bits
                    self._note_traveller(position, window)
            self._reach.set(position, reach)
            self._further.clear()
            for resources, travellers in self._travellers.items():
                travellers.set(position, elsewhere.get(resources, 0))

    def _note_traveller(self, position: int, window: Window) -> None:
        if window.elsewhere not in self._travellers:
            self._travellers[window.elsewhere] = ReachIndex(len(self.axis))
        for span in window.spans:
            for instant in span:
                before = bisect_right(self.axis, instant) - 1
                self._edges[before] = self._edges.get(before, 0) | 1 << position

    def calendar_changed(self, left: Sequence[Booking], came: Sequence[Booking]) -> None:
        for booking in left:
            self._accepts.pop(booking.appointment, None)
        spans = {(booking.slot.start, booking.slot.until) for booking in (*left, *came)}
        self._free = self._room_after(self._free, (), [], spans)
        self._beside = [], self._free
        for start, _ in spans:
            self.holders_changed(start)

    def room(self, leaving: Collection[str], coming: list[Span]) -> int:
        """The starts with room, once these appointments have left and these slots have filled."""
        slots = (self.calendar.bookings[id].slot for id in leaving if id in self.calendar.bookings)
        if coming != self._beside[0]:
            self._beside = list(coming), self._room_after(self._free, (), coming, set(coming))
        return self._room_after(self._beside[1], leaving, coming, {(slot.start, slot.until) for slot in slots})

    def levels(self, room: int, wanted: int, staying: Collection[str], outside: Slot | None, most: int) -> list[int]:
        """Entry n has the starts that n patients giving way can clear. It stops once all of `wanted` is reached.

        `outside` is a slot at another resource that the last in a chain may take.
        """
        levels, seen = [room], room
        if not wanted & ~seen:
            return levels
        held_back = {p: self._reach_of(p, staying) for p in self._positions_of(staying) if not room >> p & 1}
        while wanted & ~seen and len(levels) <= most:
            if held_back:
                level = self._reach.reaching(levels[-1], ~seen)
                level &= ~sum(1 << position for position, reach in held_back.items() if not reach & levels[-1])
            else:
                level = self._one_further(levels[-1], seen)
            if outside and len(levels) == 1:
                level |= self._would_go_to(outside, held_back, staying, ~seen)
            if not level:
                break
            levels.append(level)
            seen |= level
        return levels

    def _one_further(self, frontier: int, seen: int) -> int:
        """Searches from different starts soon cover the same ground, and the next step depends on that alone."""
        if (level := self._further.get(seen)) is None:
            if len(self._further) >= _MOST_REMEMBERED:
                self._further.clear()
            level = self._further[seen] = self._reach.reaching(frontier, ~seen)
        return level

    def chain(self, start: int, levels: list[int], staying: Collection[str], old: Slot | None) -> list[Move] | None:
        """The moves that clear this start for whoever leaves `old`, or None if the search did not reach it."""
        position = self.position.get(start, -1)
        depth = next((n for n, level in enumerate(levels) if position >= 0 and level >> position & 1), None)
        if depth is None:
            return None
        moves: list[Move] = []
        freed = {self.calendar.resource.name, *(old.resources if old else ())}
        vacated = 1 << self.position[old.start] if old and old.start in self.position else 0

        def merit(holder: Booking) -> tuple[bool, bool, int]:
            asks, accepts = self.windows[holder.appointment].asks, self._accepts[holder.appointment]
            return freed.issuperset(holder.slot.resources), not asks, accepts.bit_length()

        for level in reversed(levels[:depth]):
            holders = [holder for holder in self._holders(position) if holder.appointment not in staying]
            able = [holder for holder in holders if self._accepts[holder.appointment] & level]
            if not able:
                assert old, "only a slot at another resource reaches a start that no holder can leave for one here"
                holder = next(holder for holder in holders if self._accepts_outside(holder, old))
                return [*moves, Move.of(holder, holder.slot.at(old.start, old.resource))]
            holder = max(able, key=merit)
            targets = self._accepts[holder.appointment] & level
            # Its other resources are likeliest to have room where the asker leaves them.
            position = lowest((targets & vacated if holder.slot.also else 0) or targets)
            moves.append(Move.of(holder, holder.slot.at(self.axis[position])))
        return moves

    def _holders(self, position: int) -> list[Booking]:
        there = self.calendar.at(self.axis[position]).values()
        return [booking for booking in there if booking.slot.taken_seconds == self.seconds]

    def _window(self, holder: Booking) -> Window | None:
        window = self.windows.get(holder.appointment)
        return window if window and (self.asking or not window.asks) else None

    def _reach_of(self, position: int, staying: Collection[str]) -> int:
        reach = 0
        for holder in self._holders(position):
            if holder.appointment not in staying:
                reach |= self._accepts[holder.appointment]
        return reach

    def _would_go_to(self, outside: Slot, held_back: Iterable[int], staying: Collection[str], among: int) -> int:
        """The positions with a holder who would take this slot at another resource."""
        before = bisect_right(self.axis, outside.start) - 1
        found = 0
        for resources, travellers in self._travellers.items():
            if before >= 0 and outside.resource in resources:
                found |= travellers.reaching(1 << before, among)
        # The other resource may have starts that this one has not. A window holds such a start if it holds the one
        # before it here, unless it has an edge in between.
        unsure = 0 if outside.start in self.position else self._edges.get(before, 0)
        for position in positions((unsure | sum(1 << position for position in held_back)) & among):
            holders = (holder for holder in self._holders(position) if holder.appointment not in staying)
            found = found & ~(1 << position) | any(self._accepts_outside(h, outside) for h in holders) << position
        return found

    def _positions_of(self, appointments: Collection[str]) -> list[int]:
        starts = (booking.slot.start for booking in map(self.calendar.bookings.get, appointments) if booking)
        return [self.position[start] for start in starts if start in self.position]

    def _accepts_outside(self, holder: Booking, outside: Slot) -> bool:
        window = None if holder.slot.also else self._window(holder)
        return window is not None and outside.resource in window.elsewhere and covers(window.spans, outside.start)

    def _room_after(self, room: int, leaving: Collection[str], coming: list[Span], changed: Iterable[Span]) -> int:
        touched: set[int] = set()
        overlap = self.seconds and (not self.calendar.counted or self.calendar.resource.stretches)
        for start, end in changed:
            first, last = (start - self.seconds + 1, max(start, end - 1)) if overlap else (start, start)
            touched.update(range(bisect_left(self.axis, first), bisect_right(self.axis, last)))
        return room & ~sum(1 << position for position in touched) | self._with_room(touched, leaving, coming)

    def _with_room(self, among: Collection[int], leaving: Collection[str] = (), coming: Sequence[Span] = ()) -> int:
        spans, found = sorted(coming) if among else [], 0
        longest = max((end - start for start, end in spans), default=0)
        for index in among:
            start, end = self.axis[index], self.axis[index] + self.seconds
            near = spans and spans[bisect_left(spans, (start - longest,)) : bisect_left(spans, (end + 1,))]
            if self.calendar.room(start, end, leaving, near) > 0:
                found |= 1 << index
        return found
