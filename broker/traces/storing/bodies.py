"""A row as JSON. On the wire dates are numbers; here they are ISO 8601."""

import math
from typing import Any

from sooner.broker.traces.storing.reader import Row
from sooner.broker.traces.words import Dates
from sooner.schedule.spans import FOREVER

_INSTANTS = frozenset(
    (
        *("start", "end", "starts", "spans", "window", "slots", "closures", "busy", "declined", "after"),
        *("eps", "lps", "up_to", "referred", "earliest", "random_before", "flat_until", "gains_until", "promise"),
    )
)
_DAYS = frozenset(("due", "ends_on", "closed"))
_LARGEST_COUNT = 10_000
"""Lists of instants also hold small numbers: patients who would give way, or minutes after midnight."""
_DEEPEST = 32


def as_json(row: Row, dates: Dates) -> dict[str, Any]:
    return {
        "seq": row.seq,
        "id": row.id,
        "time": dates.iso(row.time, "milliseconds"),
        "sender": row.sender,
        "recipient": row.recipient,
        "kind": row.kind,
        "conversation": row.conversation,
        "cause": row.cause,
        "deal": row.deal,
        "body": _readable(row.fields(), "", dates, 0),
    }


def _readable(value: Any, field: str, dates: Dates, depth: int) -> Any:
    if depth > _DEEPEST:
        return "..."
    if isinstance(value, dict):
        if value.keys() >= {"resource", "start", "end"}:
            value = {key: item for key, item in value.items() if item or key not in ("also", "buffer")}
            if type(value["end"]) is int and value["start"] == value["end"]:
                day = dates.at(value["start"], timed=False)
                value |= {"start": day, "end": day}
        return {str(key): _readable(item, key, dates, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_readable(item, field, dates, depth + 1) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if type(value) in (int, float) and abs(value) > _LARGEST_COUNT:
        if field in _INSTANTS:
            return dates.iso(value) if abs(value) < FOREVER // 2 else "infinity" if value > 0 else "-infinity"
        if field in _DAYS:
            return dates.day(int(value))
    return value if value is None or isinstance(value, str | int | float) else repr(value)
