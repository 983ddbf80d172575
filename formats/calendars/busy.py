"""A patient's iCalendar file, as the times at which they are busy.

The libraries work out repeats and zones. What they would read wrongly, or for ever, is mended or refused first.
"""

import hashlib
import re
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from sooner.formats import limits
from sooner.formats.tables.encoding import decode
from sooner.formats.values.cells import CellError
from sooner.formats.values.zones import is_zone, parse_zone
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.spans import Span, Spans, merged
from sooner.schedule.wording import counted, quoted

_EXPORT_AGAIN = "Export the calendar again as an .ics file."
_PERIOD_DAYS = {"YEARLY": 365, "MONTHLY": 30, "WEEKLY": 7, "DAILY": 1, "HOURLY": 1 / 24, "MINUTELY": 1 / 1440}
_TIMING = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID", "FREEBUSY")


def read_busy(path: Path, clock: Clock, first: date, last: date, notes: list[str] | None = None) -> Spans:
    """The busy time from the start of `first` to the end of `last`. Timed events that are marked free do not count."""
    notes = [] if notes is None else notes
    found = occurrences(path, clock, first, last, notes)
    if free := sum(not busy for _, busy in found):
        notes.append(f"{path}: {counted(free, 'event')} marked as free or cancelled, and so not taken as busy.")
    return merged(span for span, busy in found if busy)


def occurrences(path: Path, clock: Clock, first: date, last: date, notes: list[str]) -> list[tuple[Span, bool]]:
    """Each occurrence of each event in these days, and whether it makes the patient busy."""
    import recurring_ical_events

    zone = ZoneInfo(clock.zone)
    start, stop = datetime.combine(first, time(), zone), datetime.combine(last + timedelta(days=1), time(), zone)
    found = []
    for calendar in parse_calendars(limits.read_bytes(path, limits.CALENDAR_BYTES), path, notes):
        _check_events(calendar, path, last)
        try:
            for event in recurring_ical_events.of(calendar).between(start, stop):
                begins, ends = event["DTSTART"].dt, event["DTEND"].dt
                if not isinstance(begins, datetime) and ends == begins:
                    ends += timedelta(days=1)
                elif ends == begins:  # It has no length, but the patient is somewhere at that moment.
                    ends += timedelta(minutes=1)
                found.append(((_instant(begins, clock), _instant(ends, clock)), _is_busy(event)))
            found += [(span, True) for span in _free_busy(calendar, clock)]
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
            cause = f"the events cannot be worked out ({type(error).__name__})."
            raise InputError(Fault(str(path), cause, _EXPORT_AGAIN)) from None
    return sorted(found)


def parse_calendars(data: bytes, path: Path, notes: list[str]) -> list[Any]:
    from icalendar import Calendar

    # Some programs fold a line in the middle of a letter, so unfolding comes before decoding.
    text = decode(re.sub(rb"\r?\n[ \t](?=[\x80-\xbf])", b"", data), path, notes)
    text = re.sub(r"\n[ \t]", "", re.sub(r"\r\n?", "\n", text))
    text = "\n".join(filter(None, map(str.strip, text.split("\n"))))
    text = _with_own_zones(re.sub(r"(?im)^(RRULE|RDATE|EXDATE|DTEND|DURATION)(;[^:\n]*)?:\n", "", text))
    marks = re.findall(r"^(BEGIN|END):", text, re.MULTILINE | re.IGNORECASE)
    depth = 0
    for mark in marks:
        depth += 1 if mark.upper() == "BEGIN" else -1
        if depth > limits.NESTING:
            raise InputError(Fault(str(path), f"it nests deeper than the limit of {limits.NESTING}.", _EXPORT_AGAIN))
    if not text.upper().startswith("BEGIN:VCALENDAR"):
        raise InputError(Fault(str(path), "this is not iCalendar, which starts with BEGIN:VCALENDAR.", _EXPORT_AGAIN))
    if depth:
        raise InputError(Fault(str(path), "the file is cut short: a BEGIN has no END.", _EXPORT_AGAIN))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return list(Calendar.from_ical(text.encode(), multiple=True))
    except Exception as error:  # The parser lets through whatever a broken value raises.
        raise InputError(
            Fault(str(path), f"this is not valid iCalendar: {quoted(error, 120)}.", _EXPORT_AGAIN)
        ) from None


def _with_own_zones(text: str) -> str:
    """Rename each zone that the file defines after its definition, unless it is a well-known one.

    The parser keeps zones by name for the life of the process, and Outlook calls any zone "Customized Time Zone".
    """
    names = {}
    for part in re.split(r"(?im)^BEGIN:VTIMEZONE$", text)[1:]:
        definition = re.split(r"(?im)^END:VTIMEZONE$", part, maxsplit=1)[0]
        if found := re.search(r"(?im)^TZID(?:;[^:\n]*)?:(.*)$", definition):
            name = re.sub(r"\\(.)", r"\1", found[1])
            if not is_zone(name):
                names[name] = f"zone-{hashlib.sha256(definition.encode(errors='replace')).hexdigest()[:20]}"

    def renamed(found: re.Match[str]) -> str:
        name = re.sub(r"\\(.)", r"\1", found[2].strip('"'))
        return found[1] + names[name] if name in names else found[0]

    text = re.sub(r"(?im)^(TZID(?:;[^:\n]*)?:)(.*)$", renamed, text)
    return re.sub(r'(?i)(;TZID=)("[^"\n]*"|[^;:\n]*)', renamed, text)


def _check_events(calendar: Any, path: Path, last: date) -> None:
    """Refuse what would be read wrongly or for ever. An event is named by its number, since its title is private."""
    faults, total = [], 0.0
    for number, event in enumerate(calendar.walk("VEVENT"), 1):
        try:
            for name, _ in event.errors:
                if name is None or name.upper() in _TIMING:
                    raise CellError(f"its {name or 'text'} cannot be read.", _EXPORT_AGAIN)
            if "DTSTART" not in event:
                raise CellError("it has no start.", "Remove the event, or give it a DTSTART.")
            _check_zones(event)
            rules = event.get("RRULE", [])
            for rule in rules if isinstance(rules, list) else [rules]:
                total += _repeats(rule, _day(event["DTSTART"].dt), last)
        except CellError as error:
            faults.append(Fault(f"{path}, event {number}", error.cause, error.remedy))
        except (ValueError, TypeError, KeyError, AttributeError):
            faults.append(Fault(f"{path}, event {number}", "its start or its repeat rule is not valid.", _EXPORT_AGAIN))
        if total > limits.OCCURRENCES:
            cause = f"with this event, the calendar repeats more often than the limit of {limits.OCCURRENCES:,} times."
            faults.append(Fault(f"{path}, event {number}", cause, "End the repetition, or use the available column."))
        if total > limits.OCCURRENCES or len(faults) >= 5:
            break
    if faults:
        raise InputError(*faults)


def _check_zones(event: Any) -> None:
    """A zone that the parser does not know would silently become the hospital's."""
    for name in ("DTSTART", "DTEND", "RECURRENCE-ID"):
        value = event.get(name)
        if value and isinstance(value.dt, datetime) and not value.dt.tzinfo and (zone := value.params.get("TZID")):
            value.dt = value.dt.replace(tzinfo=ZoneInfo(parse_zone(zone)))


def _repeats(rule: Any, first: date, last: date) -> float:
    """About how many occurrences must be stepped through to reach `last`."""
    from dateutil.rrule import rrulestr  # type: ignore[import-untyped, unused-ignore]

    frequency, interval = str(rule["FREQ"][0]).upper(), int(rule.get("INTERVAL", [1])[0])
    if interval < 1:
        raise ValueError(interval)
    period = _PERIOD_DAYS.get(frequency, 1 / 86_400)
    if "UNTIL" in rule:
        last = min(last, _day(rule["UNTIL"][0]))
    each = 1.0
    for part, least_days in (("BYHOUR", 1), ("BYMINUTE", 1 / 24), ("BYSECOND", 1 / 1440)):
        each *= len(rule.get(part, [0])) if period >= least_days else 1
    days = [len(rule[part]) * period / cycle for part, cycle in (("BYDAY", 7), ("BYMONTHDAY", 30)) if part in rule]
    each *= max(1, min(days, default=1), len(rule.get("BYYEARDAY", [])))
    count = (max((last - first).days, 0) + 1) / (period * interval) * each
    filters = {part: values for part, values in rule.items() if part.startswith("BY")}
    if filters and period < 1:
        raise CellError("it repeats within a day by a pattern, which is not supported.", "Make it a daily event.")
    if filters and count <= limits.OCCURRENCES:
        # A rule that never comes true, such as 30 February, is searched until the year 9999: so try it near there.
        # The calendar repeats every 400 years.
        text = ";".join(f"{part}={','.join(map(str, values))}" for part, values in filters.items())
        late = datetime(first.year + (9_980 - first.year) // 400 * 400, first.month, first.day)
        if next(iter(rrulestr(f"FREQ={frequency};INTERVAL={interval};{text}", dtstart=late)), None) is None:
            raise CellError("its repeat rule never comes true.", "Correct the rule, or remove the event.")
    limit = int(rule.get("COUNT", [-1])[0])
    return count if limit < 0 else min(count, limit)


def _free_busy(calendar: Any, clock: Clock) -> Iterator[Span]:
    for component in calendar.walk("VFREEBUSY"):
        periods = component.get("FREEBUSY", [])
        for period in periods if isinstance(periods, list) else [periods]:
            if period.params.get("FBTYPE", "BUSY").upper() != "FREE":
                yield _instant(period.start, clock), _instant(period.end, clock)


def _is_busy(event: Any) -> bool:
    marks = {str(event.get(name, "")).upper() for name in ("TRANSP", "STATUS", "X-MICROSOFT-CDO-BUSYSTATUS")}
    # Calendar programs mark every all-day event as free unless told otherwise, a week abroad too.
    all_day = not isinstance(event["DTSTART"].dt, datetime)
    return "CANCELLED" not in marks and (all_day or not marks & {"TRANSPARENT", "FREE"})


def _day(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when


def _instant(when: date, clock: Clock) -> int:
    """All-day events, and times with no zone, are by the hospital's clock."""
    if not isinstance(when, datetime):
        return clock.midnight(when.toordinal())
    if when.tzinfo is None:
        return clock.at(when.toordinal(), when.hour * 60 + when.minute) + when.second
    return int(when.timestamp())
