"""A patient's agent finds new slots when a resource closes, or says beforehand which it would find.

Nobody is asked first, since the old slot is gone either way. So a rebooking stays close to what was agreed: it keeps a
resource that a person chose, and the rhythm of a series, and comes earlier only for those who accept any move.
"""

from collections.abc import Mapping

from sooner.agents.live.patient.agent import Intent, LivePatient
from sooner.agents.live.patient.replanning import Replanning
from sooner.agents.live.patient.search import NoSlotError, Search
from sooner.agents.live.referrals import sees
from sooner.agents.live.rhythm import minute_of
from sooner.agents.tasks import Task
from sooner.protocols.closures import FATES, AskRebooking, Rebooking
from sooner.protocols.message import Message, Reply, name_of
from sooner.protocols.requests import Done, NotBooked, NotFound
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Move
from sooner.protocols.waking import Displace
from sooner.schedule.appointment import Slot
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason


class Rebooker:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Displace, self._on_displace)
        agent.serve(AskRebooking, self._on_ask_rebooking)

    def _on_displace(self, message: Message, displace: Displace) -> Task[Reply]:
        agent, id, closed = self.agent, displace.appointment, name_of(message.sender)
        if closed not in displace.slot.resources:
            return NotBooked(reason=Reason.STALE)
        if not (yield from agent.unheld()) or id in agent.cancelling:
            return NotBooked(reason=Reason.BUSY)
        diary, search = agent.diary, Search(agent, stays_at=closed if displace.same_resource else None)
        if diary.slots.get(id) != displace.slot:
            yield from agent.recall()
            return NotBooked(reason=Reason.STALE)
        try:
            moves = yield from self._moves(search, diary, id)
        except NoSlotError as error:
            search.give_up()
            return NotBooked(reason=error.reason)
        if not moves or moves[0].appointment != id:
            return NotBooked(reason=Reason.STALE)  # the slot is open again
        reason = yield from agent.settle(Intent("closure", moves, diary, by=displace.by), closed)
        if reason is None:
            return Done()
        final = reason in (Reason.NO_ANSWER, Reason.LINKED, Reason.NOT_WRITTEN)
        return NotBooked(reason=reason if final else Reason.BUSY)

    def _on_ask_rebooking(self, message: Message, request: AskRebooking) -> Task[Reply]:
        agent, id = self.agent, request.appointment
        if not may_see(message.sender, request.resource, agent.hospital):
            return NotFound()
        if id not in agent.appointments or id in agent.cancelling:
            return Rebooking(fate="cancelled")
        if request.resource not in agent.appointments[id].slot.resources:
            return Rebooking(fate="pending")
        moved = {move.appointment: move.new for move in request.moved if move.new}
        diary = agent.diary_of([a.moved_to(moved[a.id]) if a.id in moved else a for a in agent.appointments.values()])
        stays_at = request.resource if request.same_resource else None
        search = Search(agent, closing=(request.resource, request.span), taken=request.taken, stays_at=stays_at)
        try:
            moves = yield from self._moves(search, diary, id)
        except NoSlotError as error:
            return Rebooking(fate=FATES.get(error.reason, "pending"))
        visible = (m for m in moves if m.old and sees(message.sender, m.old, agent.hospital))
        return Rebooking(fate="rebooked", moves=tuple(visible))

    def _moves(self, search: Search, diary: Diary, id: str) -> Task[tuple[Move, ...]]:
        if (reason := diary.fixed(id)) in (Reason.PINNED, Reason.ATTENDED, Reason.LINKED):
            raise NoSlotError(reason or Reason.PINNED)
        if diary.patient.consent == "never":
            raise NoSlotError(Reason.OPTED_OUT)
        slots = yield from (self._visit(search, diary, id) if id in diary.series else self._step(search, diary, id))
        if any(_out_of_order(diary, other) for other in slots):
            raise NoSlotError(Reason.SERIES)
        return tuple(Move.of(booking_of(diary.appointments[other]), slot) for other, slot in slots.items())

    def _step(self, search: Search, diary: Diary, id: str) -> Task[Mapping[str, Slot]]:
        """Alone if there is a slot before the plan's next step. Else the steps that must follow it move too."""
        try:
            alone = Replanning(search, diary, id, with_later_steps=False)
            return (
                yield from alone.follow((yield from search.offers(alone.wanted(id), self._first(diary, id))).slots[0])
            )
        except NoSlotError as error:
            together = Replanning(search, diary, id, with_later_steps=True)
            if error.reason is not Reason.NO_SLOT or not together.followers:
                raise
        offer = yield from search.offers(together.wanted(id), self._first(diary, id))
        return (yield from together.follow(offer.slots[0]))

    def _visit(self, search: Search, diary: Diary, id: str) -> Task[Mapping[str, Slot]]:
        """On its own day if it can. If it falls later, the rest shift too, so that no gap grows shorter."""
        clock, start = diary.clock, diary.slots[id].start
        first = max(self._first(diary, id), clock.midnight(clock.day(start)))
        together = Replanning(search, diary, id, with_later_steps=True)
        offer = yield from search.offers(together.wanted(id), first, near=minute_of(start, clock))
        return (yield from together.follow(offer.slots[0]))

    def _first(self, diary: Diary, id: str) -> int:
        """No earlier than before, unless the patient accepts any move, nobody chose the time, and there is notice."""
        clock, start = self.agent.clock, diary.slots[id].start
        if diary.patient.consent != "auto" or diary.appointments[id].keep_time:
            return start
        days = 0 if diary.patient.short_notice else diary.rules.notice_days
        return min(start, clock.midnight(clock.day(int(self.agent.now)) + days))


def _out_of_order(diary: Diary, id: str) -> bool:
    """Work done alone can leave a series so. It then has no rhythm to keep, and a person must choose."""
    visits = [diary.appointments[other] for other in diary.series.get(id, ())]
    return any(a.step and b.step and a.step < b.step and a.slot.start > b.slot.start for a in visits for b in visits)
