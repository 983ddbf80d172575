"""Weekly hours as people write them: `mon-fri`, `08:00-12:00`, and `mon-fri 09:00-15:00; sat`."""

import re
from collections.abc import Iterable
from itertools import groupby

from sooner.formats.values.cells import CellError, folded
from sooner.formats.values.dates import parse_time
from sooner.schedule.clock import DAY_MINUTES
from sooner.schedule.spans import Span, Week, merged
from sooner.schedule.wording import nearest, quoted

WHOLE_DAY: Span = (0, DAY_MINUTES)

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAYS = {(name + "s")[:length]: day for day, name in enumerate(_NAMES) for length in range(2, len(name) + 2)}
_GROUPS = {"daily": range(7), "any": range(7), "weekdays": range(5), "weekend": range(5, 7), "weekends": range(5, 7)}


def parse_weekdays(text: str) -> list[int]:
    """`mon-fri`, `mon, wed` or `fri-mon`, as numbers from Monday's 0."""
    days: list[int] = []
    for part in re.split(r"(?:[,;/&+ ]|\band\b)+", _dashed(text).strip(",;: ")):
        if part in _GROUPS:
            days += _GROUPS[part]
            continue
        ends = [name.rstrip(".") for name in part.split("-", 1)]
        for name in ends:
            if name not in _DAYS:
                meant = nearest(name, _NAMES) or nearest(name, [name[:3] for name in _NAMES])
                remedy = f"Did you mean {meant[:3]}?" if meant else "Write days such as mon-fri or mon,wed,sat."
                raise CellError(f"{quoted(name)} is not a day of the week.", remedy)
        first, last = _DAYS[ends[0]], _DAYS[ends[-1]]
        days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return sorted(set(days))


def parse_hours(text: str) -> list[Span]:
    """`08:00-12:00, 13:00-17:00`, in minutes after midnight. `22:00-02:00` runs overnight; `00:00-00:00` is all day."""
    spans = []
    for part in re.split(r"(?:[,;&]|\band\b)+ ?| (?=\d)", _dashed(text).strip(",; ")):
        ends = part.strip().split("-")
        try:
            opens, closes = (_minute(end) for end in ends)
        except ValueError:
            raise CellError(f"{quoted(part or text)} is not a range of times.", "Write it as 09:00-15:00.") from None
        if opens == DAY_MINUTES or (opens == closes != 0):
            raise CellError(f"{quoted(part)} has no length.", "Correct it, or write 00:00-00:00 for the whole day.")
        if closes < opens <= 12 * 60 and not re.match(r"0|.*m", ends[1]):
            raise CellError(f"{quoted(part)} could end in the afternoon or the next night.", "Use the 24-hour clock.")
        spans.append((opens, closes if closes > opens else closes + DAY_MINUTES))
    return spans


def parse_available(text: str) -> Week:
    """`mon-fri 09:00-15:00; sat`. Days without hours are whole days, and hours without days hold on every day."""
    parts = []
    # A day's name after a time starts a new part, so that a comma does as well as a semicolon.
    for part in re.split(r"[;\n|]|(?<=[\dm]),? ?(?<![a-z]{3})(?=(?:mo|tu|we|th|fr|sa|su)[a-z]*\b)", text.lower()):
        days, hours = re.findall(r"^(\D*)(.*)$", folded(part))[0]
        if days or hours:
            parts.append((parse_weekdays(days or "daily"), parse_hours(hours) if hours else [WHOLE_DAY]))
    if not parts:
        raise CellError(f"{quoted(text)} names no day or time.", "Write it as mon-fri 09:00-15:00; sat.")
    return week_of(parts)


def week_of(parts: Iterable[tuple[Iterable[int], Iterable[Span]]]) -> Week:
    week: list[list[Span]] = [[] for _ in range(7)]
    for days, spans in parts:
        for day in days:
            week[day] += spans
    return tuple(merged(spans) for spans in week)


def available_text(week: Week) -> str:
    """The text that `parse_available` reads as this week."""
    parts = []
    for spans, group in groupby(range(7), key=lambda day: week[day]):
        names = [_NAMES[day][:3] for day in group]
        days = names[0] if len(names) == 1 else f"{names[0]}-{names[-1]}"
        hours = ", ".join(_span_text(span) for span in spans)
        if spans:
            parts.append(days if spans == (WHOLE_DAY,) else f"{days} {hours}")
    return "; ".join(parts)


def _span_text(span: Span) -> str:
    opens, closes = span
    if closes - opens >= DAY_MINUTES and span != WHOLE_DAY:
        middle = DAY_MINUTES - 1
        return f"{_span_text((opens, DAY_MINUTES))}, {_span_text((middle, closes))}"
    return "-".join(f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in span)


def _dashed(text: str) -> str:
    return re.sub(r" ?(?:[-\u2010-\u2014]|\bto\b|\bt/m\b) ?", "-", folded(text))


def _minute(text: str) -> int:
    since_midnight, zone = parse_time(f"{text}:00" if text.isdigit() and len(text) <= 2 else text)
    if zone or since_midnight.seconds % 60:
        raise ValueError(text)
    return int(since_midnight.total_seconds()) // 60
