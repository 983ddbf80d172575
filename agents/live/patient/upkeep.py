"""What a patient's agent does for the upkeep of the site: it checks work that was done alone, and erases itself."""

from sooner.agents.live.agent import digest_from
from sooner.agents.live.erasing import ask_for_purge
from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.tasks import Task
from sooner.protocols.conflicts import Review, Reviewed
from sooner.protocols.erasing import Erased, Forget
from sooner.protocols.message import Message, Refused, Reply
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason


class Upkeep:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Review, self._on_review)
        agent.serve(Forget, self._on_forget)

    def _on_review(self, _: Message, review: Review) -> Task[Reply]:
        agent = self.agent
        if not (yield from agent.recall()):
            return Refused(reason=Reason.BUSY)
        diary, since = agent.diary, int(agent.now) - DAY_SECONDS
        found = ((id, next(diary.breaches(id, diary.slots), None)) for id in review.appointments if id in diary.slots)
        breaches = {id: breach.reason for id, breach in found if breach}
        return Reviewed(breaches=breaches, standing=digest_from(since, diary.slots.items()), since=since)

    def _on_forget(self, _: Message, __: Forget) -> Task[Reply]:
        agent = self.agent
        # The ledger has the last word on what is still to come: the patient may have booked again just now.
        if not (yield from agent.recall()) or agent.holds:
            return Refused(reason=Reason.BUSY)
        if to_come := sum(a.end(a.slot, agent.clock) > agent.now for a in agent.appointments.values()):
            return Erased(known=True, to_come=to_come)
        known = any(agent.tables.values())
        for table in agent.tables.values():
            table.clear()
        ask_for_purge(agent)
        return Erased(known=known)
