"""A patient's agent on a live site: what it will vote for, and how it finds out that it is an old copy.

The roles in this folder (booking, moving, rebooking, loading, amending) each work out moves and hand them to `settle`
as an `Intent`. The agent votes for no such deal that it has not itself asked for, so no resource can book, move or
cancel for a patient.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveParty, digest_from, prune
from sooner.agents.live.bare import bare_appointment
from sooner.agents.live.patient.consents import Consents
from sooner.agents.live.patient.history import History
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.party import Hold
from sooner.agents.patient import Need, PatientAgent
from sooner.agents.tasks import Task
from sooner.protocols.ledger import Recall, Recalled, Summon
from sooner.protocols.message import OFFICE, TRACE, resource_address
from sooner.protocols.notes import PlansNote
from sooner.protocols.settlement import Move, Prepare, Purpose, Settle, Settled
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.book import booking_of
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Diary, Placed
from sooner.schedule.rules import Reason

PASSING = frozenset({Reason.BUSY, Reason.STALE})
"""Reasons that are worth another try at once."""


@dataclass(frozen=True, slots=True)
class ByKind:
    """Which of an appointment's further resources were asked for by kind, so that another may stand in."""

    positions: tuple[int, ...] = ()
    """In `Slot.also`."""


@dataclass(frozen=True, slots=True)
class Intent:
    """A deal that this agent has itself asked for. Apart from exchanges, it votes for no other."""

    purpose: Purpose
    moves: tuple[Move, ...]
    diary: Diary
    """What the moves were checked against."""
    outcome: Sequence[Appointment] = ()
    """The appointments that are new, or whose terms change, as they will be if the deal commits."""
    ticket: str | None = None
    """The client's attempt, which the office must still allow."""
    content: bool = False
    """The slots were chosen, so the patient is not after others straight away."""
    by: str = ""


class LivePatient(LiveParty, PatientAgent):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.cancelling = self.table("cancelling", bool)
        self.gone = self.table("gone", Appointment)
        """Cancelled appointments, which a repeated load must not bring back."""
        self.by_kind = self.table("by kind", ByKind)
        self.consents = Consents(self)
        self.history = History(self)
        self.owed = self.table("owed", bool)
        """The resources that have not confirmed the patient's present interest, and whether it wants a turn."""
        self.eager = False
        """Set before `changed`, if the change may let a plan finish sooner."""
        self.checked = False
        """Whether it has compared its appointments with the whole ledger since it started."""
        self._intents: list[Intent] = []
        self.recalling = 0
        """How many answers from the ledger it is waiting for."""
        self.on(Summon, lambda *_: self.run(self.recall()))
        self.on_new_day.append(self._forget)

    @property
    def idle(self) -> bool:
        return not (self.tasks or self.holds or self.cancelling or self.owed)

    def finished(self, now: float) -> bool:
        return self.idle and all(a.end(a.slot, self.clock) <= now for a in self.appointments.values())

    @property
    def stated(self) -> Patient:
        return self.profile.get(self.id) or Patient(self.id)

    def diary_of(self, appointments: list[Appointment]) -> Diary:
        return self.consents.diary_of(appointments)

    def amended(self, eager: bool = True) -> None:
        """Call after any change that is not an exchange."""
        self.eager = eager
        self.send(TRACE, PlansNote(appointments=tuple(self.appointments.values())))
        self.changed()

    def unheld(self) -> Task[bool]:
        """Wait a little for an open deal to end, and say whether it has."""
        deadline, tries = self.now + self.timeout, 0
        while (self.holds or self.recalling) and self.now < deadline:
            yield from self.back_off(tries := tries + 1, longest=0.2)
        return not (self.holds or self.recalling)

    def settle(self, intent: Intent, coordinator: str | None = None) -> Task[Reason | None]:
        """Have a resource, by default the first move's, coordinate. Return why the deal did not commit, if known."""
        first = intent.moves[0]
        coordinator = resource_address(coordinator or next(slot.resource for slot in (first.old, first.new) if slot))
        self._intents.append(intent)
        [settled] = yield [(coordinator, Settle(purpose=intent.purpose, moves=intent.moves))]
        self._drop(intent)
        if not isinstance(settled, Settled):
            return Reason.NO_ANSWER
        return None if settled.committed else settled.reason or Reason.STALE

    def expect(self, intent: Intent) -> None:
        """Be ready for a while to vote for these moves, in a deal that the client is putting together."""
        self._intents.append(intent)
        self.on_timeout(lambda: self._drop(intent), waits=6)

    def _drop(self, intent: Intent) -> None:
        self._intents = [other for other in self._intents if other is not intent]

    def objection_to(self, moves: Placed) -> Reason | None:
        if not self.checked and not self.tasks and any(id not in self.appointments for id in moves):
            self.run(self.recall())  # a resource knows of an appointment that this agent does not
        return super().objection_to(moves)

    def objection(self, prepare: Prepare) -> Reason | None:
        if self.holds or self.recalling:
            return Reason.BUSY
        if prepare.purpose != "exchange":
            return None if self._intent(prepare.purpose, prepare.moves) else Reason.STALE
        for move in prepare.moves:
            mine = self.appointments.get(move.appointment)
            if mine is None or move.new == move.old or move != Move.of(booking_of(mine), move.new):
                return Reason.STALE
        if reason := super().objection(prepare):
            return reason
        return self.consents.objection(prepare)

    def vote(self, hold: Hold, objection: Reason | None) -> None:
        if objection in (None, Reason.CONSENT):
            intent, since = self._intent(hold.purpose, hold.moves), int(self.now) - DAY_SECONDS
            if intent:
                self.needs.update({appointment.id: Need(appointment) for appointment in intent.outcome})
                self.history.expect(hold, intent.by)
            ticket = intent.ticket if intent else self.consents.offer_for(hold.moves)
            stance = self.consents.stance(hold.moves) if hold.purpose == "exchange" else None
            standing = digest_from(since, self.diary.slots.items())
            self.witness(hold, standing, since, objection is not None, ticket, stance)
        super().vote(hold, objection)

    def end(self, hold: Hold, committed: bool) -> None:
        self.history.note_ending(hold, committed)
        super().end(hold, committed)
        self.needs.clear()

    def apply(self, hold: Hold) -> None:
        if hold.purpose == "exchange":
            return super().apply(hold)
        intent = self._intent(hold.purpose, hold.moves)
        for move in (move for move in hold.moves if move.new is None):
            self.gone[move.appointment] = self.appointments[move.appointment]
        self.move(hold.moves)
        self.appointments.update({id: need.appointment for id, need in self.needs.items()})
        return self.amended(eager=not (intent and intent.content))

    def knows(self, id: str) -> Task[bool]:
        """Whether the agent can speak for this id. The office has named it, so if it is unknown, something is amiss."""
        return id in self.appointments or (yield from self.recall())

    def recall(self) -> Task[bool]:
        """Take the ledger's word for where the appointments stand. Return whether it was heard."""
        if not (yield from self.unheld()):
            return False
        # With no hold and no vote, no deal of this patient's can commit while the answer is on its way.
        self.recalling += 1
        [recalled] = yield [(OFFICE, Recall())]
        self.recalling -= 1
        if not isinstance(recalled, Recalled):
            return False
        self.checked, unsure = not recalled.unsure, set(recalled.unsure)
        before, ledger = dict(self.appointments), {booking.appointment: booking for booking in recalled.bookings}
        for id, appointment in before.items():
            if id not in ledger and unsure.isdisjoint(appointment.slot.resources) and self._recent(appointment):
                self.history.note("recovered", id, appointment.slot)
                self.gone[id] = self.appointments.pop(id)
        for id, booking in ledger.items():
            if unsure.isdisjoint(booking.slot.resources):
                known = before.get(id) or self.gone.pop(id, bare_appointment(booking))
                if (now := known if known.slot == booking.slot else known.moved_to(booking.slot)) is not before.get(id):
                    self.appointments[id] = now
                    self.history.note("recovered", id, known.slot if id in before else None, now.slot)
        if before != dict(self.appointments):
            self.log("store was out of date", remedy="its appointments were recovered from the ledger")
            self.amended()
        return True

    def _recent(self, appointment: Appointment) -> bool:
        """Whether the ledger would still have it."""
        return appointment.slot.start > self.now - limits.HISTORY_SECONDS

    def _intent(self, purpose: Purpose, moves: Iterable[Move]) -> Intent | None:
        same = (intent for intent in self._intents if (intent.purpose, intent.moves) == (purpose, moves))
        return next((intent for intent in same if intent.diary is self.diary), None)

    def _forget(self) -> None:
        if self.holds:
            return
        # A week after the ledger, so that whatever it lists is still known here.
        cutoff, diary = self.now - limits.HISTORY_SECONDS - 7 * DAY_SECONDS, self.diary
        prune(self.gone, lambda appointment: appointment.slot.start < cutoff)
        for id in [id for id in self.by_kind if id not in self.appointments and not self.tasks]:
            del self.by_kind[id]
        self.consents.forget()
        self.history.forget(self.appointments)
        if prune(self.appointments, lambda appointment: diary.completions[appointment.plan] < cutoff):
            self.changed()
