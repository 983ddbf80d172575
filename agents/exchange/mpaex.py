"""MPAEX (Algorithm 2): a patient tries to swap its last appointment, with one holder after another."""

from collections.abc import Iterator

from sooner.agents.exchange.protocol import Protocol, Seeker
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


class _Swapper(Seeker):
    def __init__(self, agent: PatientAgent) -> None:
        super().__init__(agent)
        agent.on(Propose, self._on_propose)

    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        deals = 0
        while turn.plan in self.agent.diary.plans:
            last, *tied = self.agent.diary.last(turn.plan)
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
        window = diary.window(id, deadline=diary.end(id) - 1)

        def prospect(resource: str, after: tuple[int, str] | None) -> Task[Prospect]:
            request = AskProspect(appointment=id, slot=old, window=window, after=after)
            return ask(resource_address(resource), request, Prospect)

        prospects = []
        for resource in diary.resources(id) if window else ():
            prospects.append((yield from prospect(resource, None)))
        while offers := [(p.slot.start, index, p.slot, p.holder) for index, p in enumerate(prospects) if p.slot]:
            _, index, slot, holder = min(offers)
            moves = [Move.of(booking_of(diary.appointments[id]), slot)]
            if holder:
                moves.append(Move.of(holder, swapped := holder.slot.at(old.start, old.resource)))
            agreed = holder is None or (yield from self._agrees(holder, swapped))
            if agreed and (yield from self.settle(moves)).committed:
                return True
            prospects[index] = yield from prospect(slot.resource, (slot.start, holder.appointment if holder else ""))
        return False

    def _agrees(self, holder: Booking, slot: Slot) -> Task[bool]:
        proposal = Propose(appointment=holder.appointment, slot=slot)
        return (yield from ask(patient_address(holder.patient), proposal, Answer)).accepted

    def _on_propose(self, _: Message, proposal: Propose) -> Answer:
        reason = self.agent.objection_to({proposal.appointment: proposal.slot})
        return Answer(accepted=reason is None, reason=reason)


class _Prospector:
    def __init__(self, agent: ResourceAgent) -> None:
        self.agent = agent
        agent.on(AskProspect, self._on_ask)

    def _on_ask(self, _: Message, request: AskProspect) -> Prospect:
        after = request.after or (-FOREVER, "")
        for first, stop in request.window:
            for start in self.agent.calendar.starts(request.slot.seconds, max(first, after[0]), stop - 1):
                slot = request.slot.at(start, self.agent.name)
                for holder in self._holders(request, slot):
                    if (start, holder.appointment if holder else "") > after:
                        return Prospect(slot=slot, holder=holder)
        return Prospect()

    def _holders(self, request: AskProspect, slot: Slot) -> Iterator[Booking | None]:
        """None if the slot has room, and then each holder whose leaving would make room."""
        calendar, old = self.agent.calendar, request.slot
        if calendar.room(slot.start, slot.end, (request.appointment,)) > 0 and not self.agent.reserved(slot):
            yield None
        for holder in sorted(calendar.between(slot.start, slot.start), key=lambda booking: booking.appointment):
            coming = [(slot.start, slot.end)]
            if old.resource == slot.resource:
                coming.append((old.start, old.start + holder.slot.seconds))
            if holder.appointment != request.appointment and not calendar.objection(
                (request.appointment, holder.appointment), coming
            ):
                yield holder


PROTOCOL = Protocol(_Swapper, _Prospector)
