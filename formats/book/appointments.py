"""A table's booked rows as appointments. Rows that share an id are one appointment with several resources."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any

from sooner.formats.book.slots import SlotReader
from sooner.formats.rows.columns import LATER_TERMS
from sooner.formats.rows.doubts import Doubts
from sooner.formats.rows.statuses import ATTENDANCE, parse_status
from sooner.formats.rows.urgency import says_urgent
from sooner.formats.tables.table import Row, Table
from sooner.formats.values.cells import CellError, parse_days, parse_minutes, parse_whole_number, parse_yes_no
from sooner.formats.values.dates import is_no_date
from sooner.schedule.appointment import Appointment, Attendance, Slot
from sooner.schedule.wording import quoted

NOWHERE = Slot("", 0, 0)
"""The slot of a row whose time or resource cannot be read."""


def _parse_attendance(text: str) -> Attendance:
    if (status := parse_status(text)) not in ATTENDANCE:
        raise CellError(f"{quoted(text)} is not an attendance.", "Write arrived, done or no-show, or leave it blank.")
    return ATTENDANCE[status]


def _parse_series(text: str) -> str:
    return "" if text.lower() in ("no", "n", "false") else text


LATER_PARSERS: dict[str, Callable[[str], Any]] = {
    "buffer_minutes": parse_minutes,
    "series": _parse_series,
    "every_days": parse_days,
    "keep_time": parse_yes_no,
    "keep_resource": parse_yes_no,
    "urgent": parse_yes_no,
    "attendance": _parse_attendance,
    "linked_to": str,
}
_FIELDS = {"urgent": "no_delay", "linked_to": "link"}


class AppointmentReader:
    def __init__(self, table: Table, slots: SlotReader) -> None:
        self._table = table
        self._slots = slots
        self._later = [name for name in LATER_TERMS if table.has(name) and name != "buffer_minutes"]
        self._instants: dict[str, int | None] = {}
        self._plans: dict[str, str] = {}
        self._plan_called = cache(self._plan_of)
        self._is_urgent = cache(says_urgent)
        self._parse_from, self._parse_due = self._from, self._due
        self.appointments: list[Appointment] = []
        self.indexes: list[int] = []
        """Each appointment's first row."""
        self.further_rows: dict[int, int] = {}
        """The other rows of an appointment, each to the appointment's place in the list."""

    def read(self, indexes: list[int], attendance: dict[int, Attendance], doubts: Doubts) -> None:
        table, appointments = self._table, self.appointments
        places: dict[str, int] = {}
        uneven = []
        for index in indexes:
            row = Row(table, table.numbers[index], table.rows[index])
            if holds_one_cell(row):
                continue
            appointment = self.one(row, index, attendance.get(index))
            if (place := places.setdefault(appointment.id, len(appointments))) == len(appointments):
                appointments.append(appointment)
                self.indexes.append(index)
            elif joined := _joined(appointments[place], appointment):
                if (appointment.slot.start, appointment.slot.end) != (
                    appointments[place].slot.start,
                    appointments[place].slot.end,
                ):
                    uneven.append(index)
                appointments[place] = joined
                self.further_rows[index] = place
            else:
                cause = f"{quoted(appointment.id)} is also used at {table.place(table.numbers[self.indexes[place]])}."
                remedy = "Give each appointment its own, or pass --column appointment= to number the rows instead."
                row.fault("appointment", cause, remedy)
        remedy = "Give the rows the same start and end to let it move."
        doubts.add("the rows of one appointment need their resources at different times.", remedy, uneven)

    def one(self, row: Row, index: int, attendance: Attendance | None = None) -> Appointment:
        has = self._table.positions
        patient = row.identifier("patient", required=True)
        found = self._slots.slot(row)
        urgency = row.get("urgency", str) if "urgency" in has else None
        more: dict[str, Any] = {"attendance": attendance} if attendance else {}
        if urgency and self._is_urgent(urgency):
            more["no_delay"] = True
        for name in self._later:
            if (value := row.get(name, LATER_PARSERS[name])) is not None:
                more[_FIELDS.get(name, name)] = value
        appointment = Appointment(
            # The row's number in a file with no title or empty rows, such as our output, so that the two can be paired.
            row.identifier("appointment") or f"row-{index + 2}",
            patient or "",
            found[0] if found else NOWHERE,
            self._plan_called(row.identifier("plan") or "") if "plan" in has else "",
            found[1] if found else 0,
            row.get("step", _parse_step) if "step" in has else None,
            row.get("min_gap_days", parse_days) if "min_gap_days" in has else None,
            row.get("max_gap_days", parse_days) if "max_gap_days" in has else None,
            self._instant(row, "referred") if "referred" in has else None,
            self._instant(row, "earliest") if "earliest" in has else None,
            row.get("due", self._parse_due) if "due" in has else None,
            "pinned" in has and bool(row.get("pinned", parse_yes_no)),
            urgency,
            None,
            row.get("moves", _parse_count) or 0 if "moves" in has else 0,
            **more,
        )
        if appointment.max_gap_days is not None and (appointment.min_gap_days or 0) > appointment.max_gap_days:
            row.fault("max_gap_days", "the most days is less than the fewest days.", "Correct one of the two gaps.")
        return appointment

    def _from(self, text: str) -> date | None:
        return None if is_no_date(text) and "9999" not in text else self._table.parse_when(text)

    def _due(self, text: str) -> int | None:
        return None if is_no_date(text) else self._slots.day(self._table.parse_when(text))

    def _instant(self, row: Row, column: str) -> int | None:
        cell = row.cells[self._table.positions[column]]
        if (instant := self._instants.get(cell)) is None and (when := row.get(column, self._parse_from)):
            instant = self._instants[cell] = self._slots.instant(row, column, when)
        return instant

    def _plan_of(self, text: str) -> str:
        """A spreadsheet turns plan 1 into 1.0, and it is still the same plan."""
        form = unicodedata.normalize("NFKC", text)
        if re.fullmatch(r"\d+\.0+|\d(\.\d+)?[eE]\+0?\d", form) and float(form).is_integer():
            form = f"{float(form):.0f}"
        return self._plans.setdefault(form, text)


def holds_one_cell(row: Row) -> bool:
    """Such a row is a stray heading or remark, which is one fault rather than one for each missing cell."""
    if row.cells.count("") != len(row.cells) - 1:
        return False
    cause = f"this row holds only {quoted(''.join(row.cells))}, so it is not an appointment."
    row.fault(None, cause, "Remove the row, or complete it.")
    return True


def _joined(one: Appointment, other: Appointment) -> Appointment | None:
    """Two rows as one appointment that needs the resources of both, under the stricter of their terms."""
    a, b = one.slot, other.slot
    together = a.timed == b.timed and (a.start == b.start or (a.start < b.end and b.start < a.end))
    if one.patient != other.patient or NOWHERE in (a, b) or not together:
        return None
    terms: dict[str, Any] = {}
    for name in (
        "plan",
        "step",
        "min_gap_days",
        "max_gap_days",
        "urgency",
        "series",
        "every_days",
        "attendance",
        "link",
    ):
        stated = {getattr(one, name), getattr(other, name)} - {None, ""}
        if len(stated) > 1 and name != "attendance":
            return None
        terms |= {name: min(stated)} if stated else {}
    for name in ("days", "referred", "earliest", "due", "pinned", "moves", "keep_time", "keep_resource", "no_delay"):
        if stated := {getattr(one, name), getattr(other, name)} - {None}:
            terms[name] = min(stated) if name == "due" else max(stated)
    also = tuple(dict.fromkeys((*a.resources, *b.resources)))[1:]
    end = max(a.end, b.end)
    return replace(one, slot=Slot(a.resource, min(a.start, b.start), end, also, max(a.until, b.until) - end), **terms)


def _parse_step(text: str) -> int:
    if abs(step := parse_whole_number(text)) > 10**9:
        raise CellError(f"{quoted(text)} is too large for a step.", "Number the steps from 1.")
    return step


def _parse_count(text: str) -> int:
    if not 0 <= (count := parse_whole_number(text)) <= 10**9:
        raise CellError(f"{quoted(text)} is not a count.", "Write how often it has been moved, or leave it blank.")
    return count
