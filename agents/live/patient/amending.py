"""What a client may see of a patient, and change: cancellations, pins and the profile."""

from dataclasses import replace

from sooner.agents.live.patient.agent import Intent, LivePatient
from sooner.agents.live.referrals import is_week
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Refused, Reply, role_of
from sooner.protocols.requests import AskRecord, Cancel, Cancelled, Done, NotFound, Pin, Record, SetProfile
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import booking_of
from sooner.schedule.rules import Reason
from sooner.schedule.spans import merged


class Amender:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Cancel, self._on_cancel)
        agent.serve(Pin, self._on_pin)
        agent.serve(SetProfile, self._on_set_profile)
        agent.serve(AskRecord, self._on_ask_record)
        agent.on_start.append(self._resume)

    def _on_cancel(self, message: Message, cancel: Cancel) -> Task[Reply]:
        agent, id = self.agent, cancel.appointment
        if not (yield from self._knows(id)):
            return Refused(reason=Reason.BUSY)
        appointment = agent.appointments.get(id) or agent.gone.get(id)
        if appointment is None or not self._visible(message.sender, appointment):
            return NotFound()
        if id in agent.appointments and id not in agent.cancelling:
            agent.cancelling[id] = True
            agent.run(self._cancel(id))
        deadline, tries = agent.now + 2 * agent.timeout, 0
        while id in agent.appointments and agent.now < deadline:
            yield from agent.back_off(tries := tries + 1, longest=0.1)
        return Cancelled(appointment=agent.gone.get(id, appointment), done=id not in agent.appointments)

    def _cancel(self, id: str) -> Task[None]:
        """Keep at it, however long the resource is away."""
        agent, tries = self.agent, 0
        while id in agent.appointments:
            if (yield from agent.unheld()) and id in agent.appointments:
                move = Move.of(booking_of(agent.appointments[id]), None)
                reason = yield from agent.settle(Intent("cancellation", (move,), agent.diary))
                if reason is Reason.STALE:
                    yield from agent.recall()
            if id in agent.appointments:
                yield from agent.back_off(tries := tries + 1, longest=8)
        del agent.cancelling[id]

    def _resume(self) -> None:
        for id in list(self.agent.cancelling):
            self.agent.run(self._cancel(id))

    def _on_pin(self, message: Message, pin: Pin) -> Task[Reply]:
        agent = self.agent
        # A move that has had its yes would go ahead, and so break the promise that the pin makes.
        if not (yield from self._knows(pin.appointment)) or not (yield from agent.unheld()):
            return Refused(reason=Reason.BUSY)
        appointment = agent.appointments.get(pin.appointment)
        if appointment is None or not self._visible(message.sender, appointment):
            return NotFound()
        if appointment.pinned != pin.pinned:
            agent.appointments[appointment.id] = replace(appointment, pinned=pin.pinned)
            agent.amended(eager=not pin.pinned)
        if pin.pinned:
            yield from agent.consents.review_offers()
        return Done()

    def _on_set_profile(self, message: Message, setting: SetProfile) -> Task[Reply]:
        agent, week = self.agent, setting.available
        if week is not None and not is_week(week):
            return Refused(reason=Reason.UNAVAILABLE)
        if not (yield from agent.unheld()):
            return Refused(reason=Reason.BUSY)
        profile = replace(agent.stated, **{name: getattr(setting, name) for name in setting.fields})
        profile = replace(profile, busy=merged(profile.busy))
        if profile != agent.stated:
            agent.profile[agent.id] = profile
            agent.eager = True
            agent.changed()
        if agent.appointments:
            yield from agent.consents.review_offers()
        return self._record(message.sender)

    def _on_ask_record(self, message: Message, request: AskRecord) -> Task[Reply]:
        if request.checked and not self.agent.checked and not self.agent.holds:
            yield from self.agent.recall()
        return self._record(message.sender)

    def _knows(self, id: str) -> Task[bool]:
        """Whether the agent can speak for this id. The office has named it, so if it is unknown, something is amiss."""
        return id in self.agent.appointments or (yield from self.agent.recall())

    def _record(self, client: str) -> Record:
        agent = self.agent
        mine = [appointment for appointment in agent.appointments.values() if self._visible(client, appointment)]
        profile = agent.stated if role_of(client) == "operator" else replace(agent.stated, busy=())
        return Record(
            profile=profile,
            appointments=tuple(sorted(mine, key=lambda appointment: appointment.slot.start)),
            pending=tuple(n.appointment for n in agent.needs.values() if self._visible(client, n.appointment)),
            cancelling=tuple(appointment.id for appointment in mine if appointment.id in agent.cancelling),
        )

    def _visible(self, client: str, appointment: Appointment) -> bool:
        return may_see(client, appointment.slot.resource, self.agent.hospital)
