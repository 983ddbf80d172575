"""The record system's appointments, as far as its messages have shown them.

Each message gives a whole appointment, so the newest one wins, and a repeated or late one changes nothing. What a
message means is stored before it is acknowledged, and the site hears of it afterwards, whenever it is up.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import digest_of, prune
from sooner.links.hl7.message import Message, UnusableError
from sooner.links.hl7.reading import EVENTS, ElsewhereError, Reader
from sooner.links.store import Store
from sooner.links.system import News, misfit
from sooner.protocols.links import Change
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.vacancy import Vacancy, spans_at
from sooner.schedule.wording import listed, quoted

_MERGES = ("A18", "A30", "A34", "A36", "A39", "A40", "A47")
_FOR_WRITING = ("MSH", "SCH", "TQ1", "PID", "PV1", "RGS", "AIS", "AIG", "AIL", "AIP")
_REMEMBERED = 20


@dataclass(frozen=True, slots=True)
class Written:
    """Our latest move of an appointment, until a message shows that the record system has caught up with it."""

    left: tuple[Slot, ...]
    stamp: float
    """When it was confirmed, by the record system's clock."""


@dataclass(frozen=True, slots=True)
class Record:
    stamp: float
    """MSH-7 of the newest message."""
    changed: float
    appointment: Appointment | None = None
    """None once it is cancelled. The record stays a while, so that a late booking does not bring it back."""
    seen: tuple[str, ...] = ()
    message: str = ""
    """The newest one, on which a request to move it is modelled."""
    encoding: str = "utf-8"
    written: Written | None = None
    doubtful: bool = False
    """A newer message about it could not be read, so it is not moved."""


@dataclass(frozen=True, slots=True)
class Person:
    """Kept under a digest of the patient's id."""

    changed: float
    stamp: float = 0
    dead: bool = False
    patient: str = ""
    """The id that survived, if this one was merged."""


class Book:
    def __init__(self, reader: Reader, store: Store, news: News) -> None:
        self.reader, self._news = reader, news
        self.records = store.table("appointments", Record)
        self._people = store.table("people", Person)
        self._vacancies = store.table("vacancies", Vacancy)
        """By resource. The site would miss a slot that was booked and vacated between two reports."""
        self._site: dict[str, Booking] = {}
        """What the site last said it has. A load may have brought rows that no message has named."""
        self._by_patient: dict[str, set[str]] = {}
        self._index()

    def take_in(self, message: Message, now: float, retried: bool = False) -> None:
        """Raises UnusableError. A message that is `retried` counts as having come before any other of its time."""
        kind, event = message.kind
        if not message.header.text(12).startswith("2.") and message.header.text(12):
            raise UnusableError(203, f"MSH-12 gives version {quoted(message.header.text(12))}, which is not HL7 v2.")
        stamp = self.reader.stamp(message, now)
        if kind == "ADT":
            self._take_adt(message, stamp, now)
        elif kind != "SIU":
            raise UnusableError(200, f"It is of type {quoted(kind)}. Only SIU and ADT are read.")
        elif event not in EVENTS:
            raise UnusableError(201, f"Its event is {quoted(event)}. Only SIU {listed(EVENTS)} are read.")
        else:
            self._take_siu(message, stamp, now, retried)

    def appointment(self, id: str) -> Appointment | None:
        if record := self.records.get(id):
            return record.appointment
        booking = self._site.get(id)
        return Appointment(id, self._survivor(booking.patient), booking.slot) if booking else None

    def note_written(self, id: str, slot: Slot, stamp: float | None, now: float) -> None:
        """The record system has confirmed a move."""
        record, known = self.records.get(id) or Record(0, now), self.appointment(id)
        if known and known.slot != slot:
            left = (*(record.written.left if record.written else ()), known.slot)[-_REMEMBERED:]
            written = Written(left, stamp) if stamp else None
            self._put(id, replace(record, changed=now, appointment=replace(known, slot=slot), written=written))

    def restate(self, bookings: Sequence[Booking], now: float) -> None:
        self._site = {booking.appointment: booking for booking in bookings}
        self._forget(now)
        self._index()
        for id, booking in self._site.items():
            person = self._person(booking.patient)
            if id in self.records or person.dead or person.patient:
                self._state(id)
        for id in self.records.keys() - self._site.keys():
            self._state(id)
        self._news.vacancies |= self._vacancies

    def yield_to(self, bookings: Sequence[Booking], started: float) -> None:
        """Drop each record from before this start that the site's book contradicts."""
        site = {booking.appointment: (booking.patient, booking.slot) for booking in bookings}
        for id, record in list(self.records.items()):
            row = record.appointment
            if record.changed < started and site.get(id) != (row and (row.patient, row.slot)):
                del self.records[id]
        self._vacancies.update(dict.fromkeys(self._vacancies, Vacancy()))

    def _take_siu(self, message: Message, stamp: float | None, now: float, retried: bool) -> None:
        id = self.reader.id(message)
        record = self.records.get(id) or Record(0, now)
        # A message that is sent again keeps its control id and its content, but may have a new time.
        digest = digest_of((message.control_id, str(message).partition("\r")[2]))
        stamp = record.stamp if stamp is None else stamp
        if digest in record.seen or stamp < record.stamp or (retried and stamp == record.stamp and record.seen):
            return
        try:
            row = self._row(message, id, now)
        except UnusableError:
            if (known := self.appointment(id)) and not record.doubtful:
                self._put(id, replace(record, appointment=known, doubtful=True))
            raise
        written, seen = record.written, (*record.seen, digest)[-_REMEMBERED:]
        if written and record.appointment and (row is None or row.slot != record.appointment.slot):
            if row and row.slot in written.left and stamp < written.stamp:
                self.records[id] = replace(record, seen=seen)  # it was on its way while we moved the appointment
                return
            if stamp <= written.stamp:
                text = (
                    "The record system changed it just as it confirmed our move. Check there which of the two stands."
                )
                self._news.flag(f"move {id}", text, id)
        if id not in self.records and id not in self._site and message.kind[1] in ("S15", "S17"):
            with suppress(UnusableError):  # it was booked before the link began, and this message says where
                self._vacate(self.reader.appointment(message).slot, None)
        kept = "".join(f"{segment.fields}\r" for segment in message.segments if segment.name in _FOR_WRITING)
        whole = row is not None and (any(self.reader.resource_segments(message)) or not record.message)
        self._put(id, Record(stamp, now, row, seen, kept if whole else record.message if row else "", message.encoding))
        if row and self.reader.patient(message) == row.patient:
            self._describe(row.patient, message, stamp, now)

    def _row(self, message: Message, id: str, now: float) -> Appointment | None:
        if self.reader.status(message) == "cancelled":
            return None
        try:
            row = self.reader.appointment(message, self.appointment(id))
        except ElsewhereError:
            if self.reader.mapping.other_resources == "ignore":
                return None
            raise
        if why := misfit(row, now):
            raise UnusableError(102, f"A site cannot hold this appointment: {why}.")
        return replace(row, patient=self._survivor(row.patient))

    def _take_adt(self, message: Message, stamp: float | None, now: float) -> None:
        if message.kind[1] in _MERGES:
            for old, new in self.reader.merges(message):
                self._merge(old, new, stamp, now)
        if not (patient := self.reader.patient(message)):
            raise UnusableError(101, "It has no patient id in PID-3.")
        if patient == self._survivor(patient) and (patient in self._by_patient or self.reader.has_died(message)):
            self._describe(patient, message, stamp, now)
        elif self.reader.has_died(message):
            self._set_dead(self._survivor(patient), True, now)

    def _merge(self, old: str, new: str, stamp: float | None, now: float) -> None:
        if why := misfit(Appointment("-", new, Slot("", int(now), int(now))), now):
            raise UnusableError(102, f"This merge cannot be made: {why}.")
        person, survivor = self._person(old), self._person(new)
        if old == new or (self._survivor(new) == old and stamp is not None and stamp < survivor.stamp):
            return
        if self._survivor(new) == old:  # an earlier merge is being turned round
            self._people[digest_of(new)] = replace(survivor, patient="")
        new = self._survivor(new)
        self._people[digest_of(old)] = Person(now, stamp or person.stamp, person.dead, new)
        self._news.merge(old, new)
        if person.dead:
            self._set_dead(new, True, now)
        for id in sorted(self._by_patient.pop(old, ())):
            if (record := self.records.get(id)) and record.appointment and record.appointment.patient == old:
                self._put(id, replace(record, appointment=replace(record.appointment, patient=new)))
        self._by_patient.setdefault(new, set())
        self._news.compare = True

    def _describe(self, patient: str, message: Message, stamp: float | None, now: float) -> None:
        person, died = self._person(patient), self.reader.has_died(message)
        newest = stamp is None or stamp >= person.stamp
        if newest:
            self._people[digest_of(patient)] = replace(person, changed=now, stamp=stamp or person.stamp)
        # A late report of a death still counts. Only a newer ADT message takes one back.
        if died or (died is False and newest and message.kind[0] == "ADT"):
            self._set_dead(patient, died, now)
        if newest and not self._person(patient).dead:
            self._news.describe(patient, self.reader.details(message))

    def _set_dead(self, patient: str, dead: bool, now: float) -> None:
        if (person := self._person(patient)).dead != dead:
            self._people[digest_of(patient)] = replace(person, changed=now, dead=dead)
            self._news.compare = True
            for id in self._by_patient.get(patient, ()):
                self._state(id)

    def _person(self, patient: str) -> Person:
        return self._people.get(digest_of(patient)) or Person(0)

    def _survivor(self, patient: str) -> str:
        seen = {patient}
        while (new := self._person(patient).patient) and new not in seen:
            seen.add(patient := new)
        return patient

    def _put(self, id: str, record: Record) -> None:
        before, after = self.appointment(id), record.appointment
        self._vacate(before.slot if before else None, after.slot if after else None)
        self.records[id] = record
        if record.appointment:
            self._by_patient.setdefault(record.appointment.patient, set()).add(id)
        self._state(id)

    def _vacate(self, old: Slot | None, new: Slot | None) -> None:
        for name in {name for slot in (old, new) if slot and old != new for name in slot.resources}:
            before = self._vacancies.get(name, Vacancy())
            if (vacancy := before.after(spans_at(name, [old]), spans_at(name, [new]))) != before:
                self._vacancies[name] = vacancy
            self._news.vacancies[name] = vacancy

    def _state(self, id: str) -> None:
        if row := self.appointment(id):
            if dead := self._person(row.patient).dead:
                self._news.describe(row.patient, {"email": "", "phone": ""})
            doubtful = id in self.records and self.records[id].doubtful
            row = replace(row, link_fixed=row.link_fixed or dead or doubtful)
        self._news.change(Change(id, row))

    def _index(self) -> None:
        self._by_patient = {}
        for id in self.records.keys() | self._site.keys():
            if row := self.appointment(id):
                self._by_patient.setdefault(row.patient, set()).add(id)

    def _forget(self, now: float) -> None:
        """As the site does. Only a coming appointment needs its message."""
        for id, record in list(self.records.items()):
            row = record.appointment
            if row.slot.start < now - limits.HISTORY_SECONDS if row else record.changed < now - limits.HISTORY_SECONDS:
                del self.records[id]
            elif row and record.message and row.slot.start < now - DAY_SECONDS:
                self.records[id] = replace(record, message="")
        self._vacancies.update({name: one.since(int(now) - DAY_SECONDS) for name, one in self._vacancies.items()})
        prune(self._people, lambda p: p.changed < now - (limits.FUTURE_SECONDS if p.dead else limits.HISTORY_SECONDS))
