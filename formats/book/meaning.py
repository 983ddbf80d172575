"""From a table of text to a book: first what each column is, then what each row is, then what time is free."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

from sooner.formats.book.appointments import LATER_PARSERS, NOWHERE, AppointmentReader, holds_one_cell
from sooner.formats.book.book_file import BookFile
from sooner.formats.book.capacity import taken_by, with_capacity
from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.identity_columns import settle_identities
from sooner.formats.book.layout import Layout, settle_times
from sooner.formats.book.repeats import later_visits
from sooner.formats.book.resource_columns import settle_resources
from sooner.formats.book.resource_names import ResourceNames
from sooner.formats.book.row_kinds import RowKinds, sort_rows
from sooner.formats.book.slots import SlotReader
from sooner.formats.book.survey import Survey
from sooner.formats.book.unread_times import find_start, survey_times
from sooner.formats.book.unread_words import repeats, survey_words
from sooner.formats.fhir.source import FhirSource
from sooner.formats.rows.columns import LATER_TERMS, TERMS
from sooner.formats.rows.doubts import Doubts
from sooner.formats.rows.personal import personal_columns
from sooner.formats.tables.headers import column_option, header_key
from sooner.formats.tables.table import ReadOptions, Row, Table
from sooner.formats.values.cells import NO_VALUE, tidy
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import merged, without
from sooner.schedule.wording import counted, listed, quoted


def interpret(
    table: Table, hospital: Hospital, options: ReadOptions, fhir: FhirSource | None, *, infer_zone: bool
) -> BookFile:
    doubts = fhir.doubts if fhir else Doubts()
    layout, rules = _settle_columns(table, hospital, options, doubts)
    kinds = sort_rows(table, options, doubts)
    _adopt_nameless_rows(table, kinds)
    rows = [table.rows[index] for index in kinds.booked + kinds.free]
    names = ResourceNames(table, layout.resources, rows, hospital)
    slots = SlotReader(table, rows, names, hospital, options.minutes, infer_zone=infer_zone)
    reader = AppointmentReader(table, slots)
    reader.read(kinds.booked, kinds.attendance, doubts)
    free = {index: found[0] for index in kinds.free if (found := slots.slot(_row(table, index)))}
    _block(table, kinds.blocked, slots, doubts)
    if "minutes" not in options.columns:
        _question_unit(table, reader.appointments, slots)
    table.raise_faults()

    @cache
    def cancelled() -> dict[int, Appointment]:
        return _cancelled(table, kinds.cancelled, reader)

    book = BookFile(
        *(reader.appointments, replace(hospital, clock=slots.clock), table, layout, names, reader.indexes),
        *(reader.further_rows, bool(slots.offsets), free, cancelled, doubts.ruled_out),
        _in_other_zones(table, kinds.booked + kinds.free, slots),
        fhir,
    )
    given_up = _given_up(book, cancelled(), slots) if options.use_cancelled else []
    offered = [slot for index, slot in free.items() if table.numbers[index] not in slots.without_length]
    _doubt_lengths(book, slots, doubts)
    _doubt_twins(book, doubts)
    if rules:
        _block_later_visits(book, rules, doubts)
    _doubt_blocked(book, doubts)
    booked = [appointment.slot for appointment in book.appointments]
    closed = {name: doubts.blocked[name] + doubts.unsure[name] for name in {*doubts.blocked, *doubts.unsure}}
    book.hospital = with_capacity(book.hospital, booked, offered, given_up, closed)
    for doubt in doubts.found:
        book.hold_back(doubt)
    _note_lookalikes(table, book.appointments)
    return book


def _settle_columns(
    table: Table, hospital: Hospital, options: ReadOptions, doubts: Doubts
) -> tuple[Layout, ColumnValues | None]:
    """The layout, and the column of repeat rules if there is one."""
    layout = Layout()
    if table.has("ignore"):
        layout.ignored = {table.positions.pop("ignore"), *table.passed_over.pop("ignore", ())}
    survey = Survey(table, options, layout, doubts)
    # Files had columns with these names before sooner gave them a meaning.
    for name in LATER_TERMS if not table.labels else ():
        if table.has(name) and name not in options.columns and not survey.column(name).all_read(LATER_PARSERS[name]):
            del table.positions[name]
    layout.echoes = settle_times(table, options.columns)
    layout.personal = personal_columns(table, {*layout.ignored, *table.passed_over.get("resource", ())})
    find_start(survey)
    table.raise_faults()
    if not table.labels:
        settle_identities(table, survey.unread(), options.columns, layout, doubts)
    settle_resources(table, survey.unread(), hospital, layout, doubts, chosen="resource" in options.columns)
    survey_times(survey)
    rules = survey_words(survey)
    table.guessed = {
        name
        for name, header in table.mapping.items()
        if name in ("cancelled", "moves") or (name in TERMS and header_key(header) != header_key(name))
    }
    return layout, rules


def _row(table: Table, index: int) -> Row:
    return Row(table, table.numbers[index], table.rows[index])


def _adopt_nameless_rows(table: Table, kinds: RowKinds) -> None:
    """An appointment's row for a second resource may leave the patient out. It is not blocked time."""
    if not kinds.blocked or not table.has("appointment"):
        return
    id_at, patient_at = table.positions["appointment"], table.positions["patient"]
    patients = {tidy(table.rows[index][id_at]): table.rows[index][patient_at] for index in kinds.booked}
    patients.pop("", None)
    if nameless := {
        i for i in kinds.blocked if not table.rows[i][patient_at] and tidy(table.rows[i][id_at]) in patients
    }:
        for index in nameless:
            table.rows[index][patient_at] = patients[tidy(table.rows[index][id_at])]
        kinds.booked = sorted([*kinds.booked, *nameless])
        kinds.blocked = [index for index in kinds.blocked if index not in nameless]


def _block(table: Table, indexes: list[int], slots: SlotReader, doubts: Doubts) -> None:
    for index in indexes:
        row = _row(table, index)
        if not holds_one_cell(row) and (slot := slots.blocked(row)):
            for name in slot.resources:
                doubts.blocked[name].append((slot.start, slot.until))
    if indexes:
        table.notes.append(
            f"{table.path}, row {listed([table.numbers[index] for index in indexes], most=5)}: there is no patient, so "
            "this is taken as blocked time, into which nothing moves. Give a slot that is on offer the status free."
        )


@contextmanager
def _unreported(table: Table) -> Iterator[None]:
    faults, notes = len(table.faults), len(table.notes)
    yield
    del table.faults[faults:], table.notes[notes:]


def _cancelled(table: Table, indexes: list[int], reader: AppointmentReader) -> dict[int, Appointment]:
    """Systems leave anything in a cancelled row, and none of it is a reason to refuse the book."""
    found = {}
    for index in indexes:
        with _unreported(table):
            found[index] = reader.one(_row(table, index), index)
    return found


def _given_up(book: BookFile, cancelled: dict[int, Appointment], slots: SlotReader) -> list[Slot]:
    table = book.table
    # A row that was entered in error shows no slot that ever existed.
    rows = [(_row(table, index), appointment.slot) for index, appointment in cancelled.items()]
    rows = [(row, slot) for row, slot in rows if "error" not in row.text("status").lower()]
    unusable = [row.number for row, slot in rows if slot == NOWHERE or row.number in slots.without_length]
    if unusable:
        table.notes.append(
            f"{table.path}, row {listed(unusable, most=5)}: {counted(len(unusable), 'cancelled row')} with no "
            "resource, time or length that can be read, so --use-cancelled frees nothing. --minutes gives a length."
        )
    return [slot for row, slot in rows if slot != NOWHERE and row.number not in slots.without_length]


def _doubt_lengths(book: BookFile, slots: SlotReader, doubts: Doubts) -> None:
    """For all we know, a row with no length takes its patient and its resources for the rest of the day."""
    if not slots.without_length:
        return
    clock, numbers = book.hospital.clock, book.table.numbers
    remedy = "Pass --minutes N, add an end or minutes column, or give the resource slot_minutes in a hospital file."
    rows = []
    for index, a in zip(book.indexes, book.appointments, strict=True):
        if numbers[index] in slots.without_length:
            rows.append(index)
            rest = a.slot.start, clock.midnight(clock.day(a.slot.start) + 1)
            doubts.ruled_out[a.patient].append(rest)
            for name in a.slot.resources:
                doubts.unsure[name].append(rest)
    doubts.add("there is a time but no length, and a length is never guessed.", remedy, rows)
    if unused := [numbers[index] for index in book.free if numbers[index] in slots.without_length]:
        book.table.notes.append(
            f"{book.table.path}, row {listed(unused, most=5)}: a free slot with no length is not used. {remedy}"
        )


def _doubt_twins(book: BookFile, doubts: Doubts) -> None:
    """With no ids to tell, a patient's two rows at one moment may be a room and its doctor, which must not part."""
    if book.table.has("appointment"):
        return
    first: dict[tuple[str, int], int] = {}
    twins = set()
    for index, a in zip(book.indexes, book.appointments, strict=True):
        if a.slot.end > a.slot.start and (other := first.setdefault((a.patient, a.slot.start), index)) != index:
            twins |= {other, index}
    remedy = "If they are, give them the same value in an appointment column."
    doubts.add("a patient has several rows at one moment, which may be one appointment.", remedy, sorted(twins))


def _block_later_visits(book: BookFile, rules: ColumnValues, doubts: Doubts) -> None:
    clock = book.hospital.clock
    starts = [slot.start for slot in (*book.free.values(), *(a.slot for a in book.appointments))]
    last_day = clock.day(max(starts, default=0))
    for index, appointment in zip(book.indexes, book.appointments, strict=True):
        if (text := rules.values.get(book.table.rows[index][rules.at])) and repeats(text):
            spans = list(later_visits(text[:200], appointment.slot, last_day, clock))
            for name in appointment.slot.resources:
                doubts.blocked[name] += spans


def _doubt_blocked(book: BookFile, doubts: Doubts) -> None:
    """Whoever left a slot in blocked time would hand it to someone else."""
    clock = book.hospital.clock
    closed = defaultdict(list, {name: list(spans) for name, spans in doubts.blocked.items()})
    for name, resource in book.hospital.resources.items():
        if resource.slots is not None and resource.closures:
            closed[name] += resource.closures
    spans = {name: merged(spans) for name, spans in closed.items()}
    rows = [
        index
        for index, a in (zip(book.indexes, book.appointments, strict=True) if spans else ())
        if any(name in spans and _overlaps(a.slot, spans[name], clock) for name in a.slot.resources)
    ]
    doubts.add("this is booked in time that is blocked.", "Rebook it by hand, or remove the block.", rows)


def _overlaps(slot: Slot, spans: tuple[tuple[int, int], ...], clock: Clock) -> bool:
    taken = taken_by(slot, clock)
    return without([taken], spans) != (taken,)


def _in_other_zones(table: Table, indexes: list[int], slots: SlotReader) -> set[str]:
    if not slots.has_foreign_offsets:
        return set()
    rows = [row for row in (_row(table, index) for index in indexes) if slots.offset_differs(row)]
    names = {name for row in rows for name in slots.names.in_row(row.cells)}
    table.notes.append(
        f"{table.place(rows[0].number)}: the offsets of {counted(len(rows), 'row')} at "
        f"{listed(sorted(map(quoted, names)), most=4)} differ from the zone {slots.clock.zone}, by which days and "
        "hours are judged. If their clocks show another time, give them a run of their own with --timezone."
    )
    return names


def _question_unit(table: Table, appointments: list[Appointment], slots: SlotReader) -> None:
    """A "Duration" does not say that it is in minutes, and some systems count hours or seconds."""
    header = table.mapping.get("minutes", "minutes")
    if "min" in header.lower() or table.has("end") or table.has("end_time"):
        return
    lengths = sorted(a.slot.seconds / 60 for a in appointments if a.slot.timed)[len(slots.without_length) :]
    if lengths and not 3 <= (usual := lengths[len(lengths) // 2]) < 600:
        cause = f"the usual {quoted(header)} is {usual:g}, which does not look like minutes."
        remedy = f"Convert it to minutes, or if it is, pass {column_option('minutes', header)}."
        table.add_fault(Fault(str(table.path), cause, remedy))


def _note_lookalikes(table: Table, appointments: list[Appointment]) -> None:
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
