"""The form on which a patient says when they can come: a tick for each weekday, and hours if not all day."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from sooner.formats.values.week import WHOLE_DAY
from sooner.schedule.clock import DAY_MINUTES
from sooner.schedule.spans import Span, Week, merged

_ANY_TIME: Week = ((WHOLE_DAY,),) * 7
_MOST_ROWS = 12


@dataclass(frozen=True, slots=True)
class DayFields:
    ticked: bool
    hours: list[tuple[str, str]]
    """From and until, as typed. There are several only if the desk has entered several."""


class TimesError(ValueError):
    def __init__(self, weekday: int | None) -> None:
        self.weekday = weekday
        """The day whose hours make no sense. None if no day is ticked."""


def fields_of(week: Week | None) -> list[DayFields]:
    return [DayFields(bool(spans), list(map(_texts, spans or [WHOLE_DAY]))) for spans in week or _ANY_TIME]


def fields_in(form: Mapping[str, Sequence[str]]) -> list[DayFields]:
    def hours(day: int) -> list[tuple[str, str]]:
        pairs = zip_longest(form.get(f"from-{day}", [""]), form.get(f"until-{day}", [""]), fillvalue="")
        return list(pairs)[:_MOST_ROWS]

    return [DayFields(str(day) in form.get("weekday", ()), hours(day)) for day in range(7)]


def week_from(fields: Sequence[DayFields], present: Week | None) -> Week | None:
    """None is any time. Hours that the patient left alone stay as they are, even if they run overnight."""
    week = []
    for day, (given, kept) in enumerate(zip(fields, present or _ANY_TIME, strict=True)):
        unchanged = {_texts(span): span for span in kept}
        rows = [row for row in given.hours if any(row)] or [("", "")]
        week.append(merged(unchanged.get(row) or _span(day, *row) for row in rows) if given.ticked else ())
    if not any(week):
        raise TimesError(None)
    return None if tuple(week) == _ANY_TIME else tuple(week)


def _span(day: int, start: str, end: str) -> Span:
    first, stop = _minute(day, start), _minute(day, end) or DAY_MINUTES
    if first >= stop:
        raise TimesError(day)
    return first, stop


def _minute(day: int, text: str) -> int:
    if not (time := re.fullmatch(r"([01]?[0-9]|2[0-3])(?:[:.]([0-5][0-9]))?(?::00)?", text.strip() or "0")):
        raise TimesError(day)
    return int(time[1]) * 60 + int(time[2] or 0)


def _texts(span: Span) -> tuple[str, str]:
    start, end = (f"{minute // 60 % 24:02}:{minute % 60:02}" if minute % DAY_MINUTES else "" for minute in span)
    return start, end
