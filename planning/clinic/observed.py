"""Service times that were measured, read from a column of a table."""

from collections.abc import Mapping
from pathlib import Path

from sooner.formats.tables.table import Column, Row, read_table
from sooner.formats.values.cells import CellError, folded, parse_minutes, parse_number
from sooner.planning.clinic.model import DAY_MINUTES, Observed
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import counted, quoted

_FEW = 30

Filter = Mapping[str, str | int | bool]
"""Headers, each with the value to look for."""


def read_observed(
    file: Path, column: str, unit: str, where: Filter, unless: Filter, place: str, notes: list[str]
) -> Observed:
    """The times in the rows that match all of `where` and none of `unless`. `place` is the step that asks for them."""
    try:
        table = read_table(file, [Column(header, required=True) for header in dict.fromkeys([column, *where, *unless])])
    except InputError as error:
        remedy = f"Name the header that is meant in column, where or unless ({place})."
        raise InputError(
            *(Fault(f.place, f.cause, remedy) if "--column" in f.remedy else f for f in error.faults)
        ) from None

    def parse(text: str) -> float:
        minutes = parse_number(text) / 60 if unit == "seconds" else parse_minutes(text)
        if not 0 < minutes <= DAY_MINUTES:
            remedy = 'Correct or remove the row. If the times are in seconds, add unit = "seconds" to the step.'
            raise CellError(f"{quoted(text)} {unit} cannot be the length of a visit.", remedy)
        return minutes

    rows = [row for row in table if all(_matches(row, where)) and not any(_matches(row, unless))]
    minutes = tuple(value for row in rows if (value := row.get(column, parse)) is not None)
    table.raise_faults()
    if not minutes:
        remedy = "Check where and unless against its rows." if where or unless else "Check the column's name."
        raise InputError(Fault(place, f"{file} has no times for this step.", remedy))
    warnings = [note for note in table.notes if "--column" not in note]
    if blank := len(rows) - len(minutes):
        warnings.append(f"{file}: left out {counted(blank, 'row')} with nothing under {quoted(column)}.")
    if len(minutes) < _FEW:
        warnings.append(f"{place}: only {counted(len(minutes), 'observed time')}, so long visits may be missing.")
    notes += [warning for warning in warnings if warning not in notes]
    return Observed(minutes)


def _matches(row: Row, wanted: Filter) -> list[bool]:
    return [folded(row.text(header)) == folded(str(value)) for header, value in wanted.items()]
