"""An appointment book from a user's file, with all that is needed to give it back in the same shape."""

import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sooner.formats import limits
from sooner.formats.book.columns import COLUMNS, SYNONYMS, TERMS, WISHES, Status, parse_status
from sooner.formats.book.layout import Echoes, settle_columns
from sooner.formats.book.slots import SlotReader
from sooner.formats.tables.headers import column_option, header_key
from sooner.formats.tables.table import ReadOptions, Row, Table, collector_paused, parse_table
from sooner.formats.values.cells import NO_VALUE, CellError, parse_days, parse_whole_number, parse_yes_no
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import Fault
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import counted, listed, quoted

if TYPE_CHECKING:
    from sooner.formats.fhir.reading import FhirSource

# How databases write "no date".
_NEVER = re.compile(r"\b9999\b")
_NO_DATE = re.compile(r"\b(000[01]|1753|1899|1900)\b")


@dataclass
class BookFile:
    appointments: list[Appointment]
    hospital: Hospital
    """The hospital that was given, with the book's own slots for each resource whose hours it does not state."""
    table: Table
    indexes: list[int]
    """Each appointment's index in the table's rows."""
    echoes: dict[str, Echoes]
    with_offsets: bool
    free: dict[int, Slot] = field(default_factory=dict)
    """The rows that offer a free slot, by index."""
    fhir: "FhirSource | None" = None

    @property
    def notes(self) -> list[str]:
        """Which header was taken for what, then the warnings."""
        return [*self.table.renamings(), *dict.fromkeys(self.table.notes)]

    def row_number(self, appointment: str) -> int:
        return self.table.numbers[self._index[appointment]]

    def place(self, appointment: str) -> str:
        """Such as `book.csv, row 14`."""
        return self.table.place(self.row_number(appointment))

    @cached_property
    def _index(self) -> dict[str, int]:
        return {appointment.id: index for appointment, index in zip(self.appointments, self.indexes, strict=True)}


def read_book(
    path: Path, hospital: Hospital | None = None, options: ReadOptions | None = None, *, infer_zone: bool | None = None
) -> BookFile:
    """Read a table, FHIR (a file or a folder) or our own iCalendar, or raise all its faults.

    With `infer_zone`, which is the default where there is no hospital, the times' offsets settle the zone.
    """
    infer_zone = hospital is None if infer_zone is None else infer_zone
    hospital = hospital or Hospital()
    options = options or ReadOptions()
    chosen = {SYNONYMS.get(name, name): header for name, header in options.columns.items() if name not in WISHES}
    options = replace(options, columns=chosen)
    with collector_paused():
        table, fhir = _read_rows(path, hospital, options)
        book = _interpret(table, hospital, options, infer_zone)
    book.fhir = fhir
    if fhir:
        book.hospital = fhir.with_closures(book.hospital)
    return book


def _read_rows(path: Path, hospital: Hospital, options: ReadOptions) -> tuple[Table, "FhirSource | None"]:
    from sooner.formats.calendars import ics
    from sooner.formats.fhir import containers as fhir_json
    from sooner.formats.fhir import reading as fhir

    data = b"" if path.is_dir() else limits.read_bytes(path, limits.TABLE_BYTES)
    head = data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if path.is_dir() or re.match(rb'\{\s*["}]|\[\s*[{\]]', head) or path.suffix.lower() in fhir_json.SUFFIXES:
        return fhir.read_fhir(path, data, hospital, options)
    if head[:15].upper() == b"BEGIN:VCALENDAR":
        return ics.read_ics(path, data), None
    return parse_table(data, path, COLUMNS, options), None


def _interpret(table: Table, hospital: Hospital, options: ReadOptions, infer_zone: bool) -> BookFile:
    echoes = settle_columns(table, options.columns)
    table.guessed = {
        name
        for name, header in table.mapping.items()
        if name in ("cancelled", "moves") or (name in TERMS and header_key(header) != header_key(name))
    }
    if not {"status", "cancelled"} & {*table.positions, *options.columns}:
        _note_unread_status(table)
    booked, free = _by_status(table)
    slots = SlotReader(table, [table.rows[index] for index in booked + free], hospital, infer_zone=infer_zone)
    appointments = _appointments(table, booked, slots)
    offered = {i: found[0] for i in free if (found := slots.slot(Row(table, table.numbers[i], table.rows[i])))}
    if "minutes" not in options.columns:
        _question_unit(table, appointments)
    table.raise_faults()
    _note_doubts(table, appointments)
    hospital = _with_own_slots(
        replace(hospital, clock=slots.clock), [a.slot for a in appointments] + [*offered.values()]
    )
    return BookFile(appointments, hospital, table, booked, echoes, bool(slots.offsets), offered)


def _by_status(table: Table) -> tuple[list[int], list[int]]:
    """The indexes of the rows that hold a slot, and of those that offer one."""
    if not table.has("status") and not table.has("cancelled"):
        return list(range(len(table))), []
    rows: dict[Status, list[int]] = defaultdict(list)
    unknown: Counter[str] = Counter()
    for index, row in enumerate(table):
        status = Status.CANCELLED if row.get("cancelled", _parse_cancelled) else row.get("status", parse_status)
        if status is Status.UNKNOWN or (status is Status.FREE and row.text("patient")):
            unknown[row.text("status")] += 1
        elif status in (Status.CANCELLED, Status.FREE) or (status is Status.WAITING and not row.text("start")):
            rows[status].append(index)
            continue
        rows[Status.BOOKED].append(index)
    for status, what in (
        (Status.CANCELLED, "cancelled, holding no slot"),
        (Status.WAITING, "with no time yet, left as they are"),
    ):
        if count := len(rows[status]):
            table.notes.append(f"{table.path}: {counted(count, 'appointment')} {what}.")
    if unknown:
        words = listed([f"{quoted(word)} ({count:,})" for word, count in unknown.most_common()])
        table.notes.append(f"{table.path}: taken as booked: status {words}. Write cancelled where a row holds no slot.")
    return rows[Status.BOOKED], rows[Status.FREE]


def _note_unread_status(table: Table) -> None:
    for at, header in enumerate(table.headers):
        if re.search("stat|outcome|result|cancel", header, re.IGNORECASE):
            words = {cells[at] for cells in table.rows if len(cells[at]) < 40}
            if any(parse_status(word) is Status.CANCELLED for word in words):
                option = column_option("status", header)
                table.notes.append(
                    f"{table.path}: {quoted(header)} tells of cancellations. To heed them, pass {option}."
                )


def _parse_cancelled(text: str) -> bool:
    """Yes or no, or the date on which it was cancelled."""
    if re.match(r"\d+[-/. ]\w+[-/. ]\d", text):
        return not _NO_DATE.search(text) and not _NEVER.search(text)
    return parse_status(text) is Status.CANCELLED or parse_yes_no(text)


def _appointments(table: Table, indexes: list[int], slots: SlotReader) -> list[Appointment]:
    def parse_from(text: str) -> date | None:
        return None if _NO_DATE.search(text[:10]) else table.parse_when(text)

    def parse_due(text: str) -> int | None:
        return None if _NEVER.search(text[:10]) or _NO_DATE.search(text[:10]) else slots.day(table.parse_when(text))

    def instant(row: Row, column: str) -> int | None:
        when = row.get(column, parse_from)
        return None if when is None else slots.instant(row, column, when)

    plans: dict[str, str] = {}

    @cache
    def plan_called(text: str) -> str:
        """A spreadsheet turns plan 1 into 1.0, and it is still the same plan."""
        form = unicodedata.normalize("NFKC", text)
        if re.fullmatch(r"\d+\.0+|\d(\.\d+)?[eE]\+0?\d", form) and float(form).is_integer():
            form = f"{float(form):.0f}"
        return plans.setdefault(form, text)

    has = table.positions
    first_rows: dict[str, int] = {}
    appointments = []
    for index in indexes:
        row = Row(table, table.numbers[index], table.rows[index])
        if row.cells.count("") == len(row.cells) - 1:
            cause = f"this row holds only {quoted(''.join(row.cells))}, so it is not an appointment."
            row.fault(None, cause, "Remove the row, or complete it.")
            continue
        patient = row.identifier("patient", required=True)
        found = slots.slot(row)
        # The row's number in a file with no title or empty rows, such as our output, so that the two can be paired.
        id = row.identifier("appointment") or f"row-{index + 2}"
        if first_rows.setdefault(id, row.number) != row.number:
            remedy = "Give each row its own, or pass --column appointment= to number the rows instead."
            row.fault("appointment", f"{quoted(id)} is also used at {table.place(first_rows[id])}.", remedy)
        appointment = Appointment(
            id,
            patient or "",
            found[0] if found else Slot("", 0, 0),
            plan_called(row.identifier("plan") or "") if "plan" in has else "",
            found[1] if found else 0,
            row.get("step", _parse_step) if "step" in has else None,
            row.get("min_gap_days", parse_days) if "min_gap_days" in has else None,
            row.get("max_gap_days", parse_days) if "max_gap_days" in has else None,
            instant(row, "referred") if "referred" in has else None,
            instant(row, "earliest") if "earliest" in has else None,
            row.get("due", parse_due) if "due" in has else None,
            "pinned" in has and bool(row.get("pinned", parse_yes_no)),
            row.get("urgency", str) if "urgency" in has else None,
            moves=row.get("moves", _parse_count) or 0 if "moves" in has else 0,
        )
        if appointment.max_gap_days is not None and (appointment.min_gap_days or 0) > appointment.max_gap_days:
            row.fault("max_gap_days", "the most days is less than the fewest days.", "Correct one of the two gaps.")
        appointments.append(appointment)
    return appointments


def _parse_step(text: str) -> int:
    if abs(step := parse_whole_number(text)) > 10**9:
        raise CellError(f"{quoted(text)} is too large for a step.", "Number the steps from 1.")
    return step


def _parse_count(text: str) -> int:
    if not 0 <= (count := parse_whole_number(text)) <= 10**9:
        raise CellError(f"{quoted(text)} is not a count.", "Write how often it has been moved, or leave it blank.")
    return count


def _question_unit(table: Table, appointments: list[Appointment]) -> None:
    """A "Duration" does not say that it is in minutes, and some systems count hours or seconds."""
    header = table.mapping.get("minutes", "minutes")
    if "min" in header.lower() or table.has("end") or table.has("end_time"):
        return
    lengths = sorted(a.slot.seconds / 60 for a in appointments if a.slot.timed)
    if lengths and not 3 <= (usual := lengths[len(lengths) // 2]) < 600:
        cause = f"the usual {quoted(header)} is {usual:g}, which does not look like minutes."
        remedy = f"Convert it to minutes, or if it is, pass {column_option('minutes', header)}."
        table.add_fault(Fault(str(table.path), cause, remedy))


def _note_doubts(table: Table, appointments: list[Appointment]) -> None:
    if not appointments:
        table.notes.append(f"{table.path}: there are no appointments in it.")
    plans: dict[tuple[str, str], str] = {}
    for a in appointments if table.has("plan") else ():
        if (other := plans.setdefault((a.patient, a.plan.casefold()), a.plan)) != a.plan and table.first_time("plans"):
            table.notes.append(
                f"{table.path}: {quoted(other)} and {quoted(a.plan)} are taken as two plans of a patient."
            )
    spellings: dict[str, str] = {}
    for patient in dict.fromkeys(appointment.patient for appointment in appointments):
        other = spellings.setdefault(patient.casefold().lstrip("0"), patient)
        if other != patient and table.first_time("alike"):
            table.notes.append(f"{table.path}: {quoted(other)} and {quoted(patient)} are taken as two patients.")
        if patient.upper() == "NULL" or (patient.lower() in NO_VALUE and not patient.isalpha()):
            table.notes.append(f"{table.path}: {quoted(patient)} is taken as one patient's identifier, not as a blank.")


def _with_own_slots(hospital: Hospital, slots: list[Slot]) -> Hospital:
    """A resource for which the hospital file gives only a kind or a site also takes its slots from the book."""
    bare = {name: resource for name, resource in hospital.resources.items() if resource.slots == ()}
    rest = {name: resource for name, resource in hospital.resources.items() if name not in bare}
    filled = replace(hospital, resources=rest).with_slots(slots).resources
    kept = {
        name: replace(resource, slots=filled[name].slots) if name in filled else resource
        for name, resource in bare.items()
    }
    return replace(hospital, resources={**filled, **kept})
