"""Holidays and closed days: dates, ranges of dates, a country's public holidays, or a table of dates."""

import codecs
import re
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from sooner.formats import limits
from sooner.formats.tables.table import Column, ReadOptions, parse_table
from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import AmbiguousDateError, parse_date
from sooner.schedule.errors import InputError
from sooner.schedule.wording import listed, nearest, quoted

_YEAR_FIRST = "Write the year first, as in 2027-04-27."
HOLIDAY_YEARS = range(1990, 2061)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_DATE_COLUMN = Column(
    "date", ("holiday date", "datum"), required=True, dates=True, fallbacks=("day", "holiday", "closed", "start")
)


def days_off(value: object, folder: Path, notes: list[str]) -> frozenset[int]:
    """The days that one entry of `holidays` or `closed` stands for."""
    if isinstance(value, date):
        return frozenset({(value.date() if isinstance(value, datetime) else value).toordinal()})
    if not isinstance(value, str):
        raise CellError(f"{quoted(value)} is not a date.", "Write it as 2027-04-27.")
    text = value.strip()
    if text.lower().endswith(_TABLE_SUFFIXES):
        return _listed_days(folder / text.replace("\\", "/"), notes)
    if not re.search(r"\d{4}|\d\W\d", text):
        return _public_holidays(text)
    try:
        ends = [parse_date(end.strip()).toordinal() for end in re.split(r"\.\.| to ", text, maxsplit=1)]
    except AmbiguousDateError as error:
        raise CellError(error.cause, _YEAR_FIRST) from None
    if ends[-1] < ends[0]:
        raise CellError(f"{quoted(text)} ends before it starts.", "Write it as 2027-07-01..2027-07-14.")
    return frozenset(range(ends[0], ends[-1] + 1))


def _listed_days(path: Path, notes: list[str]) -> frozenset[int]:
    data = limits.read_bytes(path, limits.TOML_BYTES).removeprefix(codecs.BOM_UTF8)
    bare = re.match(rb"\d+[-/.]\d+[-/.]\d+\s*(\n|$)", data)  # A list of dates needs no header.
    try:
        table = parse_table(b"date\n" + data if bare else data, path, [_DATE_COLUMN], ReadOptions())
        table.numbers = [number - bool(bare) for number in table.numbers]
        days = [row.date("date", required=True) for row in table]
        table.raise_faults()
    except InputError as error:
        # No option reaches this file, so the usual remedies do not apply.
        remedy = f"Save it as UTF-8, with one column called date. {_YEAR_FIRST}"
        raise InputError(*(replace(f, remedy=remedy) if " --" in f.remedy else f for f in error.faults)) from None
    notes += table.notes
    return frozenset(day.toordinal() for day in days if day)


def _public_holidays(code: str) -> frozenset[int]:
    import holidays
    from holidays.registry import COUNTRIES

    country, _, region = code.upper().replace("_", "-").partition("-")
    if country not in {*(entry[1] for entry in COUNTRIES.values()), "UK"}:
        codes = {name: entry[1] for entry in COUNTRIES.values() for name in (entry[0], entry[2])}
        meant = nearest(code, codes, cutoff=0.8)
        remedy = f'Did you mean "{codes[meant]}"?' if meant else 'Write a code such as "NL" or "US-CA", or list dates.'
        raise CellError(f"{quoted(code)} is not a country code.", remedy)
    try:
        days = holidays.country_holidays(country, subdiv=region or None, years=HOLIDAY_YEARS)
    except NotImplementedError:
        regions = [f"{country}-{name}" for name in holidays.country_holidays(country).subdivisions]
        raise CellError(f"{quoted(code)} is not a region.", f"Write {listed([country, *regions], 'or', 60)}.") from None
    return frozenset(day.toordinal() for day in days)
