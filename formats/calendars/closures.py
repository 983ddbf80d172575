"""When resources are closed: dates, ranges, parts of a day, a country's public holidays, or a table of those.

Whole days are kept apart from parts of days, since a closed day also cuts short the night shift before it.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from datetime import date, datetime, time
from pathlib import Path

from sooner.formats.calendars.closure_table import YEAR_FIRST, Closure, read_closures
from sooner.formats.tables.headers import header_key
from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import AmbiguousDateError
from sooner.formats.values.periods import parse_period
from sooner.schedule.clock import Clock
from sooner.schedule.spans import Spans, merged
from sooner.schedule.wording import listed, nearest, quoted

HOLIDAY_YEARS = range(1990, 2061)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_EVERYONE = re.compile(r"|(all|alle|alles|any|every|tous|toutes|todos|todas|whole|entire)(\b.*)?|everyone|hospital")


def closures_in(value: object, folder: Path, notes: list[str]) -> list[Closure]:
    """What one entry of `holidays` or `closed` stands for."""
    if isinstance(value, date):
        return [Closure((value, value))]
    if isinstance(value, dict) and len(value) == 2:
        for first, last in ("from", "to"), ("start", "end"), ("from", "until"):
            if value.keys() == {first, last}:
                value = f"{value[first]}..{value[last]}"
                break
    if not isinstance(value, str):
        raise CellError(f"{quoted(value)} is not a date.", 'Write it as 2027-04-27 or "2027-07-01..2027-07-14".')
    text = value.strip()
    if text.lower().endswith(_TABLE_SUFFIXES):
        return read_closures(folder / text.replace("\\", "/"), notes)
    if not re.search(r"\d{4}|\d\W\d", text):
        return [Closure((day, day)) for day in _public_holidays(text)]
    try:
        return [Closure(parse_period(text))]
    except AmbiguousDateError as error:
        raise CellError(error.cause, YEAR_FIRST) from None


def closed_resources(closure: Closure, called: Mapping[str, Collection[str]], notes: list[str]) -> set[str] | None:
    """The resources that a row names, or None for all.

    `called` has the resources that go by each name, kind, site and department, under its `header_key`.
    """
    if not closure.resource:
        return next((set(called[key]) for key in map(header_key, closure.texts) if key in called), None)
    found: set[str] = set()
    whole = header_key(closure.resource) in called
    for name in [closure.resource] if whole else re.split(r" ?[;,+/&|] ?| and ", closure.resource):
        if header_key(name) in called:
            found.update(called[header_key(name)])
        elif _EVERYONE.fullmatch(name.lower().strip("* ")):
            return None
        else:
            meant = nearest(name, {resource for resources in called.values() for resource in resources})
            remedy = f"If it is {quoted(meant)}, write that." if meant else "Add it there if the book has it."
            notes.append(
                f"{closure.place}: {quoted(name)} is not in the hospital file, so this closes nothing. {remedy}"
            )
    return found


def days_and_spans(closures: Iterable[Closure], clock: Clock) -> tuple[frozenset[int], Spans]:
    """The whole days that are closed, and the parts of days."""
    days: set[int] = set()
    spans = []
    for closure in closures:
        first, last = closure.period
        # Databases write dates as midnight, so two midnights are two whole days, like two dates.
        if first == last or not any(isinstance(end, datetime) and end.time() != time() for end in closure.period):
            days.update(range(first.toordinal(), last.toordinal() + 1))
        else:
            spans.append((_instant(first, clock, 0), _instant(last, clock, 1)))
    return frozenset(days), merged(spans)


def _instant(when: date, clock: Clock, days_on: int) -> int:
    if not isinstance(when, datetime):
        return clock.midnight(when.toordinal() + days_on)
    return int(when.timestamp()) if when.tzinfo else clock.at(when.toordinal(), when.hour * 60 + when.minute)


def _public_holidays(code: str) -> list[date]:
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
    return list(days)
