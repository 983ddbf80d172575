"""Between a process and the broker. None of these reaches an agent or the trace.

On a live site each new connection begins with an empty frame, and then: `Welcome`, `Hello`, `Admitted`.
"""

from dataclasses import dataclass

from pydantic import FiniteFloat

from sooner.protocols.message import Body, Reply

PATIENTS = "patients"
"""The address of the daemon that starts patient agents."""

MOST_BYTES = 16 << 20
"""In one message. A connection that sends more is closed."""
HEARTBEAT_SECONDS = 1.5
SILENCE_SECONDS = 6.0
"""Either end takes a connection for dead once it has heard nothing for this long."""
DOZING = 10
"""Both are so many times longer for a process whose agents have nothing to do. There may be hundreds of those."""
CLOCK_SECONDS = 300.0
"""Clocks that differ by no more than this are in step."""
LONGEST_PAUSE_DAYS = 30
"""A site that seems to have stood still for longer may have a wrong clock, and waits for an operator's word."""


def in_step(one: float, other: float) -> bool:
    return abs(one - other) <= CLOCK_SECONDS


@dataclass(frozen=True, slots=True)
class Place:
    """Which copy of a part's folder a daemon runs on."""

    host: str
    path: str
    stamp: str
    """Of the folder's key file. It survives the renaming of the folder, and no copy has it."""
    claim: str = ""
    """An operator's word, good for one use, that this copy is to take over."""
    epoch: int = 0
    """With a shared store, the number of this hub's turn. The store then decides who is active, and not the place."""

    def is_same(self, other: "Place") -> bool:
        return self.host == other.host and (self.path == other.path or self.stamp == other.stamp)

    def __str__(self) -> str:
        return f"{self.host}:{self.path}"


class Welcome(Body, kind="link.welcome"):
    """The broker knows of no agent behind this connection."""

    key: str = ""
    """The name of the key with which the connection was made."""


class Hello(Body, kind="link.hello"):
    """Agents that live behind this connection, besides any that it has named before."""

    addresses: tuple[str, ...]
    life: str = ""
    """The same on each connection that one process makes, so that it can take over from itself."""
    clock: FiniteFloat | None = None
    place: Place | None = None


class Admitted(Body, kind="link.admitted"):
    clock: FiniteFloat | None = None
    """As in the broker's `Heartbeat`."""


class Denied(Body, kind="link.denied"):
    taken: bool
    """Whether another process serves one of the addresses. If not, this key may not serve it, or else:"""
    why: str | None = None
    """What is wrong with the daemon's clock or its folder. It is empty while the broker has yet to make up its mind."""


class Heartbeat(Body, kind="link.heartbeat"):
    """The broker answers each with another."""

    trouble: str | None = None
    """What the operator should know about this process, such as a full disk."""
    clock: FiniteFloat | None = None
    """The sender's. The broker gives its own only to a daemon that may act, and agents act only while it is in step."""
    lag_seconds: FiniteFloat | None = None
    """From the portal or a link: how far behind it is with its work."""
    dozing: bool = False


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


class AcceptClock(Body, kind="link.accept-clock"):
    """The operator's word that the broker's clock is right, however far it is from when the site last ran."""


class EraseTrace(Body, kind="link.erase-trace"):
    """The operator has erased a patient. The `Roster` that answers says how much is still to do."""

    mark: str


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
    silent: tuple[str, ...] = ()
    """Addresses that are not present, though their hosts, or the broker's, may only be busy."""
    outdated: tuple[str, ...] = ()
    """The parts that speak an older version of the wire."""
    standbys: int | None = None
    """How many brokers wait to take over. None on a site without a shared store."""
    erasing: int = 0
    """How many erased patients the trace may still name."""
