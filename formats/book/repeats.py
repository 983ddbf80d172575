"""The later visits of a row that stands for a whole series.

They are not in the book, so their time would look free. A rule by days or weeks says which times they take. Of any
other rule we know nothing, and so its resources offer nothing from that row on.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

from sooner.formats.values.cells import CellError, folded
from sooner.formats.values.dates import parse_date
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.spans import Span

_DAY_CODES = ("mo", "tu", "we", "th", "fr", "sa", "su")
_NAMED = {
    1: "daily|every day|dagelijks|t[aä]glich|quotidien|diari[oa]",
    7: "weekly|every week|once a week|wekelijks|w[oö]chentlich|hebdomadaire|semanal",
    14: "fortnightly|every other week|tweewekelijks|zweiw[oö]chentlich",
}
_COUNTED = r"(?:every |q)(?P<step>[1-9]\d{0,2}) ?(?P<unit>d|days?|w|wks?|weeks?)"
_TIMES = r"(?:,? ?\(?(?:x ?(?P<times>\d{1,4})|(?P<times_first>\d{1,4}) ?(?:x|times|sessions|visits))\)?)?"
_OTHER_RULES = (
    r"(bi-?|twice |\d ?x ?)(a |per |/)?week(ly)?|monthly|every (\d+ )?(month|mon|tue|wed|thu|fri|weekday).*"
    r"|\d+ ?x? ?(daily|weekly|fortnightly|monthly)( \w+)?"
)


def looks_like_rule(text: str) -> bool:
    return (
        re.match(
            rf"({'|'.join(_NAMED.values())}|{_COUNTED}|{_OTHER_RULES})($| ?x ?\d|,| \(| for | until | \d)", folded(text)
        )
        is not None
    )


def is_known_rule(text: str) -> bool:
    return _days(folded(text), 1, 1) is not None


def later_visits(text: str, slot: Slot, last_day: int, clock: Clock) -> Iterator[Span]:
    """The time that the visits after the first may take, up to the end of `last_day`."""
    first_day = clock.day(slot.start)
    days = _days(folded(text), first_day, last_day)
    if days is None:
        yield slot.until if slot.timed else clock.midnight(first_day + 1), clock.midnight(last_day + 1)
    for day in days or ():
        start = clock.shifted(slot.start, day - first_day)
        yield start, start + slot.taken_seconds if slot.timed else clock.midnight(day + 1)


def _days(text: str, first: int, last: int) -> list[int] | None:
    if "freq=" in text:
        with suppress(CellError, ValueError):
            return _by_rrule(
                dict(part.split("=") for part in text.removeprefix("rrule:").strip(";").split(";")), first, last
            )
        return None
    for days, words in (*_NAMED.items(), (0, _COUNTED)):
        if found := re.fullmatch(f"(?:{words}){_TIMES}", text):
            step = days or int(found["step"]) * (7 if found["unit"][0] == "w" else 1)
            times = int(found["times"] or found["times_first"] or 0)
            # Daily may skip the weekends, and then goes on for longer than its count says.
            return list(range(first, last + 1, step))[1 : times if times and step > 1 else None]
    return None


def _by_rrule(rule: dict[str, str], first: int, last: int) -> list[int] | None:
    interval = int(rule.get("interval", 1))
    if rule.get("freq") not in ("daily", "weekly") or interval < 1:
        return None
    if rule.keys() - {"freq", "interval", "count", "until", "byday", "wkst"}:
        return None
    weekly = rule["freq"] == "weekly"
    weekdays = {_DAY_CODES.index(code) for code in rule["byday"].split(",")} if "byday" in rule else set()
    weekdays = weekdays or ({weekday(first)} if weekly else set(range(7)))
    if "until" in rule:
        last = min(last, parse_date(rule["until"][:8]).toordinal())
    origin = first - (weekday(first) - _DAY_CODES.index(rule.get("wkst", "mo"))) % 7 if weekly else first
    days = [
        day
        for day in range(first + 1, last + 1)
        if weekday(day) in weekdays and (day - origin) // (7 if weekly else 1) % interval == 0
    ]
    return days[: max(int(rule["count"]) - 1, 0)] if "count" in rule else days
