"""What goes into an agent and what comes out. A message is both."""

from collections.abc import Mapping
from dataclasses import dataclass

from sooner.protocols.message import Message


@dataclass(frozen=True, slots=True)
class Started:
    """The first event of an agent's life, and of every life after a restart."""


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


Event = Started | Timer | Message
Effect = Store | Timer | Message | Log
