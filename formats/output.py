"""Files that appear whole or not at all, and tables in which a user's text stays text."""

import csv
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from sooner.formats.cells import DateText, NumberText
from sooner.formats.dates import iso_text
from sooner.formats.delimited import defuse
from sooner.formats.wording import quoted
from sooner.schedule.errors import Fault, InputError

_SHEET_ROWS = 1_048_576
_SHEET_CELL_CHARACTERS = 32_767
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once the block ends well. Only its owner can read it."""
    try:
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".sooner-", suffix=".part")
    except OSError as error:
        raise InputError(Fault(str(path), f"{error.strerror}.", "Choose a folder that you can write to.")) from None
    os.close(descriptor)
    try:
        yield Path(name)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


def write_table(path: Path, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write xlsx, TSV or else CSV, by the extension. A cell is text, a number, a date, a datetime, a bool or None."""
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            _write_xlsx(scratch, path, chain([headers], rows))
        else:
            _write_delimited(scratch, chain([headers], rows), "\t" if suffix == ".tsv" else ",")


def _text(value: object) -> str:
    if isinstance(value, date):
        return iso_text(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


def _write_delimited(path: Path, rows: Iterable[Sequence[object]], separator: str) -> None:
    safe = lru_cache(maxsize=1 << 16)(defuse)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(
            [safe(value if type(value) is str else _text(value)) for value in row] for row in rows
        )


def _write_xlsx(scratch: Path, path: Path, rows: Iterable[Sequence[object]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet(re.sub(r"[^\w -]", "", path.stem)[:31] or "Sheet")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if isinstance(value, NumberText) and "E" not in value:
            return float(value)
        # Midnight stays text, as a number would not tell it from a date with no time.
        if isinstance(value, DateText) and not value.endswith(("T00:00", "T00:00:00")):
            value = datetime.fromisoformat(value) if "T" in value else date.fromisoformat(value)
        if isinstance(value, date) and not getattr(value, "tzinfo", None):
            made = WriteOnlyCell(sheet, value)  # type: ignore[arg-type, unused-ignore]
            made.number_format = "yyyy-mm-dd hh:mm" if isinstance(value, datetime) else "yyyy-mm-dd"
            return made
        if isinstance(value, int | float) and not isinstance(value, bool):
            return value
        text = _NOT_XML.sub(lambda letter: f"_x{ord(letter[0]):04X}_", _text(value))
        if len(text) > _SHEET_CELL_CHARACTERS:
            cause = f"{quoted(text)} is longer than the {_SHEET_CELL_CHARACTERS:,} characters that a cell holds."
            raise InputError(Fault(str(path), cause, "Write CSV instead."))
        if not text.startswith(("=", "#")):
            return text or None
        made = WriteOnlyCell(sheet, text)
        made.data_type = "s"  # Or it would be stored as a formula or an error.
        return made

    try:
        for number, row in enumerate(rows, 1):
            if number > _SHEET_ROWS:
                raise InputError(Fault(str(path), f"a sheet holds only {_SHEET_ROWS:,} rows.", "Write CSV instead."))
            if number == 1:  # A date in a narrow column shows as ####.
                for at, header in enumerate(row, 1):
                    sheet.column_dimensions[get_column_letter(at)].width = min(40, max(18, len(str(header)) + 2))
            sheet.append([cell(value) for value in row])
    finally:
        workbook.save(scratch)  # Saving is also what removes openpyxl's own scratch file, which holds patient data.
