"""What a protocol must provide: a side for patients and a side for resources.

A protocol only finds deals. The settlement commits them, and a chair or a live site decides whose turn it is. So the
same two sides serve a whole book and a live site, and a mistake in them cannot make anyone worse off.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from sooner.agents.machine import AgentConfig
from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask
from sooner.protocols.best import Window
from sooner.protocols.message import Message, resource_address
from sooner.protocols.settlement import Move, Purpose, Settle, Settled
from sooner.protocols.turns import Turn, TurnOver, Wishes
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Diary
from sooner.schedule.hospital import Order
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans

_FINAL = {
    *(Reason.PINNED, Reason.CHOSEN, Reason.ATTENDED, Reason.LINKED, Reason.OPTED_OUT, Reason.MOVE_CAP, Reason.GROUPED),
    *(Reason.NOTICE, Reason.EARLIEST, Reason.REFERRED, Reason.ADVANCE),
}
"""No deal among others lifts these, so a plan that they hold back needs no further turn."""


def must_move(diary: Diary, plan: str) -> list[str]:
    """The appointments that end too late for the plan to gain enough. Without a least gain, its last ones."""
    deadline = diary.gain_deadline(plan)
    return [id for id in diary.plans[plan].order if diary.end(id) > deadline]


class PatientSide(ABC):
    """A patient's side of a protocol."""

    default_order: ClassVar[Order] = "arrival"

    def __init__(self, agent: PatientAgent) -> None:
        self.agent = agent
        self.settings = agent.config.hospital.exchange
        agent.serve(Turn, self._on_turn)

    @abstractmethod
    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        """Try to finish the plan sooner. Return only once every deal that was begun has ended."""

    def wishes(self, workloads: Mapping[str, float]) -> list[tuple[int, float, str]]:
        order = self.settings.order or self.default_order
        return [(0, self.priority(plan, order, workloads), plan) for plan in self.agent.diary.plans]

    def begin(self, workloads: Mapping[str, float]) -> Wishes:
        """A run over a whole book begins."""
        return Wishes(turns=tuple(self.wishes(workloads)), quotes=self.quotes())

    def quotes(self) -> bool:
        """Whether it heeds `Turn.at_least`, so that the chair can ask many plans at once what they could gain."""
        return False

    def priority(self, plan: str, order: Order, workloads: Mapping[str, float]) -> float:
        """The lowest goes first."""
        diary = self.agent.diary
        slots = [diary.slots[id] for id in diary.plans[plan].order]
        if order == "lightest":
            # Squared, so that the bottleneck outweighs several quiet resources.
            return sum((slot.seconds or DAY_SECONDS) * workloads.get(slot.resource, 0) ** 2 for slot in slots)
        referred = diary.referred(plan)
        if order == "arrival":
            return referred or 0
        return (min(slot.start for slot in slots) if referred is None else referred) - diary.completions[plan]

    def settle(self, moves: list[Move], purpose: Purpose = "exchange", *, must_gain: bool = True) -> Task[Settled]:
        """Have the resource of the first move's new slot coordinate the deal."""
        resource = next(slot.resource for slot in (moves[0].new, moves[0].old) if slot)
        gainer = self.agent.id if must_gain and purpose == "exchange" else None
        settle = Settle(purpose=purpose, moves=tuple(moves), gainer=gainer)
        return (yield from ask(resource_address(resource), settle, Settled))

    def stuck(self, plan: str, deals: int, otherwise: Reason = Reason.NO_SLOT) -> TurnOver:
        """End a turn, saying what holds the plan's last appointment back."""
        obstacle = self.obstacle(plan) or otherwise
        return TurnOver(deals=deals, obstacle=obstacle, again=obstacle not in _FINAL)

    def obstacle(self, plan: str) -> Reason | None:
        """The rule that holds the plan's last appointment back, if any does."""
        diary = self.agent.diary
        first = None
        for reason in map(diary.hindrance, diary.last(plan) if plan in diary.plans else ()):
            if reason in _FINAL:
                return reason
            first = first or reason
        return first

    def _on_turn(self, _: Message, turn: Turn) -> Task[TurnOver]:
        return self.take_turn(turn)


@dataclass(slots=True)
class Progress:
    """How far a run over a whole book has come."""

    round: int = 0
    turn: int = 0
    turns: int = 0
    deals: int = 0

    def begin_round(self, turns: int) -> None:
        self.round += 1
        self.turn, self.turns = 0, turns


@dataclass(frozen=True)
class HeadStart:
    """What is known once a protocol has made most of its deals before the turns."""

    stuck: Mapping[tuple[str, int], str]
    """By patient and position in their wishes, the plans that need no turn, each with the appointment that is stuck."""
    dropped: int
    """How many deals that were counted on have not been made."""


class ResourceSide:
    """A resource's side of a protocol. It adds its handlers to the agent, and may heed these hooks of a live site."""

    def __init__(self, agent: ResourceAgent) -> None:
        self.agent = agent

    def window_changed(self, booking: Booking, window: Window) -> None:
        """The booking has just come, or its patient has said anew which starts would do for it."""

    def could_clear(self, booking: Booking, spans: Spans) -> bool:
        """Whether a turn might get this appointment one of these starts here. A no spares the turn."""
        return True

    def calendar_replaced(self) -> None:
        """`agent.calendar` is a new object. `window_changed` follows for each coming booking."""


@dataclass(frozen=True)
class Protocol:
    """What an entry point in the group `sooner.protocols` names. Each callable adds one side to an agent."""

    seeker: Callable[[PatientAgent], PatientSide]
    keeper: Callable[[ResourceAgent], object]
    """A `ResourceSide`, or a plain function that adds handlers."""
    before_turns: Callable[[AgentConfig, Sequence[str], Sequence[Wishes], Progress], Task[HeadStart | None]] | None = (
        None
    )
    """Over a whole book, what the chair does first. It is given the resources' names and the patients' wishes, and
    returns None if it has left the work to the turns.
    """

    def patient_side(self, agent: PatientAgent) -> PatientSide:
        return self.seeker(agent)

    def resource_side(self, agent: ResourceAgent) -> ResourceSide:
        side = self.keeper(agent)
        return side if isinstance(side, ResourceSide) else ResourceSide(agent)


Seeker = PatientSide
"""The name that protocols written for earlier releases import."""
