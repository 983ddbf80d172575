"""Whether a well-typed message from another agent could be meant. An absurd range would tie a calendar up."""

import math
from typing import Any

from sooner.agents.live import limits
from sooner.agents.live.referrals import plausible
from sooner.protocols.message import Body
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans

_SPANS = frozenset({"spans", "window"})
_HARMLESS = frozenset({str, bool, type(None), Reason})
_LARGEST = 1 << 50


def makes_sense(body: Body, hospital: Hospital, now: float) -> bool:
    for name, value in body.__dict__.items():
        if type(value) not in _HARMLESS and not _sound(name, value, hospital, now):
            return False
    return True


def _sound(name: str, value: Any, hospital: Hospital, now: float) -> bool:
    kind = type(value)
    if kind in _HARMLESS:
        return True
    if kind is Move:
        slots = (value.old is None or plausible(value.old, hospital, now)) and (
            value.new is None or plausible(value.new, hospital, now)
        )
        return slots and abs(value.due or 0) < _LARGEST
    if kind is Slot:
        return plausible(value, hospital, now)
    if kind is int or kind is float:
        return math.isfinite(value) and abs(value) < _LARGEST
    if name in _SPANS and kind is tuple:
        return _in_order(value, now - limits.HISTORY_SECONDS, now + 2 * limits.FUTURE_SECONDS)
    if kind is tuple or kind is dict:
        return all(_sound("", item, hospital, now) for item in (value.values() if kind is dict else value))
    return all(
        _sound(field, getattr(value, field), hospital, now) for field in getattr(kind, "__dataclass_fields__", ())
    )


def _in_order(spans: Spans, first: float, last: float) -> bool:
    for start, end in spans:
        if not first <= start < end <= last:
            return False
        first = end
    return True
