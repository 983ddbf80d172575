"""MPAEX (Algorithm 2): a patient tries to swap its last appointment, with one holder after another.

It keeps to the paper, proposal by proposal, so that it can stand beside `best` as a baseline. Only a slot's first
resource is asked. Any further ones have their say in the vote.
"""

from sooner.agents.exchange.protocol import PatientSide, Protocol, ResourceSide, must_move
from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask
from sooner.protocols.message import Message, patient_address, resource_address
from sooner.protocols.mpaex import Answer, AskProspect, Propose, Prospect
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn, TurnOver
from sooner.schedule.appointment import Slot
from sooner.schedule.book import booking_of
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER

_ANSWERS = {reason: Answer(accepted=reason is None, reason=reason) for reason in (None, *Reason)}


def _in_place_of(holder: Booking, slot: Slot) -> Slot:
    return holder.slot.at(slot.start, slot.resource)


class _Swapper(PatientSide):
    def __init__(self, agent: PatientAgent) -> None:
        super().__init__(agent)
        agent.on(Propose, self._on_propose)

    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        deals = 0
        while turn.plan in self.agent.diary.plans:
            last, *tied = must_move(self.agent.diary, turn.plan)
            if tied:
                # Moving one of two that end together gains nothing, and such swaps could go on for ever.
                return self.stuck(turn.plan, deals, Reason.TIED)
            if not (yield from self._exchange(last)):
                break
            deals += 1
        return self.stuck(turn.plan, deals)

    def _exchange(self, id: str) -> Task[bool]:
        """Ask every resource that would do for its earliest slot, and work through the slots in order of time."""
        diary = self.agent.diary
        old = diary.slots[id]
        window = diary.window(id, deadline=diary.gain_deadline(diary.appointments[id].plan))

        def prospect(resource: str, after: tuple[int, str] | None) -> Task[Prospect]:
            request = AskProspect(appointment=id, slot=old, window=window, after=after)
            return ask(resource_address(resource), request, Prospect)

        prospects = []
        for resource in diary.resources(id) if window else ():
            prospects.append((yield from prospect(resource, None)))
        while offers := [(p.slot.start, bool(p.holder), index, p.slot) for index, p in enumerate(prospects) if p.slot]:
            _, _, index, slot = min(offers)  # of equal starts, a free one disturbs nobody
            holder = prospects[index].holder
            if holder is None or (yield from self._propose(holder, old)).accepted:
                moves = [Move.of(booking_of(diary.appointments[id]), slot)]
                moves += [Move.of(holder, _in_place_of(holder, old))] if holder else []
                if (yield from self.settle(moves)).committed:
                    return True
            prospects[index] = yield from prospect(slot.resource, (slot.start, holder.appointment if holder else ""))
        return False

    def _propose(self, holder: Booking, old: Slot) -> Task[Answer]:
        proposal = Propose(appointment=holder.appointment, slot=_in_place_of(holder, old))
        return ask(patient_address(holder.patient), proposal, Answer)

    def _on_propose(self, _: Message, proposal: Propose) -> Answer:
        return _ANSWERS[self.agent.objection_to({proposal.appointment: proposal.slot})]


class _Prospector(ResourceSide):
    def __init__(self, agent: ResourceAgent) -> None:
        super().__init__(agent)
        agent.on(AskProspect, self._on_ask)

    def _on_ask(self, _: Message, request: AskProspect) -> Prospect:
        calendar, old = self.agent.calendar, request.slot
        tried_start, tried_holder = request.after or (-FOREVER, "")
        for first, stop in request.window:
            for start in calendar.starts(old.taken_seconds, max(first, tried_start), stop - 1):
                # At each start, room comes before the holders, and they come in the order of their ids.
                if start > tried_start and self._has_room(request, slot := old.at(start, self.agent.name)):
                    return Prospect(slot=slot)
                for id, holder in sorted(calendar.at(start).items()):
                    untried = start > tried_start or id > tried_holder
                    if (
                        untried
                        and holder.slot.resource == self.agent.name
                        and calendar.fits_swap(request.appointment, old, holder)
                    ):
                        return Prospect(slot=old.at(start, self.agent.name), holder=holder)
        return Prospect()

    def _has_room(self, request: AskProspect, slot: Slot) -> bool:
        room = self.agent.calendar.room(slot.start, slot.until, (request.appointment,))
        return room > 0 and not self.agent.reserved(slot)


PROTOCOL = Protocol(_Swapper, _Prospector)
