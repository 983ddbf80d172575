"""From a table of text to a book: first what each column is, then what each row is, then what time is free."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

from sooner.formats.book.appointments import LATER_PARSERS, NOWHERE, AppointmentReader, holds_one_cell
from sooner.formats.book.book_file import BookFile
from sooner.formats.book.capacity import with_capacity
from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.identity_columns import settle_identities
from sooner.formats.book.layout import Layout, settle_times
from sooner.formats.book.resource_columns import settle_resources
from sooner.formats.book.resource_names import ResourceNames
from sooner.formats.book.row_doubts import (
    block_later_visits,
    doubt_blocked,
    doubt_lengths,
    doubt_twins,
    keep_to_own_place,
)
from sooner.formats.book.row_kinds import RowKinds, sort_rows
from sooner.formats.book.slots import SlotReader
from sooner.formats.book.survey import Survey
from sooner.formats.book.unread_times import find_start, survey_times
from sooner.formats.book.unread_words import survey_words
from sooner.formats.fhir.source import FhirSource
from sooner.formats.rows.columns import LATER_TERMS, TERMS
from sooner.formats.rows.doubts import Doubts
from sooner.formats.rows.personal import personal_columns
from sooner.formats.tables.headers import column_option, header_key
from sooner.formats.tables.table import ReadOptions, Row, Table
from sooner.formats.values.cells import NO_VALUE, tidy
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import Fault
from sooner.schedule.hospital import Hospital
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
    _block(table, kinds.blocked, slots, {*names.used, *hospital.resources}, doubts)
    if "minutes" not in options.columns:
        _question_unit(table, reader.appointments, slots)
    table.raise_faults()

    @cache
    def cancelled() -> dict[int, Appointment]:
        return _cancelled(table, kinds.cancelled, reader)

    book = BookFile(
        *(reader.appointments, replace(hospital, clock=slots.clock), table, layout, names, reader.indexes),
        *(reader.further_rows, bool(slots.offsets), free, cancelled, doubts),
        _in_other_zones(table, kinds.booked + kinds.free, slots),
        fhir,
    )
    given_up = _given_up(table, cancelled(), slots) if options.use_cancelled else []
    offered = [slot for index, slot in free.items() if table.numbers[index] not in slots.without_length]
    doubt_lengths(book, slots, doubts)
    doubt_twins(book, doubts)
    if rules:
        block_later_visits(book, rules, doubts)
    for at in layout.units:
        keep_to_own_place(book, ColumnValues(table, at), doubts)
    doubt_blocked(book, doubts)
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
    open_ones = {column.at for column in survey.unread()}
    for at, note in table.slips.items():
        if at not in open_ones and note in table.notes:
            table.notes.remove(note)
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


def _block(table: Table, indexes: list[int], slots: SlotReader, everything: set[str], doubts: Doubts) -> None:
    """A block that names no resource, such as a public holiday, holds for all."""
    for index in indexes:
        row = _row(table, index)
        if not holds_one_cell(row) and (span := slots.blocked(row)):
            for name in slots.names.in_row(row.cells) or everything:
                doubts.blocked[name].append(span)
    if indexes:
        table.notes.append(
            f"{table.places(indexes)}: there is no patient, so this is taken as blocked time, into which nothing "
            "moves. If it is on offer, give it the status free, or pass --status WORD=free."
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


def _given_up(table: Table, cancelled: dict[int, Appointment], slots: SlotReader) -> list[Slot]:
    # A row that was entered in error shows no slot that ever existed.
    given_up = {
        index: a.slot for index, a in cancelled.items() if "error" not in _row(table, index).text("status").lower()
    }
    unusable = {i for i, slot in given_up.items() if slot == NOWHERE or table.numbers[i] in slots.without_length}
    if unusable:
        table.notes.append(
            f"{table.places(sorted(unusable))}: this is cancelled, but its resource, time or length cannot be read, so "
            "--use-cancelled frees nothing here. --minutes gives a length."
        )
    return [slot for index, slot in given_up.items() if index not in unusable]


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
