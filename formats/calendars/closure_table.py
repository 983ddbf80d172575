"""A table of closures, as someone typed it: with or without a header, and in any order of columns.

Such lists have no usual layout, so each row is read by its values. Headers only say which cells to leave out, and
which name a resource. Where a row could mean more closed time or less, it means more: nobody is then sent to a
closed door.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import zip_longest
from pathlib import Path

from sooner.formats import limits
from sooner.formats.tables.headers import Column, Vocabulary, header_words
from sooner.formats.tables.table import ReadOptions, filled_rows, is_furniture
from sooner.formats.values.cells import NO_VALUE, CellError, parse_days, tidy
from sooner.formats.values.dates import AmbiguousDateError, DateOrder, at_time, is_time_alone, order_shown_by
from sooner.formats.values.periods import Period, between_times, in_order, parse_period, time_range
from sooner.schedule.errors import Fault, InputError

YEAR_FIRST = "Write the year first, as in 2027-04-27."

_VOCABULARY = Vocabulary(
    [Column("date", ("holiday date", "datum", "day", "holiday", "closed", "start", "from")), Column("end", ("to",))], {}
)
_LEFT_OUT = re.compile(r"\b(created|entered|added|modified|updated|approved|requested|announced|printed|year)\b")
_OTHER_DAY = re.compile(r"\b(observed|substitute|lieu)\b")
_DATES = re.compile(r"\b(date|datum|day|start|from|end|to|until|time|van|tot|von|bis)\b")
_LENGTH = re.compile(r"(number of |no of |duration |length )?days|duration")
_RESOURCE = re.compile(
    r"\b(resources?|rooms?|scanner|machine|device|equipment|theatre|doctor|provider|clinician|surgeon|staff|who"
    r"|ressource|raum|ger.t|arzt|kamer|apparaat|arts|salle|recurso|sala)\b"
)
_LOOKS_DATED = re.compile(r"\d+[-/.]\d+[-/.]\d+.{0,30}|\d\d?\W{0,2} ?[^\W\d]{3,10}\.?,? \d{4}")


@dataclass(frozen=True)
class Closure:
    period: Period
    place: str = ""
    resource: str = ""
    """What stands under a header such as Resource."""
    texts: tuple[str, ...] = ()
    """The row's other words. One may still be the name of a resource or a site."""


def read_closures(path: Path, notes: list[str]) -> list[Closure]:
    data = limits.read_bytes(path, limits.TOML_BYTES)
    try:
        rows = [(n, _rejoined(cells)) for n, cells in filled_rows(data, path, _VOCABULARY, ReadOptions(), notes)]
    except InputError as error:
        # No option reaches this file, so the usual remedies do not apply.
        remedy = "Save it as CSV in UTF-8."
        raise InputError(*(Fault(f.place, f.cause, remedy) if " --" in f.remedy else f for f in error.faults)) from None
    orders = {order for _, cells in rows for cell in cells if (order := order_shown_by(cell))}
    order = orders.pop() if len(orders) == 1 else None
    headers: list[str] = []
    closures: list[Closure] = []
    faults = []
    for number, cells in rows:
        place = f"{path}, row {number}"
        if cells[0].startswith("#") or is_furniture(cells):
            continue
        try:
            found = _closures(zip_longest(headers, cells, fillvalue=""), order, place)
        except CellError as error:
            faults.append(
                Fault(place, error.cause, YEAR_FIRST if isinstance(error, AmbiguousDateError) else error.remedy)
            )
            continue
        if not found and not closures:
            headers = [header_words(cell) for cell in cells]
        elif not found and [header_words(cell) for cell in cells] != headers:
            faults.append(Fault(place, "this row has no date.", "Give it one, as in 2027-04-27, or remove it."))
        closures += found
    if not rows or (len(rows) > 1 and not closures and not faults):
        faults.append(Fault(str(path), "there are no dates in it.", "Write one on each row, as in 2027-04-27."))
    if faults:
        raise InputError(*faults)
    return closures


def _rejoined(cells: list[str]) -> list[str]:
    """`April 5, 2027` is one cell, though nobody put it between quotes."""
    joined: list[str] = []
    for cell in map(tidy, cells):
        if joined and re.match(r"\d{4}\b(?![-/.]\d)", cell) and re.search(r"[^\W\d]\.? \d[\w-]{0,4}$", joined[-1]):
            try:
                parse_period(f"{joined[-1]}, {cell}")
            except CellError:
                pass
            else:
                cell = f"{joined.pop()}, {cell}"
        joined.append(cell)
    return joined


def _closures(cells: Iterable[tuple[str, str]], order: DateOrder | None, place: str) -> list[Closure]:
    periods: list[Period] = []
    apart: list[Period] = []
    numbers: list[Period] = []
    times: list[str] = []
    texts: list[str] = []
    resource, days = "", 1
    for header, text in cells:
        dated = bool(_DATES.search(header))
        if text.lower() in NO_VALUE or _LEFT_OUT.search(header):
            continue
        if _RESOURCE.search(header):
            resource = resource or text
        elif _LENGTH.fullmatch(header) and re.fullmatch(r"\d+( ?[dw]\w*)?", text):
            days = max(parse_days(text), 1) if "day" in header or not text.isdigit() else 1
        elif (both := time_range(text)) and (dated or ":" in text):
            times += both
        elif is_time_alone(text) and (dated or not text.replace(".", "").isdigit()):
            times.append(text)
        else:
            try:
                period = parse_period(text, order)
            except CellError:
                if _LOOKS_DATED.fullmatch(text):
                    raise
                texts.append(text)
                continue
            # A bare number is a spreadsheet's date only where the row has no better one.
            (apart if _OTHER_DAY.search(header) else numbers if text.isdigit() and not dated else periods).append(
                period
            )
    periods = periods or numbers[:1]
    if len(periods) == 2 and all(first == last for first, last in periods):
        periods = [in_order((periods[0][0], periods[1][0]), " to ".join(str(first) for first, _ in periods))]
    elif len(periods) == 1 and days > 1 and periods[0][0] == periods[0][1]:
        periods = [(periods[0][0], _day(periods[0][0]) + timedelta(days=days - 1))]
    return [Closure(_with_times(period, times), place, resource, tuple(texts)) for period in periods + apart]


def _with_times(period: Period, times: list[str]) -> Period:
    """One time alone could be when it closes or when it opens again, so the whole day is closed."""
    first, last = period
    if len(times) == 2:
        return between_times(_day(first), _day(last), *times)
    if (
        len(times) == 1
        and isinstance(first, datetime)
        and first == last
        and at_time(first, times[0]).time() > first.time()
    ):
        return first, at_time(first, times[0]).replace(tzinfo=first.tzinfo)
    return period


def _day(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when
