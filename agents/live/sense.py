"""Whether a well-typed message from another agent could be meant. An absurd range would tie a calendar up."""

import math
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from sooner.agents.live import limits
from sooner.agents.live.referrals import plausible
from sooner.protocols.message import Body
from sooner.schedule.appointment import Slot
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import Spans

_SPANS = frozenset({"spans", "window"})
_LARGEST = 1 << 50


def makes_sense(body: Body, hospital: Hospital, now: float) -> bool:
    return all(_sound(name, value, hospital, now) for name, value in body.__dict__.items())


def _sound(name: str, value: Any, hospital: Hospital, now: float) -> bool:
    kind = type(value)
    if kind is str or value is None:
        return True
    if kind is Slot:
        return plausible(value, hospital, now)
    if kind is int or kind is float:
        return math.isfinite(value) and abs(value) < _LARGEST
    if name in _SPANS:
        return _in_order(value, now - limits.HISTORY_SECONDS, now + 2 * limits.FUTURE_SECONDS)
    if kind is tuple or kind is dict:
        return all(_sound("", item, hospital, now) for item in (value.values() if kind is dict else value))
    return all(_sound(field, getattr(value, field), hospital, now) for field in _fields_of(kind))


def _in_order(spans: Spans, first: float, last: float) -> bool:
    for start, end in spans:
        if not first <= start < end <= last:
            return False
        first = end
    return True


@cache
def _fields_of(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind)) if is_dataclass(kind) else ()
