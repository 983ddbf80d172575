"""Where a patient's agent looked for an earlier start during one turn, and what it found.

Each protocol's messages say this for themselves (see protocols/explaining.py), so none is named here.
"""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from sooner.broker.traces.storing.reader import Row, Trace
from sooner.protocols.explaining import Asked, Search, SlotRequest
from sooner.protocols.message import Body
from sooner.protocols.wire import WireError, body_of, class_of
from sooner.schedule.appointment import Appointment

B = TypeVar("B", bound=Body)


def body_in(row: Row) -> Body | None:
    """None if it is malformed, or of a protocol that is not installed here."""
    try:
        return body_of(row.kind, row.packed)
    except WireError:
        return None


def kinds_in(trace: Trace, family: type[B]) -> dict[str, type[B]]:
    """The kinds of message in this trace whose classes derive from `family`."""
    found, kind = {}, ""
    while row := trace.first("kind > ? ORDER BY kind", kind):
        kind = row.kind
        if (body := class_of(kind)) and issubclass(body, family):
            found[kind] = body
    return found


def with_answers(rows: Iterable[Row]) -> list[Asked]:
    bodies = [(row, body) for row in rows if (body := body_in(row))]
    answers = {(row.cause, row.recipient): body for row, body in bodies}
    return [Asked(row.recipient, body, answers.get((row.id, row.sender))) for row, body in bodies]


def searches_for(turn: Sequence[Asked], appointment: Appointment) -> list[Search]:
    """The last search at each resource, among the messages of a turn that made no deal."""
    searches: dict[str, Search] = {}
    for asked in turn:
        for search in asked.body.searches(appointment, asked, turn) if isinstance(asked.body, SlotRequest) else ():
            if not search.offered and (earlier := searches.get(search.resource)) and earlier.offered:
                search = search._replace(offered=earlier.offered, narrowed=True)
            searches[search.resource] = search
    start = appointment.slot.start
    return [s for s in searches.values() if s.offered or s.wasted or (s.spans and s.spans[0][0] < start)]
