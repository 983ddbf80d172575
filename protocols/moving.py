"""Staff move an appointment to a time of their choosing."""

from dataclasses import dataclass

from sooner.protocols.message import Body, Reply
from sooner.protocols.requests import Change
from sooner.schedule.appointment import Appointment


@dataclass(frozen=True, slots=True)
class Rescheduling:
    """A move, all or nothing. It gives an instant or a day."""

    appointment: str
    at: int | None = None
    on: int | None = None
    """It takes the free slot of that day that is nearest to its present hour."""
    resource: str | None = None
    """A resource or a kind, or several joined by +. Each replaces the one of its kind."""
    with_later_steps: bool = False
    """Those that would be out of order move too, and the rest of a series follows in its rhythm."""
    sooner: bool = False
    """The new time may still be exchanged for an earlier one."""
    short_gap: bool = False
    """Two visits of a series may end up less than half its rhythm apart."""


class Reschedule(Change, kind="request.move"):
    routes = "operator desk -> patient"
    waits = 6
    rescheduling: Rescheduling
    ticket: str
    """The request id's stem and the attempt, joined by a slash."""


class Rescheduled(Reply, kind="request.moved"):
    routes = "patient -> operator desk"
    appointments: tuple[Appointment, ...]
    """The one that was named, and then the later steps that moved with it."""


class AskMoveChoices(Body, kind="request.ask-move-choices"):
    """The slots that it could move to, from the instant or day given. It holds nothing."""

    routes = "operator desk -> patient"
    read_only = True
    waits = 3
    rescheduling: Rescheduling
    most: int
