"""How the office tells an old copy of a store from the true one, whether it is a party's or its own.

A resource checks in whenever either of them starts, and says how many deals it has carried out. Whichever has seen
fewer is the old copy, and takes the other's calendar.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from sooner.agents.live import limits
from sooner.agents.live.agent import digest_from, prune
from sooner.agents.live.office.erasures import ErasedPatients
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.reports import Reports
from sooner.agents.live.office.roll_call import RollCall
from sooner.agents.live.referrals import plausible
from sooner.agents.tasks import Task
from sooner.protocols.erasing import mark_of
from sooner.protocols.ledger import CheckedIn, CheckIn, Recall, Recalled, Summon, Witness
from sooner.protocols.message import Message, name_of, patient_address, resource_address, role_of
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking

if TYPE_CHECKING:
    from sooner.agents.live.office.agent import Office


class Sessions:
    def __init__(
        self, agent: "Office", ledger: Ledger, roll_call: RollCall, committed: Callable[[str, str], bool]
    ) -> None:
        """`committed` says whether a coordinator's deal was entered."""
        self.agent, self.ledger, self._roll_call, self._committed = agent, ledger, roll_call, committed
        self.reports, self.erased = Reports(agent), ErasedPatients(agent)
        self._deals = agent.table("deals", int)
        """For each resource, how many entered deals it was a party to."""
        self._dropped = agent.table("dropped", float)
        """When each appointment left the ledger on the word of a resource that was ahead."""
        self._sessions: dict[str, str] = {}
        """Not stored, so that an office that has restarted trusts no resource until it has checked in."""
        agent.on(CheckIn, self._on_check_in)
        agent.on(Recall, self._on_recall)
        agent.on_start.append(lambda: agent.run(self._summon_all()))
        agent.on_new_day.append(lambda: prune(self._dropped, lambda at: at < agent.now - limits.FEED_SECONDS))

    def current(self, party: str, witness: Witness) -> bool:
        """Whether the party voted on what the ledger shows. If not, it is told to catch up."""
        name = name_of(party)
        if role_of(party) == "resource":
            current = self._sessions.get(name) == witness.standing
        else:
            current = _digest(witness.since, self.ledger.by_patient.get(name, {})) == witness.standing
        if not current:
            self.agent.send(party, Summon(session=witness.standing))
        return current

    def has(self, resource: str) -> bool:
        """Whether it has checked in since the office started."""
        return resource in self._sessions

    def count(self, party: str) -> None:
        """A deal of this party's has been entered."""
        self.reports.look_again(party)
        if role_of(party) == "resource":
            self._deals[name_of(party)] = self._deals.get(name_of(party), 0) + 1

    def _summon_all(self) -> Task[None]:
        tries = 7
        if self._roll_call.is_fresh:
            self.ledger.mark_restored()
        while unsure := self._unsure():
            for name in unsure:
                self.agent.send(resource_address(name), Summon())
            yield from self.agent.back_off(tries := tries + 1, longest=30)

    def _unsure(self) -> tuple[str, ...]:
        names, given_up = self.agent.hospital.resources, self._roll_call.given_up
        return tuple(name for name in names if name not in self._sessions and name not in given_up)

    def _on_check_in(self, message: Message, check: CheckIn) -> CheckedIn:
        name = name_of(message.sender)
        self.erased.hear(name, check.erased)
        erasures = self.erased.after(check.erased)
        marks = {erasure.mark for erasure in erasures}
        calendar = check.bookings and [booking for booking in check.bookings if mark_of(booking.patient) not in marks]
        reply = self._compare(name, check, calendar)
        return reply.model_copy(update={"erasures": erasures, "told": self.agent.facts.last_number})

    def _compare(self, name: str, check: CheckIn, calendar: Sequence[Booking] | None) -> CheckedIn:
        committed = tuple(deal for coordinator, deal in check.held if self._committed(coordinator, deal))
        theirs = check.deals + len(committed)
        self._take_work(name, check, theirs)
        ours = self._deals.get(name, 0)
        if theirs > ours or (theirs == ours and self._differs(name, check)):
            if calendar is None or check.held:
                return CheckedIn(standing="ahead", committed=committed)
            if theirs > ours:
                self._adopt(name, calendar)
                ours = self._deals[name] = theirs
            else:
                self._keep_unrecorded(name, [booking for booking in calendar if booking.slot.start >= check.since])
        if theirs < ours or self._differs(name, check):
            bookings = tuple(self.ledger.by_resource.get(name, {}).values())
            return CheckedIn(standing="behind", committed=committed, deals=ours, bookings=bookings)
        self._sessions[name] = check.session
        self._roll_call.hear(name)
        return CheckedIn(standing="level", committed=committed)

    def _differs(self, name: str, check: CheckIn) -> bool:
        return not check.held and check.digest != _digest(check.since, self.ledger.by_resource.get(name, {}))

    def _take_work(self, name: str, check: CheckIn, theirs: int) -> None:
        works = self.reports.fresh(name, check.alone)
        own = sum(resource_address(name) in work.move.parties() for work in works)
        expected = theirs - own <= self._deals.get(name, 0) and not self._roll_call.awaited
        for work in works:
            self.reports.take(work, expected=expected)
            for party in work.move.parties():
                self.count(party)

    def _keep_unrecorded(self, name: str, calendar: Sequence[Booking]) -> None:
        """The ledger removes a booking from a calendar only by a move or a cancellation that it has on record."""
        ledger = self.ledger
        for booking in calendar:
            id = booking.appointment
            if not any(id in known for known in (ledger.bookings, ledger.cancelled, self._dropped)) and self._credible(
                name, booking
            ):
                self._recover(name, [Move(id, booking.patient, None, booking.slot, booking.urgency, booking.due)])
                self.reports.keep_unrecorded(booking)

    def _adopt(self, name: str, bookings: Sequence[Booking]) -> None:
        """The resource has carried out deals that this store has forgotten, so its calendar is the truth."""
        self.agent.log("store was out of date", resource=name, remedy="the ledger was recovered from this calendar")
        ledger, theirs = self.ledger, {b.appointment: b for b in bookings if self._credible(name, b)}
        moves = [Move.of(booking, None) for id, booking in ledger.by_resource.get(name, {}).items() if id not in theirs]
        gone = [ledger.bookings[move.appointment] for move in moves]
        for id, booking in theirs.items():
            known = ledger.bookings.get(id)
            if known != booking:
                moves.append(
                    Move(id, booking.patient, known.slot if known else None, booking.slot, booking.urgency, booking.due)
                )
        self._dropped.update({move.appointment: self.agent.now for move in moves if move.new is None})
        self._recover(name, moves)
        # What was booked while this calendar was unknown may clash with it.
        self.reports.review([ledger.bookings[move.appointment] for move in moves if move.new])
        for booking in gone:
            self.reports.ask_patient(booking)  # which, unlike a summons, is repeated until the patient has caught up

    def _recover(self, name: str, moves: Sequence[Move]) -> None:
        self.ledger.enter("recovered", moves)
        self.agent.facts.correct(moves)
        for party in dict.fromkeys(party for move in moves for party in move.parties()):
            self.reports.look_again(party)
        slots = (slot for move in moves for slot in (move.old, move.new) if slot)
        others = (other for slot in slots for other in slot.resources if other != name)
        for party in dict.fromkeys([*map(resource_address, others), *(patient_address(m.patient) for m in moves)]):
            self.agent.send(party, Summon())

    def _credible(self, name: str, booking: Booking) -> bool:
        """No deal could have brought it here from a resource of another kind, or from another patient."""
        hospital, known = self.agent.hospital, self.ledger.bookings.get(booking.appointment)
        if name not in booking.slot.resources or not plausible(booking.slot, hospital, self.agent.now):
            return False
        alike = {resource.name for resource in hospital.alike(booking.slot.resource)}
        return known is None or (known.patient == booking.patient and known.slot.resource in alike)

    def _on_recall(self, message: Message, _: Recall) -> Recalled:
        bookings = self.ledger.by_patient.get(name_of(message.sender), {})
        # An agent that is about to be told of a fact is no old copy, and should take the fact in with its terms.
        unsure = tuple(self.agent.hospital.resources) if message.sender in self.agent.facts.untold else self._unsure()
        return Recalled(bookings=tuple(bookings.values()), unsure=unsure)


def _digest(since: int, bookings: dict[str, Booking]) -> str:
    return digest_from(since, ((id, booking.slot) for id, booking in bookings.items()))
