"""Between a process and the broker. None of these reaches an agent or the trace.

On a live site each new connection begins with an empty frame, and then: `Welcome`, `Hello`, `Admitted`.
"""

from dataclasses import dataclass

from sooner.protocols.message import Body, Reply

PATIENTS = "patients"
"""The address of the daemon that starts patient agents."""

MOST_BYTES = 16 << 20
"""In one message. A connection that sends more is closed."""
HEARTBEAT_SECONDS = 1.5
SILENCE_SECONDS = 6.0
"""Either end takes a connection for dead once it has heard nothing for this long."""


class Welcome(Body, kind="link.welcome"):
    """The broker knows of no agent behind this connection."""

    key: str = ""
    """The name of the key with which the connection was made."""


class Hello(Body, kind="link.hello"):
    """Agents that live behind this connection, besides any that it has named before."""

    addresses: tuple[str, ...]
    life: str = ""
    """The same on each connection that one process makes, so that it can take over from itself."""


class Admitted(Body, kind="link.admitted"):
    pass


class Denied(Body, kind="link.denied"):
    taken: bool
    """Whether another process serves one of the addresses. If not, this key may not serve it."""


class Heartbeat(Body, kind="link.heartbeat"):
    """The broker answers each with another."""

    trouble: str | None = None
    """What the operator should know about this process, such as a full disk."""
    lag_seconds: float | None = None
    """From the portal or a link: how far behind it is with its work."""


class Wake(Body, kind="link.wake"):
    """A message is waiting for a patient agent that is not running."""

    address: str


class Release(Body, kind="link.release"):
    """Asks the broker to route nothing more to this agent. The broker's echo follows the last thing that it did."""

    address: str


class Watch(Body, kind="link.watch"):
    """Asks for `Changed` for as long as this connection lasts."""


class Changed(Body, kind="link.changed"):
    """An appointment, an offer or who is connected may have changed. It says nothing of what."""


class AskRoster(Body, kind="link.ask-roster"):
    pass


@dataclass(frozen=True, slots=True)
class Trouble:
    part: str
    text: str


@dataclass(frozen=True, slots=True)
class Service:
    """The portal, or a link to a record system. The site works without them."""

    name: str
    """That of its key: `portal`, or `links/NAME`."""
    up: bool
    lag_seconds: float | None = None


class Roster(Reply, kind="link.roster"):
    present: tuple[str, ...]
    """The connected addresses, other than patients' and clients'."""
    patient_agents: int
    patient_processes: int
    troubles: tuple[Trouble, ...]
    routed: int
    refused: int
    dropped: int
    """These three count messages since the broker started."""
    services: tuple[Service, ...] = ()
