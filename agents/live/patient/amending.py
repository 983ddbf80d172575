"""What a client may see of a patient, and the changes that need no deal: pins, marks and the patient's wishes."""

from dataclasses import replace
from typing import Any

from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.live.referrals import author_of, is_week, sees
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Refused, Reply, role_of
from sooner.protocols.requests import AskRecord, Done, KeepTime, Mark, NotBooked, NotFound, Pin, Record, SetProfile
from sooner.schedule.appointment import Appointment
from sooner.schedule.rules import Reason
from sooner.schedule.spans import merged

_PORTAL_FIELDS = frozenset({"consent", "available", "short_notice"})


class Amender:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Pin, self._on_pin)
        agent.serve(KeepTime, self._on_keep_time)
        agent.serve(Mark, self._on_mark)
        agent.serve(SetProfile, self._on_set_profile)
        agent.serve(AskRecord, self._on_ask_record)

    def _on_pin(self, message: Message, pin: Pin) -> Task[Reply]:
        return self._amend(message.sender, pin, "pinned" if pin.pinned else "unpinned", pinned=pin.pinned)

    def _on_keep_time(self, message: Message, keep: KeepTime) -> Task[Reply]:
        return self._amend(message.sender, keep, "kept" if keep.keep else "released", keep_time=keep.keep)

    def _on_mark(self, message: Message, mark: Mark) -> Task[Reply]:
        return self._amend(message.sender, mark, mark.attendance or "unmarked", attendance=mark.attendance)

    def _amend(self, client: str, request: Pin | KeepTime | Mark, what: str, **term: Any) -> Task[Reply]:
        """Set or clear one term. While set, each of them keeps the appointment out of exchanges."""
        agent, id, fixes = self.agent, request.appointment, any(term.values())
        # A move that has had its yes would go ahead, and so break the promise that this makes.
        if not (yield from agent.knows(id)) or not (yield from agent.unheld()):
            return Refused(reason=Reason.BUSY)
        appointment = agent.appointments.get(id)
        if appointment is None or not self._visible(client, appointment):
            return NotFound()
        if appointment.link and isinstance(request, Mark):
            return Refused(reason=Reason.LINKED)
        if isinstance(request, Mark) and fixes and id in agent.cancelling:
            return NotBooked(reason=Reason.LOST)
        if (amended := replace(appointment, **term)) != appointment:
            agent.appointments[id] = amended
            agent.history.note(what, id, new=appointment.slot, by=author_of(client, request))
            agent.amended(eager=not fixes)
        if fixes:
            yield from agent.consents.review_offers()
        return Done()

    def _on_set_profile(self, message: Message, setting: SetProfile) -> Task[Reply]:
        agent, week = self.agent, setting.available
        if week is not None and not is_week(week):
            return Refused(reason=Reason.UNAVAILABLE)
        if role_of(message.sender) == "portal" and not _PORTAL_FIELDS.issuperset(setting.fields):
            return Refused(reason=Reason.ALTERED)
        if not (yield from agent.unheld()):
            return Refused(reason=Reason.BUSY)
        profile = replace(agent.stated, **{name: getattr(setting, name) for name in setting.fields})
        profile = replace(profile, busy=merged(profile.busy))
        if profile != agent.stated:
            agent.profile[agent.id] = profile
            agent.history.note("wishes", by=author_of(message.sender, setting))
            agent.eager = True
            agent.changed()
        if agent.appointments:
            yield from agent.consents.review_offers()
        return self._record(message.sender)

    def _on_ask_record(self, message: Message, request: AskRecord) -> Task[Reply]:
        if request.checked and not self.agent.checked and not self.agent.holds:
            yield from self.agent.recall()
        gone = (a for a in self.agent.gone.values() if request.cancelled and self._visible(message.sender, a))
        return self._record(message.sender).model_copy(update={"cancelled": tuple(gone)})

    def _record(self, client: str) -> Record:
        agent = self.agent
        mine = [appointment for appointment in agent.appointments.values() if self._visible(client, appointment)]
        profile = agent.stated if role_of(client) == "operator" else replace(agent.stated, busy=())
        pending = (need.appointment for id, need in agent.needs.items() if id not in agent.appointments)
        return Record(
            profile=profile,
            appointments=tuple(sorted(mine, key=lambda appointment: appointment.slot.start)),
            pending=tuple(a for a in pending if self._visible(client, a)),
            cancelling=tuple(appointment.id for appointment in mine if appointment.id in agent.cancelling),
        )

    def _visible(self, client: str, appointment: Appointment) -> bool:
        return sees(client, appointment.slot, self.agent.hospital)
