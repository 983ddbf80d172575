"""Files that appear whole or not at all, and tables in which a user's text stays text."""

import csv
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import chain
from pathlib import Path

from sooner.formats.tables.delimited import defuse
from sooner.formats.values.cells import CellError, DateText, NumberText
from sooner.formats.values.dates import iso_text
from sooner.schedule.errors import Fault, InputError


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
    texts = ([value if isinstance(value, str) else _text(value) for value in row] for row in rows)
    with replacing(path) as scratch:
        if suffix != ".xlsx":
            _write_delimited(scratch, chain([headers], texts), "\t" if suffix == ".tsv" else ",")
            return
        from sooner.formats.tables.xlsx_output import write_xlsx

        try:
            write_xlsx(scratch, headers, texts)
        except CellError as error:
            raise InputError(Fault(str(path), error.cause, error.remedy)) from None


def _text(value: object) -> str:
    if isinstance(value, date):
        return DateText(iso_text(value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return NumberText(value)
    return "" if value is None else str(value)


def _write_delimited(path: Path, rows: Iterable[Sequence[str]], separator: str) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(
            [text if not text or text[0].isalnum() else defuse(text) for text in row] for row in rows
        )
