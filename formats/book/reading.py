"""The ways in for a book: a file of any format, or records in memory. Each becomes a table, and is read as one."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sooner.formats import limits
from sooner.formats.book.book_file import BookFile
from sooner.formats.book.meaning import interpret
from sooner.formats.calendars.ics import read_ics
from sooner.formats.fhir import containers
from sooner.formats.fhir.reading import read_fhir
from sooner.formats.rows.columns import COLUMNS, SYNONYMS, WISHES
from sooner.formats.rows.personal import DETAILS
from sooner.formats.tables.headers import Column
from sooner.formats.tables.records import records_of, records_table
from sooner.formats.tables.table import ReadOptions, collector_paused, parse_table
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import quoted

__all__ = ["BookFile", "read_book", "read_records", "read_resources"]

_ONLY_IF_NAMED = (Column("ignore", several=True), *map(Column, DETAILS))


def read_book(
    path: Path, hospital: Hospital | None = None, options: ReadOptions | None = None, *, infer_zone: bool | None = None
) -> BookFile:
    """Read a table, FHIR (a file or a folder) or our own iCalendar, or raise all its faults.

    With `infer_zone`, which is the default where there is no hospital, the times' offsets settle the zone.
    """
    infer_zone = hospital is None if infer_zone is None else infer_zone
    hospital, options = hospital or Hospital(), _for_books(options)
    with collector_paused():
        data = b"" if path.is_dir() else limits.read_bytes(path, limits.TABLE_BYTES)
        head = data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        fhir = None
        if path.is_dir() or re.match(rb'\{\s*["}]|\[\s*[{\]]', head) or path.suffix.lower() in containers.SUFFIXES:
            notes: list[str] = []
            table, fhir = read_fhir(containers.read_entries(path, data, notes), path, hospital, options, notes)
        elif head[:15].upper() == b"BEGIN:VCALENDAR":
            table = read_ics(path, data)
        else:
            table = parse_table(data, path, _columns(options), options)
        del data
        return interpret(table, hospital, options, fhir, infer_zone=infer_zone)


def read_records(
    records: Iterable[Mapping[str, Any]] | Any,
    hospital: Hospital | None = None,
    options: ReadOptions | None = None,
    *,
    infer_zone: bool | None = None,
    name: str = "records",
) -> BookFile:
    """As `read_book`, from a data frame, from one mapping for each row, or from FHIR resources."""
    infer_zone = hospital is None if infer_zone is None else infer_zone
    hospital, options, path = hospital or Hospital(), _for_books(options), Path(name)
    with collector_paused():
        rows = records_of([records] if isinstance(records, Mapping) and "resourceType" in records else records, name)
        if rows and "resourceType" in rows[0]:
            notes: list[str] = []
            table, fhir = read_fhir(list(containers.unpack(rows, name, notes)), path, hospital, options, notes)
            return interpret(table, hospital, options, fhir, infer_zone=infer_zone)
        table = records_table(rows, path, _columns(options), options)
        return interpret(table, hospital, options, None, infer_zone=infer_zone)


def read_resources(entries: list[containers.Entry], hospital: Hospital, options: ReadOptions | None = None) -> BookFile:
    """FHIR resources that a server gave, in the hospital's zone."""
    options = _for_books(options)
    table, fhir = read_fhir(entries, Path("FHIR"), hospital, options, [])
    return interpret(table, hospital, options, fhir, infer_zone=False)


def _for_books(options: ReadOptions | None) -> ReadOptions:
    """The same options also serve the patients file, whose own columns are left out here."""
    options = options or ReadOptions()
    if options.minutes is not None and not (math.isfinite(options.minutes) and 1 <= options.minutes <= 1440):
        raise InputError(Fault("--minutes", f"{quoted(options.minutes)} is not a visit's length.", "Give 1 to 1440."))
    chosen = {SYNONYMS.get(name, name): header for name, header in options.columns.items() if name not in WISHES}
    return replace(options, columns=chosen)


def _columns(options: ReadOptions) -> list[Column]:
    return [*COLUMNS, *(column for column in _ONLY_IF_NAMED if column.name in options.columns)]
