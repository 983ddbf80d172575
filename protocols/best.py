"""`best`: whole plans moved at once, along chains that resources find among their patients' windows."""

from dataclasses import dataclass

from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans


@dataclass(frozen=True, slots=True)
class Window:
    """The starts that a patient would accept for an appointment, and never why."""

    appointment: str
    spans: Spans
    elsewhere: tuple[str, ...] = ()
    """Other resources at which it would accept them."""


class Windows(Body, kind="best.windows"):
    windows: tuple[Window, ...]


@dataclass(frozen=True, slots=True)
class Want:
    appointment: str
    slot: Slot
    spans: Spans
    likely: int = 0
    """Starts from here on are the likeliest to be of use."""
    most: int = 16
    """About how many starts to list from the beginning, and how many to spread over the rest."""


class Ask(Body, kind="best.ask"):
    """Which of these starts could the resource clear?"""

    routes = "patient -> resource"
    wants: tuple[Want, ...]
    plan: tuple[str, ...]
    """The plan's appointments at this resource. They stay out of chains, and their slots may come free."""


class Options(Reply, kind="best.options"):
    """For each want, pairs of a start and the number of patients who would give way."""

    routes = "resource -> patient"
    starts: tuple[tuple[tuple[int, int], ...], ...]


class Propose(Body, kind="best.propose"):
    """The patient's own moves. The coordinator gathers the chains behind them and settles the lot."""

    routes = "patient -> resource"
    waits = 4

    moves: tuple[Move, ...]
    staying: tuple[str, ...]
    """The plan's other appointments, which no chain may move."""


class Outcome(Reply, kind="best.outcome"):
    routes = "resource -> patient"
    committed: bool
    blocked: str | None = None
    """The proposer's appointment whose slot could not be had."""
    reason: Reason | None = None


class Clear(Body, kind="best.clear"):
    routes = "resource -> resource"
    moves: tuple[Move, ...]
    staying: tuple[str, ...]


class Cleared(Reply, kind="best.cleared"):
    routes = "resource -> resource"
    chains: dict[str, tuple[Move, ...]]
    """For each of the proposer's appointments, the moves that make room for it."""
    blocked: str | None = None
