"""First booking (Algorithm 1): ask each resource for a slot until one does not clash, then book them all together.

Experiments use it to make a paper's first schedule through the agents. A live site has its own booking.
"""

from collections.abc import Mapping

from sooner.agents.exchange.protocol import PatientSide, Protocol
from sooner.agents.patient import Need
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask
from sooner.protocols.booking import AskSlot, SlotOffer
from sooner.protocols.message import Message, resource_address
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn, TurnOver
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason
from sooner.schedule.spans import covers

HORIZON_SECONDS = 731 * DAY_SECONDS
"""How far ahead a first booking looks."""


def find_slot(diary: Diary, need: Need, placed: Mapping[str, Slot]) -> Task[Slot | None]:
    """A free slot for one need, given where the patient's other appointments stand. `diary` includes the need."""
    id, wanted = need.appointment.id, need.appointment.slot
    first, last = wanted.start, wanted.start + HORIZON_SECONDS
    earlier_steps = {link.first: placed[link.first] for link in diary.ties(id).after if link.first in placed}
    window = diary.booking_window(id, earlier_steps, first, last)
    clear = diary.booking_window(id, placed, first, last)
    declined: tuple[int, ...] = ()
    while True:
        request = AskSlot(seconds=wanted.seconds, window=window, declined=declined, random_before=need.random_before)
        offer = yield from ask(resource_address(wanted.resource), request, SlotOffer)
        if offer.slot is None or covers(clear, offer.slot.start):
            return offer.slot
        declined += (offer.slot.start,)


class _Booker(PatientSide):
    def wishes(self, workloads: Mapping[str, float]) -> list[tuple[int, float, str]]:
        arrivals = {need.appointment.plan: need.appointment.referred or 0 for need in self.agent.needs.values()}
        return [(0, arrived, plan) for plan, arrived in arrivals.items()]

    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        agent = self.agent
        needs = {id: need for id, need in agent.needs.items() if need.appointment.plan == turn.plan}
        if not needs:
            return TurnOver(again=False)
        diary = agent.diary_of([*agent.appointments.values(), *(need.appointment for need in needs.values())])
        placed, moves = dict(agent.diary.slots), []
        for id in diary.plans[turn.plan].order:
            if id in needs:
                slot = yield from find_slot(diary, needs[id], placed)
                if slot is None:
                    return TurnOver(obstacle=Reason.FULL, again=False)
                placed[id] = slot
                moves.append(Move(id, agent.id, None, slot, needs[id].appointment.urgency, needs[id].appointment.due))
        settled = yield from self.settle(moves, "booking")
        return TurnOver(deals=int(settled.committed), obstacle=settled.reason, again=False)


class SlotGiver:
    def __init__(self, agent: ResourceAgent) -> None:
        self.agent = agent
        agent.on(AskSlot, self._on_ask)

    def _on_ask(self, _: Message, request: AskSlot) -> SlotOffer:
        calendar, seconds, held = self.agent.calendar, request.seconds, self.agent.held()
        drawn: list[Slot] = []
        for first, stop in request.window:
            for start in calendar.free(seconds, first, stop - 1):
                if start in request.declined or (held and calendar.room(start, start + seconds, (), held) <= 0):
                    continue
                slot = Slot(self.agent.name, start, start + seconds)
                if request.random_before is None or start >= request.random_before:
                    return SlotOffer(slot=self.agent.random.choice(drawn) if drawn else slot)
                drawn.append(slot)
        return SlotOffer(slot=self.agent.random.choice(drawn) if drawn else None)


PROTOCOL = Protocol(_Booker, SlotGiver)
