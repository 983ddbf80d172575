"""The patient agent: it alone knows the patient's plans and availability, and it alone says what is worse."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.party import Hold, Party
from sooner.protocols.message import name_of
from sooner.protocols.settlement import Move, Prepare
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.diary import Diary, Placed
from sooner.schedule.rules import Reason


@dataclass(frozen=True, slots=True)
class Need:
    """An appointment that is still to be booked."""

    appointment: Appointment
    """Its slot gives the resource, the length, and the instant from which to look."""
    random_before: int | None = None
    """FCRS: take a random slot that starts before this instant. Without it, FCFS."""


class PatientAgent(Party):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.id = name_of(initial.address)
        self.profile = self.table("profile", Patient)
        self.appointments = self.table("appointments", Appointment)
        self.needs = self.table("needs", Need)
        self.on_change: list[Callable[[], None]] = []
        """Called when what the patient would accept may have changed."""
        self.on_refusal: list[Callable[[], None]] = []
        """Called on a vote against an exchange: someone's picture of this patient is out of date."""
        self._diary: Diary | None = None

    @property
    def diary(self) -> Diary:
        if self._diary is None:
            self._diary = self.diary_of(list(self.appointments.values()))
        elif self.config.live and self._diary.rules.now != int(self.now):
            self._diary.advance(int(self.now))
        return self._diary

    def diary_of(self, appointments: list[Appointment]) -> Diary:
        rules = replace(self.config.rules, now=int(self.now)) if self.config.live else self.config.rules
        return Diary(self.profile.get(self.id) or Patient(self.id), appointments, self.config.hospital, rules)

    def changed(self) -> None:
        """Call after any change to the appointments or the profile."""
        self._diary = None
        for action in self.on_change:
            action()

    def objection_to(self, moves: Placed) -> Reason | None:
        """Whether the patient would be worse off. Safe for any ids and slots that a peer may name."""
        diary = self.diary
        return diary.objection(moves) if moves.keys() <= diary.slots.keys() else Reason.STALE

    def objection(self, prepare: Prepare) -> Reason | None:
        # Two moves that are each harmless can clash together, so a patient holds for one deal at a time.
        if self.holds:
            return Reason.BUSY
        slots = {move.appointment: move.new for move in prepare.moves if move.new}
        if len(slots) != len(prepare.moves):
            return Reason.STALE
        if prepare.purpose == "booking":
            return self._booking_objection(prepare, slots)
        reason = self._exchange_objection(prepare, slots)
        for action in self.on_refusal if reason else ():
            action()
        return reason

    def _exchange_objection(self, prepare: Prepare, slots: Placed) -> Reason | None:
        diary = self.diary
        if any(move.old is None or move.old != diary.slots.get(move.appointment) for move in prepare.moves):
            return Reason.STALE
        if reason := diary.objection(slots):
            return reason
        if prepare.must_gain:
            placed, plans = {**diary.slots, **slots}, {diary.appointments[id].plan for id in slots}
            if all(diary.completion(plan, placed) > diary.gain_deadline(plan) for plan in plans):
                return Reason.NO_GAIN
        return None

    def _booking_objection(self, prepare: Prepare, slots: Placed) -> Reason | None:
        if any(move.old or move.appointment not in self.needs for move in prepare.moves):
            return Reason.STALE
        booked = [replace(self.needs[id].appointment, slot=slot) for id, slot in slots.items()]
        diary = self.diary_of([*self.appointments.values(), *booked])
        return next((breach.reason for id in slots for breach in diary.breaches(id, diary.slots)), None)

    def apply(self, hold: Hold) -> None:
        self.move(hold.moves)
        self.changed()

    def move(self, moves: Iterable[Move]) -> None:
        for move in moves:
            id = move.appointment
            if move.new is None:
                del self.appointments[id]
            elif move.old is None:
                self.appointments[id] = replace(self.needs.pop(id).appointment, slot=move.new)
            else:
                self.appointments[id] = self.appointments[id].moved_to(move.new)
