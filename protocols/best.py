"""`best`: whole plans moved at once, along chains that resources find among their patients' windows.

These are the messages of its turns. Those of its rounds of prices are in prices.py.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sooner.protocols.explaining import Acceptance, Asked, Search, SlotRequest
from sooner.protocols.message import Body, Reply, name_of
from sooner.protocols.settlement import Move
from sooner.protocols.words import Dates, yes_or_no
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans
from sooner.schedule.wording import counted, listed


@dataclass(frozen=True, slots=True)
class Window:
    """The starts that a patient would accept for an appointment, and never why."""

    appointment: str
    spans: Spans
    elsewhere: tuple[str, ...] = ()
    """Other resources at which it would accept them."""
    asks: bool = False
    """A move would have to wait for the patient's answer, so chains avoid it where they can."""


class Windows(Acceptance, kind="best.windows"):
    """Over a whole book only. On a live site, windows travel in `wake.register`, which is repeated until heard."""

    windows: tuple[Window, ...]

    def caption(self, dates: Dates) -> str:
        return f"times it would accept for {listed([window.appointment for window in self.windows])}"

    def accepts(self, appointment: str) -> Spans | None:
        return next((window.spans for window in self.windows if window.appointment == appointment), None)


@dataclass(frozen=True, slots=True)
class Want:
    appointment: str
    slot: Slot
    spans: Spans
    likely: int = 0
    """Starts from here on are the likeliest to be of use."""
    most: int = 16
    """About how many starts to list from the beginning, and how many to spread over the rest."""
    daily: bool = False
    """List instead `most` starts on each day, those nearest its present hour: a series moves by whole days."""


class Ask(SlotRequest, kind="best.ask"):
    """Which of these starts could the resource clear?"""

    routes = "patient -> resource"
    wants: tuple[Want, ...]
    plan: tuple[str, ...]
    """The plan's appointments at this resource. They stay out of chains, and their slots may come free."""

    def caption(self, dates: Dates) -> str:
        if len(self.wants) > 1:
            return f"room for {listed([want.appointment for want in self.wants])}?"
        [want] = self.wants
        return f"room for {want.appointment} {dates.window(want.spans, want.slot.timed)}?"

    def searches(self, appointment: Appointment, asked: Asked, turn: Sequence[Asked]) -> Iterator[Search]:
        slot, resource = appointment.slot, name_of(asked.recipient)
        options = asked.answer.starts if isinstance(asked.answer, Options) else ()
        for want, starts in zip(self.wants, options, strict=False):
            if want.appointment == appointment.id:
                first = slot.resource if resource in slot.also else resource
                yield Search(resource, want.spans, tuple(slot.at(at, first) for at, _ in starts if at < slot.start))


class Options(Reply, kind="best.options"):
    """For each want, pairs of a start and the number of patients who would give way."""

    routes = "resource -> patient"
    starts: tuple[tuple[tuple[int, int], ...], ...]
    asked: tuple[tuple[int, ...], ...] = ()
    """For each of those pairs, how many of these patients must be asked first. Empty if nobody must."""

    def caption(self, dates: Dates) -> str:
        count = sum(map(len, self.starts))
        return f"{counted(count, 'start')} could be cleared" if count else "nothing can be cleared"


class Propose(Body, kind="best.propose"):
    """The patient's own moves. The coordinator gathers the chains behind them and settles the lot."""

    routes = "patient -> resource"
    waits = 4

    moves: tuple[Move, ...]
    staying: tuple[str, ...]
    """The plan's other appointments, which no chain may move."""

    def caption(self, dates: Dates) -> str:
        return dates.moves(self.moves)


class Outcome(Reply, kind="best.outcome"):
    routes = "resource -> patient"
    committed: bool
    blocked: str | None = None
    """The proposer's appointment whose slot could not be had."""
    reason: Reason | None = None

    def caption(self, dates: Dates) -> str:
        return yes_or_no(self.committed, self.reason, "done", "not done")

    def refused_for(self) -> str | None:
        return self.reason if self.reason is Reason.NO_SLOT else None


class Clear(Body, kind="best.clear"):
    routes = "resource -> resource"
    moves: tuple[Move, ...]
    staying: tuple[str, ...]

    def caption(self, dates: Dates) -> str:
        return f"make room: {dates.moves(self.moves)}"


class Cleared(Reply, kind="best.cleared"):
    routes = "resource -> resource"
    chains: dict[str, tuple[Move, ...]]
    """For each appointment that arrives at this resource, the moves that make room for it."""
    blocked: str | None = None

    def caption(self, dates: Dates) -> str:
        if self.blocked:
            return f"no room for {self.blocked}"
        moves = sum(map(len, self.chains.values()))
        return f"there is room after {counted(moves, 'more move')}" if moves else "there is room"
