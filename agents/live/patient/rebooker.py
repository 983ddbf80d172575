"""A patient's agent finds new slots when a resource closes. This is the only way in which anyone ends up later."""

from sooner.agents.live.patient.agent import Intent, LivePatient
from sooner.agents.live.patient.search import NoSlotError, Search
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Reply, name_of
from sooner.protocols.requests import Done, NotBooked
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

    def _on_displace(self, message: Message, displace: Displace) -> Task[Reply]:
        agent, id = self.agent, displace.appointment
        if displace.slot.resource != name_of(message.sender):
            return NotBooked(reason=Reason.STALE)
        if not (yield from agent.unheld()) or id in agent.cancelling:
            return NotBooked(reason=Reason.BUSY)
        diary = agent.diary
        if diary.slots.get(id) != displace.slot:
            yield from agent.recall()
            return NotBooked(reason=Reason.STALE)
        if (reason := diary.fixed(id)) in (Reason.PINNED, Reason.OPTED_OUT):
            return NotBooked(reason=reason or Reason.PINNED)
        search = Search(agent)
        try:
            slots = yield from self._replan(search, diary, id)
        except NoSlotError as error:
            search.give_up()
            return NotBooked(reason=error.reason)
        moves = tuple(Move.of(booking_of(diary.appointments[other]), slot) for other, slot in slots.items())
        reason = yield from agent.settle(Intent("closure", moves, diary))
        return NotBooked(reason=Reason.NO_ANSWER if reason is Reason.NO_ANSWER else Reason.BUSY) if reason else Done()

    def _replan(self, search: Search, diary: Diary, id: str) -> Task[dict[str, Slot]]:
        """Alone if there is a slot before the plan's next step. Else the steps that must follow it move too."""
        order = diary.plans[diary.appointments[id].plan].order
        later = {id}
        for other in order:
            if any(link.first in later for link in diary.ties(other).after):
                later.add(other)
        followers = [other for other in order if other in later and other != id and self._may_follow(diary, other)]
        try:
            return {id: (yield from self._find(search, diary, id, dict(diary.slots), self._first(diary, id)))}
        except NoSlotError as error:
            if error.reason is not Reason.NO_SLOT or not followers:
                raise
        placed = {other: slot for other, slot in diary.slots.items() if other not in followers}
        placed[id] = yield from self._find(search, diary, id, placed, self._first(diary, id))
        for other in followers:
            slot = diary.slots[other]
            if next(diary.breaches(other, {**placed, other: slot}), None):
                slot = yield from self._find(search, diary, other, placed, slot.start)
            placed[other] = slot
        return {other: placed[other] for other in (id, *followers) if placed[other] != diary.slots[other]}

    def _may_follow(self, diary: Diary, id: str) -> bool:
        return diary.fixed(id) in (None, Reason.NOTICE, Reason.MOVE_CAP) and diary.slots[id].start >= self.agent.now

    def _first(self, diary: Diary, id: str) -> int:
        """No earlier than before, unless that leaves the patient due notice."""
        clock = self.agent.clock
        days = 0 if diary.patient.short_notice else diary.rules.notice_days
        return min(diary.slots[id].start, clock.midnight(clock.day(int(self.agent.now)) + days))

    def _find(self, search: Search, diary: Diary, id: str, placed: dict[str, Slot], first: int) -> Task[Slot]:
        lengths = dict.fromkeys([diary.slots[id].resource, *diary.resources(id)], diary.slots[id].seconds)
        return (yield from search.offers(diary, id, lengths, placed, first)).slots[0]
