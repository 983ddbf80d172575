"""The values of single FHIR elements, and our own identifiers and extensions among them."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache
from typing import Any

from sooner.formats.fhir.containers import Json
from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import parse_when
from sooner.schedule.clock import Clock
from sooner.schedule.spans import FOREVER, Span
from sooner.schedule.wording import listed, quoted

SYSTEM = "https://sooner.invalid/fhir"
"""The root of our identifier systems and extensions. It is a name, not an address."""
EXTENSIONS = f"{SYSTEM}/1/"
LATER_EXTENSIONS = f"{SYSTEM}/2/"
"""A reader of version 1 refuses these, rather than move an appointment whose terms it cannot see."""

WRONG_SHAPE = (AttributeError, IndexError, KeyError, TypeError)
"""What reading an element raises if it is missing, or of the wrong type."""

_STATUSES = {
    "Appointment": (
        *("proposed", "pending", "booked", "arrived", "fulfilled"),
        *("cancelled", "noshow", "entered-in-error", "checked-in", "waitlist"),
    ),
    "Slot": ("free", "busy", "busy-unavailable", "busy-tentative", "entered-in-error"),
}


def status_of(resource: Json) -> str:
    codes = _STATUSES[resource["resourceType"]]
    if (status := text(resource.get("status")).strip().lower().replace("canceled", "cancelled")) not in codes:
        raise CellError(f"{quoted(status)} is not a status that it can have.", f"Write {listed(codes, 'or', 10)}.")
    return status


def text(value: Any) -> str:
    if type(value) is str:
        return value
    if isinstance(value, list | dict):
        raise TypeError(value)
    return "yes" if value is True else "no" if value is False else "" if value is None else str(value)


def span_of(resource: Json) -> Span:
    return instant(resource["start"]), instant(resource["end"])


@lru_cache(maxsize=1 << 17)
def instant(text: str) -> int:
    when = parse_when(text.strip())
    if not isinstance(when, datetime) or when.tzinfo is None:
        remedy = "Write it as 2027-03-04T09:30:00+01:00."
        raise CellError(f"{quoted(text)} is not a FHIR instant, which has a time and an offset.", remedy)
    return int(when.timestamp())


def period_of(period: Json, clock: Clock) -> Span:
    """Either end may be open, or be a whole day, month or year."""
    start, end = period.get("start"), period.get("end")
    return _whole(start, clock)[0] if start else -FOREVER, _whole(end, clock)[1] if end else FOREVER


def _whole(text: str, clock: Clock) -> Span:
    if not (parts := re.fullmatch(r"(\d{4})(?:-(0[1-9]|1[0-2])(?:-(\d\d))?)?", text)):
        return instant(text), instant(text)
    year, month = max(int(parts[1]), 1), int(parts[2] or 12)
    last = calendar.monthrange(year, month)[1]
    first_day = date(year, int(parts[2] or 1), min(max(int(parts[3] or 1), 1), last))
    last_day = first_day if parts[3] else date(year, month, last)
    return clock.midnight(first_day.toordinal()), clock.midnight(last_day.toordinal() + 1)


def is_modified(resource: Json) -> bool:
    """Whether it has something that may change its meaning, which FHIR forbids a reader to pass over."""
    if resource.get("modifierExtension") or "implicitRules" in resource:
        return True
    return any(part.get("modifierExtension") for name in ("participant", "link") for part in resource.get(name, ()))


def our_identifier(identifiers: Iterable[Json]) -> str:
    return next((text(i["value"]) for i in identifiers if text(i.get("system", "")).startswith(SYSTEM + "/")), "")


def our_terms(resource: Json) -> dict[str, str]:
    terms = {}
    for extension in resource.get("extension", ()):
        if extension["url"].startswith((EXTENSIONS, LATER_EXTENSIONS)):
            value = next((value for key, value in extension.items() if key.startswith("value")), "")
            terms[extension["url"][len(EXTENSIONS) :]] = text(value)
        elif extension["url"].startswith(SYSTEM + "/"):
            raise CellError("a newer version of sooner wrote this.", "Upgrade sooner.")
    return terms
