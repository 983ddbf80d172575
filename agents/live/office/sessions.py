"""How the office tells an old copy of a store from the true one, whether it is a party's or its own."""

from collections.abc import Callable, Sequence

from sooner.agents.live.agent import LiveAgent, digest_from
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.roll_call import RollCall
from sooner.agents.live.referrals import plausible
from sooner.agents.tasks import Task
from sooner.protocols.ledger import CheckedIn, CheckIn, Recall, Recalled, Summon, Witness
from sooner.protocols.message import Message, name_of, patient_address, resource_address, role_of
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking


class Sessions:
    def __init__(
        self, agent: LiveAgent, ledger: Ledger, roll_call: RollCall, committed: Callable[[str, str], bool]
    ) -> None:
        """`committed` says whether a coordinator's deal was entered."""
        self.agent, self.ledger, self._roll_call, self._committed = agent, ledger, roll_call, committed
        self._deals = agent.table("deals", int)
        """For each resource, how many entered deals it was a party to."""
        self._sessions: dict[str, str] = {}
        """Not stored, so that an office that has restarted trusts no resource until it has checked in."""
        agent.on(CheckIn, self._on_check_in)
        agent.on(Recall, self._on_recall)
        agent.on_start.append(lambda: agent.run(self._summon_all()))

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

    def count(self, party: str) -> None:
        if role_of(party) == "resource":
            self._deals[name_of(party)] = self._deals.get(name_of(party), 0) + 1

    def _summon_all(self) -> Task[None]:
        tries = 7
        while unsure := self._unsure():
            for name in unsure:
                self.agent.send(resource_address(name), Summon())
            yield from self.agent.back_off(tries := tries + 1, longest=30)

    def _unsure(self) -> tuple[str, ...]:
        names, given_up = self.agent.hospital.resources, self._roll_call.given_up
        return tuple(name for name in names if name not in self._sessions and name not in given_up)

    def _on_check_in(self, message: Message, check: CheckIn) -> CheckedIn:
        name = name_of(message.sender)
        committed = tuple(deal for coordinator, deal in check.held if self._committed(coordinator, deal))
        theirs, ours = check.deals + len(committed), self._deals.get(name, 0)
        if theirs > ours:
            if check.bookings is None or check.held:
                return CheckedIn(standing="ahead", committed=committed)
            self._adopt(name, check.bookings)
            ours = self._deals[name] = theirs
        mine = self.ledger.by_resource.get(name, {})
        if theirs < ours or (not check.held and check.digest != _digest(check.since, mine)):
            return CheckedIn(standing="behind", committed=committed, deals=ours, bookings=tuple(mine.values()))
        self._sessions[name] = check.session
        self._roll_call.hear(name)
        return CheckedIn(standing="level", committed=committed)

    def _adopt(self, name: str, bookings: Sequence[Booking]) -> None:
        """The resource has carried out deals that this store has forgotten, so its calendar is the truth."""
        self.agent.log("store was out of date", resource=name, remedy="the ledger was recovered from this calendar")
        ledger, theirs = self.ledger, {b.appointment: b for b in bookings if self._credible(name, b)}
        moves = [Move.of(booking, None) for id, booking in ledger.by_resource.get(name, {}).items() if id not in theirs]
        for id, booking in theirs.items():
            known = ledger.bookings.get(id)
            if known != booking:
                moves.append(
                    Move(id, booking.patient, known.slot if known else None, booking.slot, booking.urgency, booking.due)
                )
        ledger.enter("recovered", moves)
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
        return Recalled(bookings=tuple(bookings.values()), unsure=self._unsure())


def _digest(since: int, bookings: dict[str, Booking]) -> str:
    return digest_from(since, ((id, booking.slot) for id, booking in bookings.items()))
