"""Slots, appointments and the people they are for."""

from dataclasses import dataclass, replace
from typing import Literal

from sooner.schedule.clock import Clock
from sooner.schedule.spans import Spans, Week

Consent = Literal["auto", "ask", "never"]


@dataclass(frozen=True, slots=True, order=True)
class Slot:
    """A place in a resource's calendar. A day-level slot has `start == end`: the first instant of its day."""

    resource: str
    start: int
    end: int

    @property
    def timed(self) -> bool:
        return self.end > self.start

    @property
    def seconds(self) -> int:
        return self.end - self.start

    def at(self, start: int, resource: str | None = None) -> "Slot":
        """A slot of the same length elsewhere."""
        return Slot(resource or self.resource, start, start + self.end - self.start)


@dataclass(frozen=True, slots=True)
class Appointment:
    """One row of the book. `referred` and `earliest` are instants; `due` is a day."""

    id: str
    patient: str
    slot: Slot
    plan: str = ""
    days: int = 0
    step: int | None = None
    min_gap_days: int | None = None
    max_gap_days: int | None = None
    referred: int | None = None
    earliest: int | None = None
    due: int | None = None
    pinned: bool = False
    urgency: str | None = None
    moved_from: Slot | None = None
    """Where it was first booked, once it has moved."""
    moves: int = 0

    @property
    def first_slot(self) -> Slot:
        return self.moved_from or self.slot

    def moved_to(self, slot: Slot) -> "Appointment":
        return replace(self, slot=slot, moved_from=self.first_slot, moves=self.moves + 1)

    def end_day(self, slot: Slot, clock: Clock) -> int:
        """The day on which it would end in this slot."""
        return clock.day(slot.end - 1) if slot.end > slot.start else clock.day(slot.start) + self.days

    def end(self, slot: Slot, clock: Clock) -> int:
        """The instant at which it would be over. A day-level appointment lasts to the end of its last day."""
        return slot.end if slot.end > slot.start else clock.midnight(clock.day(slot.start) + self.days + 1)


@dataclass(frozen=True, slots=True)
class Patient:
    """What a patient has said about being moved."""

    id: str
    consent: Consent | None = None
    """None leaves it to the hospital's default."""
    short_notice: bool = False
    available: Week | None = None
    busy: Spans = ()
    sites: tuple[str, ...] = ()
