"""What goes into an agent and what comes out. A message is both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sooner.protocols.message import Message


@dataclass(frozen=True, slots=True)
class Started:
    """The first event of an agent's life, and of every life after a restart."""


@dataclass(frozen=True, slots=True)
class Command:
    """Something that the agent's own process wants of it, such as a client's request."""

    action: Callable[[], None]


@dataclass(frozen=True, slots=True)
class Timer:
    """As an effect: hand this back after `seconds`. Timers do not survive a restart."""

    key: int
    seconds: float


@dataclass(frozen=True, slots=True)
class Store:
    """Write these rows together, before any later effect. Keys are (table, key); None deletes."""

    rows: Mapping[tuple[str, str], object]


@dataclass(frozen=True, slots=True)
class Log:
    """A warning for the operator. It holds no patient details."""

    event: str
    fields: Mapping[str, str]


Event = Started | Command | Timer | Message
Effect = Store | Timer | Message | Log
