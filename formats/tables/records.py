"""Records or a data frame as a table, so that they get the same reading and the same messages as a file.

A data frame is known by its methods, and so neither pandas nor polars is imported.
"""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from sooner.formats import limits
from sooner.formats.tables.table import Column, ReadOptions, Table, table_of
from sooner.formats.tables.workbook import cell_text
from sooner.formats.values.cells import DateText
from sooner.formats.values.dates import iso_text
from sooner.schedule.errors import Fault, InputError


def records_of(given: Any, name: str) -> list[Mapping[str, Any]]:
    if hasattr(given, "reset_index"):
        given = (given.reset_index() if any(given.index.names) else given).to_dict("records")
    elif hasattr(given, "to_dicts") or hasattr(given, "to_pylist"):
        given = given.to_dicts() if hasattr(given, "to_dicts") else given.to_pylist()
    elif isinstance(given, Mapping) and all(isinstance(column, list | tuple) for column in given.values()):
        if len({len(column) for column in given.values()}) > 1:
            raise InputError(Fault(name, "the columns differ in length.", "Give each one value for each row."))
        given = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    rows = list(islice(given, limits.ROWS + 1)) if isinstance(given, Iterable) else [given]
    rows = [row._asdict() if hasattr(row, "_asdict") else row for row in rows]
    if not all(isinstance(row, Mapping) for row in rows):
        remedy = 'Give a path, a data frame, or records such as {"patient": "ana", "resource": "CT", "start": ...}.'
        raise InputError(Fault(name, "this is not a list of records.", remedy))
    return rows


def records_table(
    rows: Sequence[Mapping[str, Any]], path: Path, columns: Sequence[Column], options: ReadOptions
) -> Table:
    """Rows are numbered as they would be in a file, from 2 under the header."""
    if not rows:
        raise InputError(Fault(str(path), "there are no records.", "Give at least one row."))
    keys = list(dict.fromkeys(key for row in rows for key in row))
    grid = [[str(key) for key in keys], *([_text(row.get(key)) for key in keys] for row in rows)]
    filled = ((number, cells) for number, cells in enumerate(grid, 1) if any(cells))
    return table_of(filled, path, columns, options, [], ragged=True)


def _text(value: Any) -> str:
    if type(value) is str:
        return value
    if value is None or str(value) in ("nan", "NaN", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime) and value.tzinfo:
        return DateText(iso_text(value))
    if type(value).__name__ == "datetime64":
        value = value.astype("datetime64[s]")
    value = value.item() if hasattr(value, "item") else float(value) if isinstance(value, Decimal) else value
    if isinstance(value, list | tuple):
        return " + ".join(map(_text, value))
    # Unlike a spreadsheet's, a long whole number has all its digits here.
    return str(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else cell_text(value)
