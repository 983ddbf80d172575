"""A book as it was read: its appointments, an account of how it was understood, and what is needed to give it back."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

from sooner.formats.book.layout import Layout
from sooner.formats.book.resource_names import ResourceNames
from sooner.formats.fhir.source import FhirSource
from sooner.formats.rows.doubts import Doubt, Doubts, Effect
from sooner.formats.rows.personal import Details, detail_in, personal_details
from sooner.formats.tables.headers import header_key
from sooner.formats.tables.table import Table
from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import Spans, merged
from sooner.schedule.wording import counted, listed, quoted

_OUTCOMES = {
    Effect.STAY: ("stays where it is", "stay where they are"),
    Effect.NO_DELAY: ("is not delayed", "are not delayed"),
    Effect.SOME_TIMES: ("is kept from those times", "are kept from those times"),
}


@dataclass(frozen=True)
class ColumnUse:
    header: str
    read_as: str | None
    """Our name for it, or None if it is not read."""
    remark: str = ""


@dataclass(frozen=True)
class Restriction:
    """Appointments that are held back because of something in the file, and what would release them."""

    cause: str
    remedy: str
    effect: Effect
    appointments: tuple[str, ...]


@dataclass
class BookFile:
    appointments: list[Appointment]
    hospital: Hospital
    """The hospital that was given, with the book's own slots for each resource whose hours it does not state."""
    table: Table
    layout: Layout
    names: ResourceNames
    indexes: list[int]
    """Each appointment's index in the table's rows."""
    further_rows: dict[int, int]
    """Where an appointment has a row for each resource: the index of each other row, to its place in the list."""
    with_offsets: bool
    free: dict[int, Slot]
    """The rows that offer a free slot, by index."""
    read_cancelled: Callable[[], dict[int, Appointment]]
    doubts: Doubts
    in_other_zones: set[str]
    """Resources whose times are written with offsets that the hospital's zone does not have."""
    fhir: FhirSource | None = None
    restrictions: list[Restriction] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """Which header was taken for what, which rows are held back, and then the warnings."""
        return [*self.column_notes(), *map(self._told, self.restrictions), *dict.fromkeys(self.table.notes)]

    @property
    def columns(self) -> list[ColumnUse]:
        layout = self.layout
        read = {at: detail_in(part) for part, at in layout.personal.items()}
        read |= {at: name for name, at in self.table.positions.items()} | dict.fromkeys(layout.resources, "resource")
        read |= dict.fromkeys(layout.units, "place")
        remarks = layout.remarks | dict.fromkeys(layout.personal.values(), "only a live site uses it")
        remarks |= dict.fromkeys(layout.units, "each appointment keeps to its own")
        remarks |= dict.fromkeys(layout.repeating, "it repeats another, and follows a move")
        remarks |= dict.fromkeys(layout.ignored, "as you asked")
        return [
            ColumnUse(header or f"column {at + 1}", read.get(at), remarks.get(at, ""))
            for at, header in enumerate(self.table.headers)
        ]

    @cached_property
    def cancelled(self) -> list[Appointment]:
        """The cancelled rows, but for those whose id a booked row has too."""
        return list(self._cancelled.values())

    @cached_property
    def ruled_out(self) -> dict[str, Spans]:
        """For each patient, the time to which the file says that nothing of theirs may move."""
        joined = {}
        for patient, entries in self.doubts.ruled_out.items():
            parts = {id(spans): spans for spans in entries}.values()
            joined[patient] = entries[0] if len(parts) == 1 else merged(chain(*parts))
        return joined

    def contacts(self, notes: list[str] | None = None) -> Details:
        if self.fhir:
            booked = {appointment.patient for appointment in self.appointments}
            return {patient: stated for patient, stated in self.fhir.details.items() if patient in booked}
        patients = {index: a.patient for index, a in zip(self.indexes, self.appointments, strict=True)}
        return personal_details(self.table, self.layout.personal, patients, [] if notes is None else notes)

    def row_number(self, appointment: str) -> int:
        if (index := self._index.get(appointment)) is None:
            index = self._cancelled_index[appointment]
        return self.table.numbers[index]

    def place(self, appointment: str) -> str:
        """Such as `book.csv, row 14`."""
        return self.table.place(self.row_number(appointment))

    def hold_back(self, doubt: Doubt) -> None:
        """Apply a doubt through the appointments' own terms, and enter it in the account."""
        appointments = self.appointments
        places = {place for index in doubt.rows if (place := self._place_of_row.get(index)) is not None}
        if doubt.whole_patient:
            places = {
                place for patient in {appointments[p].patient for p in places} for place in self._places_of[patient]
            }
        self._restrict(doubt.cause, doubt.remedy, doubt.effect, sorted(places))
        if doubt.may_be_void:
            cause = "a row that may not be booked would be the last of a plan, and could hide a delay."
            self._restrict(cause, doubt.remedy, Effect.NO_DELAY, self._sheltered_by(places))

    def heed(self, patients: Mapping[str, Patient]) -> dict[str, Patient]:
        """The patients' wishes, joined with what the book says of them. This may hold back more appointments."""
        heeded = dict(patients)
        for old, survivor in (self.fhir.merged_patients if self.fhir else {}).items():
            if old in heeded:
                heeded[survivor] = heeded.get(survivor, Patient(survivor)).joined(heeded[old])
        for id, spans in self.ruled_out.items():
            patient = heeded.get(id) or Patient(id)
            heeded[id] = replace(patient, busy=merged([*patient.busy, *spans]) if patient.busy else spans)
        if self.in_other_zones:
            zones = {other.name for name in self.in_other_zones for other in self.hospital.alike(name)}
            places = [
                place
                for place, a in enumerate(self.appointments)
                if a.patient in heeded and heeded[a.patient].available and not zones.isdisjoint(a.slot.resources)
            ]
            cause = "the patient has given hours, and the clock at this resource is not that of the hospital's zone."
            self._restrict(cause, "Improve each zone's rows on their own, with --timezone.", Effect.STAY, places)
        return heeded

    def comparable_to(self, before: "BookFile", appointments: Sequence[Appointment]) -> list[Appointment]:
        """This book's appointments, held back as they were in `before`. Our own caution is no change to their terms."""
        held = {id for book in (self, before) for restriction in book.restrictions for id in restriction.appointments}
        old = {a.id: a for a in before.appointments if a.id in held}
        return [
            replace(a, pinned=old[a.id].pinned, no_delay=old[a.id].no_delay) if a.id in old else a for a in appointments
        ]

    def _restrict(self, cause: str, remedy: str, effect: Effect, places: list[int]) -> None:
        appointments = self.appointments
        for place in places:
            if effect is Effect.STAY:
                appointments[place] = replace(appointments[place], pinned=True)
            elif effect is Effect.NO_DELAY:
                appointments[place] = replace(appointments[place], no_delay=True)
        if places:
            self.restrictions.append(Restriction(cause, remedy, effect, tuple(appointments[p].id for p in places)))

    def _sheltered_by(self, doubtful: set[int]) -> list[int]:
        """The other appointments of each plan that one of these ends."""
        appointments, clock = self.appointments, self.hospital.clock
        sheltered = []
        for patient, plan in {(appointments[place].patient, appointments[place].plan) for place in doubtful}:
            places = [place for place in self._places_of[patient] if appointments[place].plan == plan]
            last = max(places, key=lambda p: (appointments[p].end(appointments[p].slot, clock), p not in doubtful))
            if last in doubtful:
                sheltered += [place for place in places if place not in doubtful]
        return sorted(sheltered)

    def _told(self, restriction: Restriction) -> str:
        ids = restriction.appointments
        place = self.table.places([self._index[id] for id in ids])
        outcome = f"So {counted(len(ids), 'appointment')} {_OUTCOMES[restriction.effect][len(ids) > 1]}."
        return f"{place}: {restriction.cause} {outcome} {restriction.remedy}".rstrip()

    def column_notes(self) -> list[str]:
        """Nothing, if every column has our own name and is read."""
        columns, path = self.columns, self.table.path
        if all(header_key(use.header) == header_key(use.read_as or "") for use in columns):
            return []
        used = ((use.read_as, use.header) for use in columns if use.read_as)
        read = ", ".join(name if name == header else f"{name} = {quoted(header)}" for name, header in used)
        unread = [quoted(use.header) + (f" ({use.remark})" if use.remark else "") for use in columns if not use.read_as]
        notes = [f"{path}: reading {read}. --column NAME=HEADER changes this."]
        return notes + [f"{path}: not read: {listed(unread, most=100)}."] * bool(unread)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {appointment.id: index for appointment, index in zip(self.appointments, self.indexes, strict=True)}

    @cached_property
    def _cancelled(self) -> dict[int, Appointment]:
        first = {a.id: (index, a) for index, a in reversed(self.read_cancelled().items()) if a.id not in self._index}
        return dict(sorted(first.values(), key=lambda pair: pair[0]))

    @cached_property
    def _cancelled_index(self) -> dict[str, int]:
        return {appointment.id: index for index, appointment in self._cancelled.items()}

    @cached_property
    def _place_of_row(self) -> dict[int, int]:
        return {index: place for place, index in enumerate(self.indexes)} | self.further_rows

    @cached_property
    def _places_of(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for place, appointment in enumerate(self.appointments):
            places[appointment.patient].append(place)
        return places
