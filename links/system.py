"""What every kind of record system offers the rest of a link, and the news that it has for the site."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from sooner.agents.live import limits
from sooner.agents.live.agent import digest_of
from sooner.agents.live.referrals import identifier_faults
from sooner.links.store import Store
from sooner.protocols.facts import Merge
from sooner.protocols.links import Change, Flag, Terms
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking
from sooner.schedule.hospital import Resource
from sooner.schedule.vacancy import Vacancy


class Outcome(Enum):
    """What is known of one move after the record system was asked for it."""

    CONFIRMED = auto()
    REFUSED = auto()
    STALE = auto()
    """It was not made, because the appointment or the slot has changed there."""
    UNSENT = auto()
    """It was not made, because the record system could not be reached."""
    UNKNOWN = auto()


class RecordSystem(Protocol):
    @property
    def terms(self) -> Terms: ...

    @property
    def ready(self) -> bool:
        """Whether it knows enough of the book to write a move, or to look one up."""

    @property
    def atomic(self) -> bool:
        """Whether it says that it can make several moves as one."""

    @property
    def current_at(self) -> float:
        """When its news last held everything that the record system had said."""

    @property
    def trouble(self) -> str | None:
        """A sentence for `status`, with no patient's details."""

    async def run(self) -> None:
        """Follow the record system for ever, and put what changes into the news."""

    def restate(self, bookings: Sequence[Booking], newer: bool = False) -> None:
        """The site has these appointments as the link's. Put all that is known into the news again.

        With `newer`, the link's file is an old copy, so the site knows better what was said before this start.
        """

    async def prepare(self, moves: Sequence[Move]) -> tuple[str, ...]:
        """Name what the moves will reserve or vacate there, for `tidy`. Nothing is written."""

    async def move_together(self, moves: Sequence[Move], reserved: Sequence[str]) -> list[Outcome]:
        """Ask for all in one request, where it is `atomic`. A further outcome is that of the request as a whole."""

    async def move(self, move: Move, reserved: Sequence[str]) -> Outcome: ...

    async def look_up(self, move: Move) -> Outcome:
        """Find out about a move that may have been sent. That it has not been made yet proves nothing."""

    async def tidy(self, reserved: Sequence[str]) -> bool:
        """End a deal, and release those of these that no appointment uses. Return whether that went well."""


@dataclass(frozen=True, slots=True)
class Details:
    patient: str
    fields: dict[str, str]
    """Name, birth date and addresses. An empty text clears one."""


class News:
    """What the site has yet to hear.

    Appointments and vacancies are not stored, since the record system's side states them all again after a restart.
    """

    def __init__(self, store: Store) -> None:
        self.changes: dict[str, Change] = {}
        self.vacancies: dict[str, Vacancy] = {}
        self.flags = store.table("flags", Flag)
        self.details = store.table("details", Details)
        self.merges = store.table("merges", Merge)
        self.compare = False
        """Set to have `restate` called soon."""
        self.arrived = asyncio.Event()
        self._stated = store.table("stated details", str)
        self._survivors = store.table("stated merges", str)

    def change(self, change: Change) -> None:
        self.changes[change.id] = change
        self.arrived.set()

    def flag(self, key: str, text: str | None, appointment: str | None = None) -> None:
        self.flags[key] = Flag(key=key, text=text, appointment=appointment)
        self.arrived.set()

    def merge(self, old: str, new: str) -> None:
        """It is passed on once, so that an old wish does not come back after the patient has changed it."""
        if self._survivors.get(digest_of(old)) != digest_of(new):
            self._survivors[digest_of(old)] = digest_of(new)
            self._survivors.pop(digest_of(new), None)  # a merge can be turned round
            self.merges[digest_of((old, new))] = Merge((old, new))
            self.arrived.set()

    def describe(self, patient: str, fields: Mapping[str, str]) -> None:
        """Only what has changed there is passed on, so that a number corrected at the desk is not put back."""
        key, digest = digest_of(patient), digest_of(sorted(fields.items()))
        if fields and self._stated.get(key) != digest:
            unsent = self.details.get(key)
            self._stated[key] = digest
            self.details[key] = Details(patient, {**(unsent.fields if unsent else {}), **fields})
            self.arrived.set()


def books_by_day(resource: Resource) -> bool:
    return resource.slot_minutes is None and not any(end > start for start, end in resource.slots or ())


def misfit(appointment: Appointment, now: float) -> str | None:
    """Why a site cannot hold this appointment, as a clause."""
    slot = appointment.slot
    for what, text in ("appointment", appointment.id), ("patient", appointment.patient):
        if any(identifier_faults(what, text)):
            return f"the {what}'s id is blank, too long, or has a character that cannot be shown"
    if not now - limits.HISTORY_SECONDS <= slot.start <= now + limits.FUTURE_SECONDS:
        return "it lies more than three months back or five years ahead"
    if not 0 <= slot.taken_seconds <= limits.LONGEST_SECONDS:
        return "it ends before it starts, or lasts more than 14 days"
    return None
