"""A patient's agent cancels appointments.

A cancellation is stored before anything else, and then tried until it commits. So it is never lost because a
department is down or another deal is open.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sooner.agents.live.patient.agent import Intent, LivePatient
from sooner.agents.live.patient.plans import later_steps
from sooner.agents.live.referrals import author_of, sees
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Refused, Reply
from sooner.protocols.requests import Cancel, Cancelled, NotBooked, NotFound
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason


class Canceller:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        self._authors = agent.table("cancelled by", str)
        agent.serve(Cancel, self._on_cancel)
        agent.on_start.append(self._resume)

    def cancel(self, ids: Sequence[str], by: str) -> Task[bool]:
        """Store the cancellations, wait a little, and say whether they have been carried out."""
        agent = self.agent
        if new := [id for id in ids if id in agent.appointments and id not in agent.cancelling]:
            agent.cancelling.update(dict.fromkeys(new, True))
            self._authors.update(dict.fromkeys(new, by))
            agent.run(self._carry_out(new))
        deadline, tries = agent.now + 2 * agent.timeout, 0
        while any(id in agent.appointments for id in ids) and agent.now < deadline:
            yield from agent.back_off(tries := tries + 1, longest=0.1)
        return not any(id in agent.appointments for id in ids)

    def _on_cancel(self, message: Message, cancel: Cancel) -> Task[Reply]:
        agent, id = self.agent, cancel.appointment
        if not (yield from agent.knows(id)):
            return Refused(reason=Reason.BUSY)
        named = agent.appointments.get(id) or agent.gone.get(id)
        if named is None or not sees(message.sender, named.slot, agent.hospital):
            return NotFound()
        later = self._later(named) if cancel.later_steps else []
        if any(a.link and a.id in agent.appointments for a in (named, *later)):
            return Refused(reason=Reason.LINKED)
        if named.is_over and id in agent.appointments and id not in agent.cancelling:
            return NotBooked(reason=Reason.ATTENDED)
        if not all(sees(message.sender, a.slot, agent.hospital) for a in later):
            return NotBooked(reason=Reason.SITE)
        done = yield from self.cancel([a.id for a in (named, *later)], author_of(message.sender, cancel))
        first, *rest = (agent.gone.get(a.id, a) for a in (named, *later))
        return Cancelled(appointment=first, later=tuple(rest), done=done)

    def _later(self, named: Appointment) -> list[Appointment]:
        """Those still to come. The named one may be cancelled already, if the request is a repeat."""
        diary = self.agent.diary_of(list({**self.agent.appointments, named.id: named}.values()))
        later = (diary.appointments[id] for id in later_steps(diary, named.id))
        return [a for a in later if not a.attendance and diary.end(a.id) > self.agent.now]

    def _carry_out(self, ids: Sequence[str]) -> Task[None]:
        """Keep at it, however long a resource is away."""
        agent, tries = self.agent, 0
        while self._standing(ids):
            if (yield from agent.unheld()) and (standing := self._standing(ids)):
                moves = tuple(Move.of(booking_of(appointment), None) for appointment in standing)
                kept, by = list(_kept_in_place(agent.diary, standing)), self._authors.get(standing[0].id, "")
                if (yield from agent.settle(Intent("cancellation", moves, agent.diary, kept, by=by))) is Reason.STALE:
                    yield from agent.recall()
            if self._standing(ids):
                yield from agent.back_off(tries := tries + 1, longest=8)
        for id in ids:
            del agent.cancelling[id]
            self._authors.pop(id, None)

    def _standing(self, ids: Sequence[str]) -> list[Appointment]:
        return [self.agent.appointments[id] for id in ids if id in self.agent.appointments]

    def _resume(self) -> None:
        for id in list(self.agent.cancelling):
            self.agent.run(self._carry_out([id]))


def _kept_in_place(diary: Diary, cancelled: Sequence[Appointment]) -> Iterator[Appointment]:
    """The steps that waited for a cancelled one keep their times, since it may well be booked again before them.

    That holds where the plan is a stated one. Rows that only share a patient are free to come forward.
    """
    ids = {appointment.id for appointment in cancelled}
    stated = (a for a in cancelled if a.plan or a.step is not None)
    for id in dict.fromkeys(later for a in stated for later in later_steps(diary, a.id)):
        if id not in ids and not diary.appointments[id].keep_time:
            yield replace(diary.appointments[id], keep_time=True)
