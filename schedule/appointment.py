"""Slots, appointments and the people they are for."""

from dataclasses import dataclass, replace
from typing import Literal

from sooner.schedule.clock import Clock
from sooner.schedule.spans import Spans, Week, merged

Consent = Literal["auto", "ask", "never"]
Attendance = Literal["arrived", "done", "no-show"]


@dataclass(frozen=True, slots=True, order=True)
class Slot:
    """A place in a resource's calendar. A day-level slot has `start == end`: the first instant of its day."""

    resource: str
    start: int
    end: int
    also: tuple[str, ...] = ()
    """Further resources that are needed at the same time, such as the doctor in a room."""
    buffer: int = 0
    """Seconds after the end for which the resources stay taken. The patient does not."""

    @property
    def resources(self) -> tuple[str, ...]:
        return (self.resource, *self.also)

    @property
    def until(self) -> int:
        """When the resources are free again."""
        return self.end + self.buffer

    @property
    def taken_seconds(self) -> int:
        """How much of a calendar it takes."""
        return self.end + self.buffer - self.start

    @property
    def timed(self) -> bool:
        return self.end > self.start

    @property
    def seconds(self) -> int:
        return self.end - self.start

    def at(self, start: int, resource: str | None = None) -> "Slot":
        """A slot of the same length elsewhere, with the same further resources and buffer."""
        return Slot(resource or self.resource, start, start + self.end - self.start, self.also, self.buffer)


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
    keep_time: bool = False
    """A person chose this time, so no exchange moves it. Unlike a pinned one, it is rebooked after a closure."""
    keep_resource: bool = False
    """A person chose this resource, so no other of its kind will do."""
    no_delay: bool = False
    """It is marked urgent, so it may move only earlier."""
    series: str = ""
    """Exchanges keep the gaps, in days, among a patient's appointments that share this name."""
    every_days: int | None = None
    """The rhythm at which its series was booked, where that is known. 0 is every working day."""
    attendance: Attendance | None = None
    link: str = ""
    """The link to the record system that owns it, if any."""
    link_fixed: bool = False
    """Its link may not move it: the link only watches, leaves this resource alone, or has been refused."""

    @property
    def first_slot(self) -> Slot:
        return self.moved_from or self.slot

    @property
    def is_over(self) -> bool:
        """Marked done or no-show. Cancelling it would take it out of the record of what happened."""
        return self.attendance in ("done", "no-show")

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

    def joined(self, other: "Patient") -> "Patient":
        """With what the same person has said under another id. Of two consents, the stricter stands."""
        if self == Patient(self.id):
            return replace(other, id=self.id)
        stated: list[Consent] = [consent for consent in (self.consent, other.consent) if consent]
        return replace(
            self,
            consent=max(stated, key=("auto", "ask", "never").index, default=None),
            available=other.available if self.available is None else self.available,
            busy=merged([*self.busy, *other.busy]),
            sites=self.sites or other.sites,
        )
