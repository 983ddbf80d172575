"""Dates and times as people and spreadsheets write them."""

import calendar
import re
import unicodedata
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from enum import StrEnum
from functools import lru_cache

from sooner.formats.values.cells import CellError
from sooner.schedule.wording import quoted


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class AmbiguousDateError(CellError):
    """Day and month could be either way round."""


FIRST_YEAR, LAST_YEAR = 1900, 2200
EXCEL_DAY_ZERO = datetime(1899, 12, 30)
_MONTH_NAMES = (
    "january januari januar janvier enero",
    "february februari februar fevrier febrero",
    "march maart mrt marz mrz mars marzo",
    "april avril abril",
    "may mei mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august augustus aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = rf"(?:(?:{'|'.join(_WEEKDAYS)})[a-z]*|ma|di|wo|do|vr|za|zo|mo|mi|fr|sa|so)\.?,? "
_DATE = re.compile(
    rf"(?P<weekday>{_WEEKDAY})?(?:"
    r"(?P<a>\d{1,4})(?:[-/.年] ?| )(?P<b>\d\d?)(?:[-/.月] ?| )(?P<c>\d{4}|\d\d?)(?:日|\.(?= |$))?"
    r"|(?P<day>\d{4}|\d\d?)(?:st|nd|rd|th|er|\.)?(?: of | de |[-/ ])?(?P<month>[a-z]{3,10})\.?,?(?: de |[-/ ])?"
    r"(?P<year>\d{4}|\d\d?)"
    r"|(?P<us_month>[a-z]{3,10})\.?[-/ ]+(?P<us_day>\d\d?)(?:st|nd|rd|th)?(?:, ?|[-/ ])(?P<us_year>\d{4}|\d\d)"
    r"|(?P<compact>(?:19|2[01])\d{6})"
    r")(?:(?:t|,? at |,? om |,? um |, ?| - | |:|_)(?P<time>\d.*|noon|midnight)|(?<=\d{8})(?P<digits>\d{4}.*))?"
)
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.hu]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,:]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?(?:m\.?)?|(?P<unit>h|hrs|uhr|uur))?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d((?! \d\d:\d\d-)[T ]\d\d:\d\d(:\d\d)?(Z|[+-](0\d|1[0-4]):(00|30|45))?)?", re.ASCII)
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?")
_DAY_FRACTION = re.compile(r"0[.,](\d|00|[6-9]\d|\d{3,})|0")
_WRITE_ISO = "Write it as 2027-03-04 or 2027-03-04 09:30."


def parse_when(text: str, order: DateOrder | None = None) -> date | datetime:
    """A date, or a date and time, which has a zone only if the text has an offset."""
    try:
        if iso := _ISO.fullmatch(text):
            try:
                when = datetime.fromisoformat(text) if iso[1] else date.fromisoformat(text)
            except ValueError:
                when = _parse_free_form(text, order)
        else:
            when = _parse_free_form(text, order)
    except CellError:
        raise
    except (ValueError, OverflowError):
        how = f" in the order {order}" if order and _day_and_month(text) else ""
        raise CellError(f"{quoted(text)} is not a day on the calendar{how}.", _WRITE_ISO) from None
    if not FIRST_YEAR <= when.year <= LAST_YEAR:
        raise CellError(
            f"{quoted(text)} is not between the years {FIRST_YEAR} and {LAST_YEAR}.", "Correct it, or leave it blank."
        )
    return when


def parse_date(text: str, order: DateOrder | None = None) -> date:
    when = parse_when(text, order)
    return when.date() if isinstance(when, datetime) else when


@lru_cache(maxsize=4096)
def parse_time(text: str) -> tuple[timedelta, tzinfo | None]:
    """A time of day, as the time since midnight so that 24:00 has a value, and its offset if it has one."""
    words = _plain(text).replace("12 noon", "noon").replace("noon", "12:00").replace("midnight", "00:00")
    # Spreadsheets and Access put their day zero before a time that has no date.
    words = re.sub(r"^(1899-12-3[01]|1900-01-01|30/12/1899|12/30/1899)[t ]", "", words)
    if _DAY_FRACTION.fullmatch(words):
        return timedelta(seconds=round(float(words.replace(",", ".")) * 86_400)), None
    if re.fullmatch(r"0\.(25|50)", words):
        raise CellError(f"{quoted(text)} could be a time after midnight, or a part of a day.", "Write it as 06:00.")
    parts = _TIME.fullmatch(words)
    if parts and (parts["minute"] or parts["half"] or parts["unit"]):
        hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
        if parts["half"] and hour <= 12:
            hour = hour % 12 + (12 if parts["half"] == "p" else 0)
        offset = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
        since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
        # 09:00-10:00 is likelier a range than a time in Hawaii, unless seconds or a T show that a program wrote it.
        could_end = (offset - since_midnight) % timedelta(days=1) <= timedelta(hours=9)
        if parts["sign"] == "-" and could_end and not (parts["second"] or parts["utc"]):
            raise CellError(
                f"{quoted(text)} looks like a range of times.",
                "Give the end a column of its own. If it is an offset, add the seconds, as in 09:00:00-10:00.",
            )
        possible = minute < 60 and second < 60 and since_midnight <= timedelta(days=1) and offset <= timedelta(hours=14)
        if possible and not (parts["half"] == "a" and hour > 12):
            if parts["sign"]:
                return since_midnight, timezone(-offset if parts["sign"] == "-" else offset)
            return since_midnight, UTC if parts["utc"] else None
    if re.search(r"\d [a-z]{3,5}$|[ap]m [a-z]{2,5}$", words):
        raise CellError(
            f"{quoted(text)} ends in a zone's abbreviation, and those mean different things in different countries.",
            "Leave it out, or write an offset such as +01:00.",
        )
    raise CellError(f"{quoted(text)} is not a time of day.", "Write it as 09:30 or 9:30 AM.")


def is_time_alone(text: str) -> bool:
    if len(text) > 9 and text[4] == "-" and not text.startswith(("1899", "1900-01-01")):
        return False
    try:
        parse_time(text)
    except CellError:
        return False
    return not (_SERIAL.fullmatch(text) or _DATE.fullmatch(_plain(text))) or "1899" in text or "1900-01-01" in text


def is_no_date(text: str) -> bool:
    """How databases write that there is none: the first or the last day that they can hold."""
    return re.search(r"\b(000[01]|1753|1899|1900|9999)\b", text[:10]) is not None


def is_serial(text: str) -> bool:
    return _SERIAL.fullmatch(text) is not None


def at_time(day: date, text: str) -> datetime:
    since_midnight, zone = parse_time(text)
    return datetime.combine(day, time(), zone) + since_midnight


def order_shown_by(text: str) -> DateOrder | None:
    """The order that a date such as 31/01/2027 proves."""
    if (numbers := _day_and_month(text)) and min(numbers) <= 12 < max(numbers) <= 31:
        return DateOrder.DMY if numbers[0] > 12 else DateOrder.MDY
    return None


def in_zone(when: datetime, zone: tzinfo) -> datetime:
    """The moment that a time means in `zone`. One that the clocks skip or repeat is refused."""
    if when.tzinfo is not None:
        return when
    first = when.replace(tzinfo=zone)
    second = when.replace(tzinfo=zone, fold=1)
    before, after = first.utcoffset(), second.utcoffset()
    if before == after or before is None or after is None:
        return first
    shown = f"{when:%Y-%m-%d %H:%M}"
    if before < after:
        cause = f"{shown} does not exist in {zone}: the clocks skip it when daylight saving time begins."
        raise CellError(cause, "Correct the time, or check the time zone.")
    one, other = (moment.isoformat(timespec="minutes") for moment in (first, second))
    cause = f"{shown} happens twice in {zone}: the clocks repeat it when daylight saving time ends."
    raise CellError(cause, f"Write {one} for the first or {other} for the second.")


def iso_text(when: date | datetime) -> str:
    if not isinstance(when, datetime):
        return when.isoformat()
    text = when.isoformat(timespec="seconds" if when.second or when.tzinfo else "minutes")
    return text[:-6] + "Z" if when.tzinfo is UTC else text


def _plain(text: str) -> str:
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = re.sub("[\u2010-\u2014\u2212]", "-", text)
    return " ".join(text.lower().split())


def _day_and_month(text: str) -> tuple[int, int] | None:
    """The first two numbers of a date whose year does not come first."""
    if text[:4].isdigit():
        return None
    parts = _DATE.fullmatch(_plain(text))
    return (int(parts["a"]), int(parts["b"])) if parts and parts["a"] and len(parts["a"]) <= 2 else None


def _parse_free_form(text: str, order: DateOrder | None) -> date | datetime:
    words = _plain(text)
    if _SERIAL.fullmatch(words):
        when = EXCEL_DAY_ZERO + timedelta(seconds=round(float(words.replace(",", ".")) * 86_400))
        decimals = len(words) - 6
        if 0 < decimals < 7:  # Too few digits to tell seconds, so the nearest minute is what was meant.
            when = (when + timedelta(seconds=30)).replace(second=0)
        return when if when.time() != time() else when.date()
    parts = _DATE.fullmatch(words)
    readings = list(dict.fromkeys(_readings(parts, order))) if parts else []
    if not parts or not readings:
        raise CellError(f"{quoted(text)} is not a date.", _WRITE_ISO)
    if len(readings) > 1:
        one, other = (f"{day} {calendar.month_name[month]}" for _, month, day in readings)
        raise AmbiguousDateError(
            f"{quoted(text)} could be {one} or {other}.", "Pass --date-order dmy or --date-order mdy."
        )
    day = date(*readings[0])
    if (named := (parts["weekday"] or "")[:3]) in _WEEKDAYS and _WEEKDAYS.index(named) != day.weekday():
        cause = f"{quoted(text)} contradicts itself: {day} is a {calendar.day_name[day.weekday()]}."
        raise CellError(cause, "Correct the date or the weekday.")
    clock = parts["time"] or parts["digits"]
    return at_time(day, clock) if clock else day


def _readings(parts: re.Match[str], order: DateOrder | None) -> Iterator[tuple[int, int, int]]:
    """Each year, month and day that the text can mean."""
    if compact := parts["compact"]:
        yield int(compact[:4]), int(compact[4:6]), int(compact[6:])
    elif parts["a"]:
        a, b, c = int(parts["a"]), int(parts["b"]), int(parts["c"])
        if len(parts["a"]) == 4 or (order is DateOrder.YMD and len(parts["c"]) <= 2):
            yield _year(parts["a"]), b, c
        elif len(parts["c"]) > 1:
            unsettled = order in (None, DateOrder.YMD)
            if order is DateOrder.DMY or (unsettled and b <= 12):
                yield _year(parts["c"]), b, a
            if order is DateOrder.MDY or (unsettled and a <= 12):
                yield _year(parts["c"]), a, b
    elif month := _MONTHS.get(parts["month"] or parts["us_month"]):
        day, year = parts["day"] or parts["us_day"], parts["year"] or parts["us_year"]
        if len(day) == 4 or (order is DateOrder.YMD and parts["day"] and len(year) <= 2):
            day, year = year, day
        if len(year) > 1:
            yield _year(year), month, int(day)


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 69 else 1900)
