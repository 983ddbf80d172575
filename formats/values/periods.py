"""A stretch of time in one piece of text: `2027-04-05..2027-04-09`, `5-9 April 2027`, or `09:00-10:00`.

A hyphen may stand between the two ends or inside either, so each place where the text could be cut is tried.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta

from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import AmbiguousDateError, DateOrder, at_time, is_time_alone, parse_time, parse_when
from sooner.schedule.wording import quoted

Period = tuple[date | datetime, date | datetime]
"""The first and the last moment. A date stands for the whole of its day."""

_BETWEEN = re.compile(
    r" ?(?:\.\.+|--?|[/\u2010-\u2014]) ?| (?:to|until|till|through|thru|t/m|tot|bis|au|al) ", re.IGNORECASE
)
_LEADING = re.compile(r"^(from|van|vom|von|du|del) ", re.IGNORECASE)


def parse_period(text: str, order: DateOrder | None = None) -> Period:
    """Two ends, or one date or time, which is then both."""
    text = _LEADING.sub("", text)
    for first, last in _halves(text):
        if re.fullmatch(r"\d{4}([-/]\d\d?)?", first):  # Only the beginning of a date.
            continue
        try:
            period = _ends(first, last, order)
        except AmbiguousDateError:
            raise
        except CellError:
            continue
        return in_order(period, text)
    when = parse_when(text, order)
    return when, when


def time_range(text: str) -> tuple[str, str] | None:
    """The two times of `09:00-09:30` or `9:00 AM to 9:30 AM`."""
    for first, last in _halves(text):
        if is_time_alone(first) and is_time_alone(last) and not _is_offset(first, last):
            with suppress(CellError):
                if parse_time(first)[1] is None:
                    return _with_half_of(last, first), last
    return None


def between_times(first: date, last: date, opens: str, closes: str) -> Period:
    """From a time on one day to a time on another. On one day, an earlier end is in the night that follows."""
    start, end = at_time(first, opens), at_time(last, closes)
    return start, end + timedelta(days=first == last and _wall(end) < _wall(start))


def in_order(period: Period, text: str) -> Period:
    first, last = period
    timed = isinstance(first, datetime) and isinstance(last, datetime)
    if last.toordinal() < first.toordinal() or (timed and _wall(last) < _wall(first)):
        raise CellError(f"{quoted(text)} ends before it starts.", "Write it as 2027-07-01..2027-07-14.")
    return period


def _halves(text: str) -> Iterator[tuple[str, str]]:
    for mark in _BETWEEN.finditer(text[:100]):
        first, last = text[: mark.start()].strip(), text[mark.end() :].strip()
        if first and last:
            yield first, last


def _ends(first: str, last: str, order: DateOrder | None) -> Period:
    if is_time_alone(last) and not last.isdigit():
        start = parse_when(first, order)
        if not isinstance(start, datetime) or _is_offset(first, last):
            raise CellError("the second half is an offset.", "")
        return between_times(start.date(), start.date(), f"{start:%H:%M:%S%z}", last)
    if month := re.fullmatch(r"([^\W\d]+\.?) \d\d?", first):  # April 5-9, 2027
        last = last if last[0].isalpha() else f"{month[1]} {last}"
    end = parse_when(last, order)
    if re.fullmatch(r"\d\d?(st|nd|rd|th|\.)?", first) and re.match(r"\d\d?\D", last):  # 5-9 April 2027
        first = re.sub(r"^\d+", first.rstrip(".stndrh"), last)
    elif re.fullmatch(r"\d\d?\.? [^\W\d]+\.?|[^\W\d]+\.? \d\d?", first):  # 29 March - 2 April 2027
        first = f"{first} {end.year}"
    return parse_when(first, order), end


def _is_offset(first: str, last: str) -> bool:
    """As in `09:00:00-05:00`, where only the first half has seconds."""
    return re.search(r":\d\d:\d\d$", first) is not None and last.count(":") < 2


def _with_half_of(last: str, first: str) -> str:
    """In `1:00-1:30 PM` both times are in the afternoon."""
    if re.search(r"p\.? ?m?\.?$", last, re.IGNORECASE) and first[-1].isdigit():
        later = f"{first} PM"
        return later if parse_time(later)[0] < parse_time(last)[0] else first
    return first


def _wall(when: date) -> date:
    return when.replace(tzinfo=None) if isinstance(when, datetime) else when
