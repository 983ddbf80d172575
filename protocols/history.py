"""What has happened to one patient's appointments, and who did it."""

from dataclasses import dataclass

from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Slot


@dataclass(frozen=True, slots=True)
class Event:
    at: float
    what: str
    """A word for people, such as booked, moved, exchanged, rebooked, cancelled, pinned, arrived or wishes."""
    appointment: str | None = None
    old: Slot | None = None
    new: Slot | None = None
    """For a change that moves nothing, where the appointment stood."""
    by: str = ""
    """A login or a key's name. It is blank for what the agents do by themselves."""


class AskHistory(Body, kind="request.ask-history"):
    routes = "operator desk -> patient"
    read_only = True


class Events(Reply, kind="request.history"):
    routes = "patient -> operator desk"
    read_only = True
    events: tuple[Event, ...]
    """The oldest first."""
