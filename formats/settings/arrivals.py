"""A clinic's arrivals: a table with a row for each patient, holding a clock time and the patient's type."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from sooner.formats.tables.output import write_table
from sooner.formats.tables.table import Column, Table, read_table
from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import parse_time
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted

_TIME = Column("time", ("arrival", "arrival time", "arrives"), required=True, fallbacks=("start", "start time"))
_TYPE = Column("type", ("patient type", "visit type"), required=True)


def parse_clock(text: str) -> int:
    """A time of day in minutes after midnight."""
    since_midnight, offset = parse_time(text)
    minutes, rest = divmod(since_midnight, timedelta(minutes=1))
    if rest or offset:
        raise CellError(f"{quoted(text)} is not a whole minute on the local clock.", "Write it as 09:30.")
    return minutes % (24 * 60)


def arrivals_table(path: Path, *, typed: bool) -> Table:
    """The table, with its column `time` and, if `typed`, its column `type`."""
    try:
        table = read_table(path, [_TIME, _TYPE] if typed else [_TIME])
    except InputError as error:
        # No option names these columns, so the usual remedy does not apply.
        remedy = f"Give it one column called time{' and one called type' if typed else ''}."
        raise InputError(*(replace(f, remedy=remedy) if "--column" in f.remedy else f for f in error.faults)) from None
    if not len(table):
        table.add_fault(Fault(str(path), "it lists no arrivals.", "Add a row for each patient."))
    return table


def read_arrivals(path: Path) -> tuple[int, ...]:
    """Minutes after local midnight, in order, once for each patient."""
    table = arrivals_table(path, typed=False)
    minutes = [row.get("time", parse_clock, required=True) for row in table]
    table.raise_faults()
    return tuple(sorted(minute for minute in minutes if minute is not None))


def write_arrivals(path: Path, arrivals: Iterable[tuple[str, str]]) -> None:
    """Write (clock time, type) pairs. Patients who arrive together are served in the order of the rows."""
    write_table(path, [_TIME.name, _TYPE.name], arrivals)
