"""Independent groups: deals that can each be carried out alone, whichever of the others are.

A scheduler phones through one group at a time, and any patient may say no. So no deal may lean on another. Each party
sees to that for itself, which makes it hold for every protocol:

- a slot that a deal leaves empty stays taken, since that deal may never happen;
- once a deal has moved an appointment, the rest of its plan stays put, and so does whatever could overlap it;
- a coordinator settles no deal of more than `max_group` patients, and none in which nobody must gain.
"""

from collections import Counter
from dataclasses import replace

from sooner.agents.coordinator import Coordinator, OpenDeal
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.party import Hold, Party
from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.protocols.message import Message
from sooner.protocols.settlement import Settle, Settled
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.calendar import Booking
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason


class _GroupDiary(Diary):
    grouped: set[str]

    def fixed(self, id: str) -> Reason | None:
        return Reason.GROUPED if id in self.grouped else super().fixed(id)


class GroupPatient(PatientAgent):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self._grouped: set[str] = set()

    def diary_of(self, appointments: list[Appointment]) -> Diary:
        patient = self.profile.get(self.id) or Patient(self.id)
        diary = _GroupDiary(patient, appointments, self.config.hospital, self.config.rules)
        diary.grouped = self._grouped
        return diary

    def apply(self, hold: Hold) -> None:
        diary = self.diary
        for id in (move.appointment for move in hold.moves):
            self._grouped.update(diary.plans[diary.appointments[id].plan].order, diary.series.get(id, ()))
            if diary.slots[id].timed:
                self._grouped.update(other for other, slot in diary.slots.items() if slot.timed)
        super().apply(hold)


class GroupCoordinator(Coordinator):
    def __init__(self, agent: Party) -> None:
        super().__init__(agent)
        self.groups: list[tuple[str, ...]] = []
        """The appointments of each deal that it has committed."""
        agent.on(Settle, self._on_group)

    def _on_group(self, message: Message, settle: Settle) -> Settled | None:
        too_many = len({move.patient for move in settle.moves}) > self.agent.config.hospital.exchange.max_group
        if too_many or settle.gainer is None:
            reason = Reason.GROUP_SIZE if too_many else Reason.NO_GAIN
            return Settled(deal=self.agent.new_id(), committed=False, reason=reason)
        return self._on_settle(message, settle)

    def all_agreed(self, deal: str, voting: OpenDeal) -> None:
        if voting.request and isinstance(settle := voting.request.body, Settle):
            self.groups.append(tuple(move.appointment for move in settle.moves))
        super().all_agreed(deal, voting)


class GroupResource(ResourceAgent):
    coordinator_type = GroupCoordinator

    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.on_change.append(self._keep_taken)  # before any protocol looks at the changed calendar

    def _keep_taken(self, left: list[Booking], came: list[Booking]) -> None:
        """A stand-in takes each slot that is left empty. It is in the calendar alone, and no patient will move it."""
        refilled = Counter((booking.slot.start, booking.slot.until) for booking in came)
        for booking in left:
            span = booking.slot.start, booking.slot.until
            refilled[span] -= 1
            if refilled[span] < 0:
                self.calendar.add(replace(booking, appointment=f"{booking.appointment} (before its move)"))
