"""What a protocol must provide, and the turn-taking that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask
from sooner.protocols.message import Message, resource_address
from sooner.protocols.settlement import Move, Purpose, Settle, Settled
from sooner.protocols.turns import Turn, TurnOver
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.hospital import Order
from sooner.schedule.rules import Reason

_FINAL = {Reason.PINNED, Reason.OPTED_OUT, Reason.NOTICE, Reason.MOVE_CAP, Reason.EARLIEST, Reason.REFERRED}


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

    def quotes(self) -> bool:
        """Whether it heeds `Turn.at_least`, so that the chair can let outstanding gains go first."""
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
        diary = self.agent.diary
        reasons = [
            reason for id in (diary.last(plan) if plan in diary.plans else ()) if (reason := diary.hindrance(id))
        ]
        final = next((reason for reason in reasons if reason in _FINAL), None)
        return TurnOver(deals=deals, obstacle=final or next(iter(reasons), otherwise), again=final is None)

    def _on_turn(self, _: Message, turn: Turn) -> Task[TurnOver]:
        return self.take_turn(turn)


@dataclass(frozen=True)
class Protocol:
    seeker: Callable[[PatientAgent], PatientSide]
    keeper: Callable[[ResourceAgent], object]
    """Adds a resource's side of the protocol to its agent."""


Seeker = PatientSide
"""The name that protocols written for earlier releases import."""
