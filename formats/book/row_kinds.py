"""Which rows are appointments, and which are free slots, blocked time, cancellations or mere requests."""

import re
from collections import Counter
from dataclasses import dataclass, field
from operator import itemgetter

from sooner.formats.rows.doubts import Doubts, Effect
from sooner.formats.rows.statuses import ATTENDANCE, Status, given_statuses, parse_status
from sooner.formats.rows.urgency import says_urgent
from sooner.formats.tables.table import ReadOptions, Row, Table
from sooner.formats.values.cells import NO_VALUE, folded, parse_yes_no, tidy
from sooner.formats.values.dates import is_no_date
from sooner.schedule.appointment import Attendance
from sooner.schedule.wording import counted, listed, quoted

_NO_PATIENT = re.compile(
    r"|null|n/a|\\n|-+|\W*((staff|team|lunch|coffee|tea|annual|study|sick) )?(lunch|break|block|blocked|meeting|admin"
    r"|leave|holiday|vacation|training|maintenance|closed|reserved|hold|unavailable|no patient|do not book"
    r"|out of office|pauze|overleg|blokkade|(mittags)?pause|urlaub|gesperrt|besprechung|r[eé]union|cong[eé]|almuerzo"
    r"|bloqueado)( (time|slot|break))?\W*"
)
_VACANT = re.compile(r"\W*(free slot|open slot|available|vacant|empty|unbooked|vrij|libre|free|open)\W*")


@dataclass
class RowKinds:
    """Indexes in the table."""

    booked: list[int] = field(default_factory=list)
    free: list[int] = field(default_factory=list)
    blocked: list[int] = field(default_factory=list)
    cancelled: list[int] = field(default_factory=list)
    attendance: dict[int, Attendance] = field(default_factory=dict)


def sort_rows(table: Table, options: ReadOptions, doubts: Doubts) -> RowKinds:
    patient_at, status_at = table.positions["patient"], table.positions.get("status")
    patients = set(map(itemgetter(patient_at), table.rows))
    nobody = {c for c in patients if not c[-1:].isdigit() and _NO_PATIENT.fullmatch(folded(c[:100]))}
    vacant = {c for c in patients if not c[-1:].isdigit() and _VACANT.fullmatch(folded(c[:100]))}
    nobody |= vacant
    meanings = _meanings(table, options)
    if status_at is None and not nobody and not table.has("cancelled"):
        return RowKinds(list(range(len(table))))
    kinds, requests = RowKinds(), 0
    unknown: list[int] = []
    waiting: list[int] = []
    flagged = _flagged_as_cancelled(table)
    for index, cells in enumerate(table.rows):
        status = Status.BOOKED if status_at is None else meanings[cells[status_at]]
        if status is Status.CANCELLED or index in flagged:
            kinds.cancelled.append(index)
        elif status is not Status.BOOKED and status is not Status.FREE and _has_no_start(table, cells, status):
            requests += 1
        elif cells[patient_at] in nobody:
            is_free = status is Status.FREE or (status is Status.BOOKED and cells[patient_at] in vacant)
            (kinds.free if is_free else kinds.blocked).append(index)
        elif status is Status.FREE and folded(cells[status_at or 0]) in map(folded, options.statuses):
            kinds.free.append(index)
        else:
            kinds.booked.append(index)
            if status is Status.BOOKED or status is Status.PENDING:
                continue
            if status in ATTENDANCE:
                kinds.attendance[index] = ATTENDANCE[status]
            else:
                (waiting if status is Status.WAITING else unknown).append(index)
    _doubt_statuses(table, unknown, "we do not know what {} means for a patient's row.", doubts)
    _doubt_statuses(table, waiting, "{} says that nobody has agreed to this time yet.", doubts)
    if status_at is not None and (urgent := {cell for cell in meanings if says_urgent(cell)}):
        rows = [index for index in kinds.booked if table.rows[index][status_at] in urgent]
        doubts.add("the status says urgent.", "", rows, Effect.NO_DELAY)
    for count, what in (
        (len(kinds.cancelled), "cancelled, holding no slot"),
        (requests, "with no time yet, left as they are"),
        (len(kinds.attendance), "attended or missed, by their status; those move only in a what-if study"),
    ):
        if count:
            table.notes.append(f"{table.path}: {counted(count, 'appointment')} {what}.")
    return kinds


def _meanings(table: Table, options: ReadOptions) -> dict[str, Status]:
    """For each different cell of the status column."""
    given = given_statuses(options.statuses)
    cells = set(map(itemgetter(table.positions["status"]), table.rows)) if table.has("status") else set()
    if unused := sorted(given.keys() - {*map(folded, cells)}):
        table.notes.append(f"{table.path}: no row has the status {listed([*map(quoted, unused)], 'or')} (--status).")
    return {
        cell: given.get(folded(cell)) or (Status.BOOKED if folded(cell) in NO_VALUE else parse_status(tidy(cell)))
        for cell in cells
    }


def _has_no_start(table: Table, cells: list[str], status: Status) -> bool:
    could_be_request = status in (Status.PENDING, Status.WAITING, Status.UNKNOWN)
    return could_be_request and tidy(cells[table.positions["start"]]).lower() in NO_VALUE


def _flagged_as_cancelled(table: Table) -> set[int]:
    rows: list[Row] = list(table) if table.has("cancelled") else []
    return {index for index, row in enumerate(rows) if row.get("cancelled", _parse_cancelled)}


def _parse_cancelled(text: str) -> bool:
    """Yes or no, or the date on which it was cancelled."""
    if re.match(r"\d+[-/. ]\w+[-/. ]\d", text):
        return not is_no_date(text)
    return parse_status(text) is Status.CANCELLED or parse_yes_no(text)


def _doubt_statuses(table: Table, rows: list[int], cause: str, doubts: Doubts) -> None:
    if not rows:
        return
    words: Counter[str] = Counter()
    for index in rows:
        words[tidy(table.rows[index][table.positions["status"]])] += 1
    shown = listed([quoted(word, 30) for word, _ in words.most_common()], "or")
    example = quoted(f"{words.most_common(1)[0][0][:40]}=booked")
    remedy = f"Say what each means, as in --status {example} (or =cancelled, or =free)."
    doubts.add(cause.format(f"the status {shown}"), remedy, rows, may_be_void=True)
