"""Whether the columns taken for the patient and the appointment really identify them.

This is where a question is needed: if two people are taken for one, or a lunch break for a patient, no row can be
trusted, and leaving some of them in place is not enough.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from operator import itemgetter

from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.layout import Layout
from sooner.formats.rows.columns import PATIENT
from sooner.formats.rows.doubts import Doubts
from sooner.formats.tables.headers import header_key, which_one
from sooner.formats.tables.table import Table
from sooner.formats.values.cells import folded, tidy
from sooner.schedule.errors import Fault, InputError

_CALENDAR_HEADERS = re.compile("allday|reminder|showtimeas|organi[sz]er|attendees|sensitivity")
_VAGUE_NUMBER = re.compile("id|no|nr|num|number|nummer|numero|ref|acct|account|chart|record|file|fileno|dossier|folio")
_NUMBER = "(id|no|nr|num|number|nummer|key|ref)"
_APPOINTMENT_NUMBER = re.compile(f"(app|apmt|appnt|termin|afspraak|rdv|cita){_NUMBER}|{_NUMBER}(rdv|cita)")
_VISIT_NUMBER = re.compile(f"(visit|encounter|case|event|surgery){_NUMBER}|csn")
_ENOUGH_ROWS = 30


def settle_identities(
    table: Table, unread: list[ColumnValues], chosen: Collection[str], layout: Layout, doubts: Doubts
) -> None:
    patient = ColumnValues(table, table.positions["patient"])
    appointment = ColumnValues(table, table.positions["appointment"]) if table.has("appointment") else None
    bare_id = appointment if appointment and appointment.key == "id" and "appointment" not in chosen else None
    if "patient" not in chosen:
        _question_subject(table, patient)
        numbers = [column for column in unread if column.at in table.passed_over.get("patient", ())]
        for column in numbers:
            if _shared(patient, column):
                raise InputError(which_one(str(table.path), PATIENT, [patient.header, column.header]))
        if sum(map(_is_name, patient.glimpse)) * 2 > len(patient.glimpse):
            _question_names(table, patient, [*filter(None, [bare_id]), *unread], layout, doubts)
    if bare_id and not _identifies_appointments(table, bare_id):
        del table.positions["appointment"]
        layout.remarks[bare_id.at] = "it has repeats, so the rows are numbered instead"
    elif not appointment and "appointment" not in chosen:
        for column in unread:
            # A visit's number is taken only where it ties rows together, since it may also span several appointments.
            ties = _VISIT_NUMBER.fullmatch(column.key) and len(column.values) < len(column.rows_where())
            if (ties or _APPOINTMENT_NUMBER.fullmatch(column.key)) and _identifies_appointments(table, column):
                table.positions["appointment"] = column.at
                break


def _identifies_appointments(table: Table, column: ColumnValues) -> bool:
    """Rows may share an id only as the resources of one appointment, for one patient at one time."""
    if len(column.values) == len(table.rows):
        return True
    same = itemgetter(*(table.positions[name] for name in ("patient", "start", "start_time") if table.has(name)))
    first: dict[str, list[str]] = {}
    for cells in table.rows:
        other = first.setdefault(text, cells) if (text := column.values.get(cells[column.at])) else cells
        if same(other) != same(cells):
            return False
    return True


def _question_subject(table: Table, patient: ColumnValues) -> None:
    """In a trial, a subject is a patient. In a calendar program it is the title of anything at all."""
    from_calendar = any(_CALENDAR_HEADERS.search(header_key(header)) for header in table.headers)
    if patient.key == "subject" and (from_calendar or not all(re.search(r"\d", text) for text in patient.sample)):
        cause = f"there is no patient column, and {patient} may hold the titles of a calendar's events."
        remedy = (
            f"If each title stands for one patient, pass {patient.option('patient')}, and blank those of other "
            "events, which then count as blocked time."
        )
        raise InputError(Fault(str(table.path), cause, remedy))


def _question_names(
    table: Table, patient: ColumnValues, others: Iterable[ColumnValues], layout: Layout, doubts: Doubts
) -> None:
    for column in others:
        if not column.mostly(_is_number) or column.holds_dates or column.holds_times:
            continue
        pairs = _pairs(patient, column)
        shared = _shared(patient, column)
        plainly = column.key in map(header_key, PATIENT.aliases) or re.fullmatch(PATIENT.pattern, column.key)
        if renamed := {number for number, names in Counter(number for _, number in pairs).items() if names > 1}:
            texts = {text for text in column.values.values() if plainly and folded(text) in renamed}
            rows = column.rows_where(texts.__contains__)
            cause = f"one value of {column} has several names, which may be one person's."
            doubts.add(cause, f"Pass {column.option('patient')}.", rows, whole_patient=True)
        if not shared or (renamed and not plainly):
            continue
        recurs = len(pairs) < len(column.rows_where())
        if plainly or (_VAGUE_NUMBER.fullmatch(column.key) and (recurs or not _counts_rows(patient, column, shared))):
            cause = (
                f"{patient} holds names, and one name has several values of {column}. "
                "These may be different people, or one person's appointments."
            )
            remedy = (
                f"If {column} is the patient's number, pass {column.option('patient')}. "
                f"If each name is one person, pass {patient.option('patient')}."
            )
            raise InputError(Fault(str(table.path), cause, remedy))
        long_numbers = column.mostly(lambda text: sum(map(str.isdigit, text)) >= 4)
        may_be = recurs or (long_numbers and not _counts_rows(patient, column, shared))
        if may_be and not _VISIT_NUMBER.fullmatch(column.key) and not _APPOINTMENT_NUMBER.fullmatch(column.key):
            layout.remarks[column.at] = "looks like patient numbers"
            remedy = f"Pass {column.option('patient')}, or if each name is one person, {patient.option('patient')}."
            rows = patient.rows_where(shared.__contains__)
            doubts.add(f"one name has several values of {column}, and may be several people.", remedy, rows)
    if "born" in layout.personal:
        born = ColumnValues(table, layout.personal["born"])
        remedy = f"Export the patients' numbers, or if each name is one person, pass {patient.option('patient')}."
        rows = patient.rows_where(_shared(patient, born).__contains__)
        doubts.add(f"one name has several values of {born}, and may be several people.", remedy, rows)


def _counts_rows(patient: ColumnValues, column: ColumnValues, shared: Collection[str]) -> bool:
    """Whether numbers that never recur are plainly those of rows: they count from 1, or namesakes would be too many."""
    if list(column.values.values()) == [str(number + 1) for number in range(len(column.values))]:
        return True
    return len(column.values) >= _ENOUGH_ROWS and len(shared) * 10 > len(patient.values)


def _pairs(patient: ColumnValues, column: ColumnValues) -> set[tuple[str, str]]:
    cells = set(map(itemgetter(patient.at, column.at), patient.table.rows))
    return {(tidy(name), folded(number)) for name, number in cells if name.strip() and number in column.values}


def _shared(patient: ColumnValues, column: ColumnValues) -> set[str]:
    """The patients who have more than one value in the other column."""
    first: dict[str, str] = {}
    return {name for name, number in _pairs(patient, column) if first.setdefault(name, number) != number}


def _is_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d_][^\d_]+", text) is not None and (len(text) > 2 or not text.isascii())


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[A-Za-z]{0,4}[- ]?\d[\dA-Za-z /-]*", text) is not None
