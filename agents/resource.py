"""The resource agent: it alone keeps its calendar, and it coordinates the deals that it is asked to."""

from collections.abc import Callable, Iterable
from typing import ClassVar

from sooner.agents.coordinator import Coordinator
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.party import Hold, Party
from sooner.protocols.message import name_of
from sooner.protocols.settlement import Move, Prepare
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span


class ResourceAgent(Party):
    coordinator_type: ClassVar[type[Coordinator]] = Coordinator

    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.name = name_of(initial.address)
        self.bookings = self.table("bookings", Booking)
        self.calendar = Calendar(config.hospital.resources[self.name], config.hospital.clock, self.bookings.values())
        self.coordinator = self.coordinator_type(self)
        self.on_change: list[Callable[[list[Booking], list[Booking]], None]] = []
        """Called with the bookings that have just left the calendar and those that have come into it."""

    def is_here(self, slot: Slot | None) -> bool:
        """Whether the slot takes this resource, as its first or as a further one."""
        return slot is not None and (slot.resource == self.name or self.name in slot.also)

    def arriving(self, moves: Iterable[Move]) -> list[Span]:
        return [(move.new.start, move.new.until) for move in moves if move.new and self.is_here(move.new)]

    def leaving(self, moves: Iterable[Move]) -> list[str]:
        return [move.appointment for move in moves if self.is_here(move.old)]

    def promised(self) -> list[Span]:
        """The slots promised to deals that are not yet decided. The slots that they would free stay taken too."""
        return [span for hold in self.holds.values() for span in self.arriving(hold.moves)]

    def held(self) -> list[Span]:
        """The free slots that an exchange cannot have."""
        return self.promised()

    def reserved(self, slot: Slot) -> bool:
        """Whether an urgency policy keeps this free slot out of exchanges."""
        return False

    def objection(self, prepare: Prepare) -> Reason | None:
        held = {move.appointment for hold in self.holds.values() for move in hold.moves}
        for move in prepare.moves:
            if move.appointment in held:
                return Reason.BUSY
            booking = self.bookings.get(move.appointment)
            expected = (move.patient, move.old) if self.is_here(move.old) else None
            if (booking and (booking.patient, booking.slot)) != expected:
                return Reason.STALE
        leaving, arriving = set(self.leaving(prepare.moves)), self.arriving(prepare.moves)
        if reason := self.calendar.objection(leaving, arriving):
            return reason
        return Reason.BUSY if held and self.calendar.objection(leaving, arriving, self.promised()) else None

    def apply(self, hold: Hold) -> None:
        left = [self.calendar.remove(id) for id in self.leaving(hold.moves)]
        for booking in left:
            del self.bookings[booking.appointment]
        came = [
            Booking(move.appointment, move.patient, move.new, move.urgency, move.due)
            for move in hold.moves
            if move.new and self.is_here(move.new)
        ]
        for booking in came:
            self.calendar.add(booking)
            self.bookings[booking.appointment] = booking
        for action in self.on_change:
            action(left, came)
