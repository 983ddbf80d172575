"""The office enters each deal that all its parties have agreed to, and that is what commits it.

With one place where deals commit, the feed has each change exactly once, and an agent that has crashed or was restored
can always ask how a deal ended. The office looks for no slot and proposes no move.
"""

from collections import Counter
from dataclasses import dataclass, field

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.claims import Claims
from sooner.agents.live.office.conflicts import Conflicts
from sooner.agents.live.office.contacts import Contacts
from sooner.agents.live.office.directory import Directory
from sooner.agents.live.office.facts import Facts
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.links import Links
from sooner.agents.live.office.offers import Proposals
from sooner.agents.live.office.roll_call import RollCall
from sooner.agents.live.office.sessions import Sessions
from sooner.agents.live.office.witnesses import Witnesses
from sooner.agents.live.office.writes import Writes
from sooner.agents.live.referrals import author_of
from sooner.agents.machine import AgentConfig, InitialState
from sooner.protocols import office
from sooner.protocols.facts import Fact
from sooner.protocols.ledger import Doubt, Enter, Entered, Lookup, Witness
from sooner.protocols.message import Message, Refused, Reply, patient_address, role_of
from sooner.protocols.requests import Done, NotFound
from sooner.protocols.settlement import Decision, Purpose, shares_of
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason

_HAPPENINGS: dict[Purpose, office.Happening] = {
    "booking": "booked",
    "load": "loaded",
    "exchange": "moved",
    "cancellation": "cancelled",
    "closure": "rebooked",
    "move": "moved",
}


@dataclass(frozen=True, slots=True)
class Verdict:
    """How a deal ended, for good."""

    deal: str
    committed: bool
    at: float
    reason: Reason | None = None
    refuser: str | None = None
    seals: dict[str, str] = field(default_factory=dict)


class Office(LiveAgent):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.verdicts = self.table("verdicts", Verdict)
        """By coordinator and deal, so that no resource can decide another's."""
        self.ledger = Ledger(self)
        self.roll_call = RollCall(self)
        self.writes = Writes(self)
        self.claims = Claims(self, self.ledger, self.roll_call, self.writes)
        self.proposals = Proposals(self, self.ledger)
        self.contacts = Contacts(self, self.ledger, self.proposals.awaits_answer)
        self.conflicts = Conflicts(self)
        self.sessions = Sessions(self, self.ledger, self.roll_call, self._committed)
        self.directory = Directory(self, self.ledger, self.contacts)
        self.witnesses = Witnesses(self)
        self.facts = Facts(self)
        self.links = Links(self)
        self.on(Witness, self._on_witness)
        self.on(Enter, self._on_enter)
        self.on(Lookup, self._on_lookup)
        self.on(Doubt, self._on_doubt)
        self.on(office.Resolve, self._on_resolve)
        self.on(office.Swap, self._on_swap)
        self.on(office.AskOffice, self._on_ask_state)
        self.on(office.AskFeed, lambda _, request: self.ledger.page(request.after, request.most))
        self.on_new_day.append(self._forget)

    def commit(self, coordinator: str, enter: Enter, witnesses: dict[str, Witness]) -> None:
        """The verdict, the ledger and the feed change in one write."""
        parties = shares_of(enter.moves)
        self.claims.made(enter, witnesses[patient_address(enter.moves[0].patient)].ticket)
        self.ledger.enter(_HAPPENINGS[enter.purpose], enter.moves, enter.deal)
        for party in parties:
            self.sessions.count(party)
        self.proposals.overtaken_by(enter.moves)
        seals = {party: witnesses[party].seal for party in parties}
        self.verdicts[_key(coordinator, enter.deal)] = Verdict(enter.deal, True, self.now, seals=seals)

    def close(self, coordinator: str, deal: str, reason: Reason = Reason.NO_ANSWER) -> Verdict:
        """Abort the deal, unless it has a verdict already."""
        key = _key(coordinator, deal)
        if key not in self.verdicts:
            self.verdicts[key] = Verdict(deal, False, self.now, reason)
        return self.verdicts[key]

    def entered(self, v: Verdict) -> Entered:
        return Entered(deal=v.deal, committed=v.committed, reason=v.reason, refuser=v.refuser, seals=v.seals)

    def _on_witness(self, message: Message, witness: Witness) -> None:
        if _key(witness.coordinator, witness.deal) not in self.verdicts:
            self.witnesses.hear_of(witness.coordinator, witness.deal).witnesses[message.sender] = witness

    def _on_enter(self, message: Message, enter: Enter) -> Entered | None:
        coordinator, key = message.sender, _key(message.sender, enter.deal)
        if key not in self.verdicts and not self.writes.holds(coordinator, enter.deal):
            witnesses = self.witnesses.take(coordinator, enter.deal)
            reason, refuser = self._consider(coordinator, enter, witnesses)
            if reason:
                self.verdicts[key] = Verdict(enter.deal, False, self.now, reason, refuser)
            elif not self.links.write(coordinator, enter, witnesses):
                self.commit(coordinator, enter, witnesses)
        if key not in self.verdicts:
            self.writes.answer_later(message, enter.deal)  # a record system must confirm it first
            return None
        return self.entered(self.verdicts[key])

    def _consider(
        self, coordinator: str, enter: Enter, witnesses: dict[str, Witness]
    ) -> tuple[Reason | None, str | None]:
        """Why the deal cannot be entered now, if so, and who stands in the way."""
        shares = shares_of(enter.moves)
        for party, moves in shares.items():
            witness = witnesses.get(party)
            if witness is None or (witness.purpose, witness.moves) != (enter.purpose, moves):
                return Reason.BUSY, None
        if coordinator not in shares or len({move.appointment for move in enter.moves}) < len(enter.moves):
            return Reason.STALE, None
        if self.roll_call.awaited and enter.purpose != "cancellation":
            return Reason.BUSY, None
        if any(party in self.facts.untold for party in shares):
            return Reason.BUSY, None
        if [party for party in shares if not self.sessions.current(party, witnesses[party])]:
            return Reason.BUSY, None
        for move in enter.moves:
            booking = self.ledger.bookings.get(move.appointment)
            if (booking and (booking.patient, booking.slot)) != (move.old and (move.patient, move.old)):
                return Reason.STALE, None
        patients = {party: witnesses[party] for party in shares if role_of(party) == "patient"}
        if not all(self._honours(witness.ticket, enter) for witness in patients.values()):
            return Reason.STALE, None
        if reason := self.links.objection(enter):
            return reason, None
        if enter.purpose == "exchange" and (refusal := self.proposals.consider(coordinator, enter, patients)):
            return refusal
        return None, None

    def _honours(self, ticket: str | None, enter: Enter) -> bool:
        """Whether the request or the offer that a patient voted under still stands."""
        if enter.purpose == "exchange":
            return not ticket or self.proposals.allows(ticket, enter.moves)
        return self.claims.allows(enter, ticket)

    def _on_lookup(self, message: Message, lookup: Lookup) -> Entered | None:
        if self.writes.holds(message.sender, lookup.deal):
            return None
        return self.entered(self.close(message.sender, lookup.deal))

    def _committed(self, coordinator: str, deal: str) -> bool:
        verdict = self.verdicts.get(_key(coordinator, deal))
        return verdict is not None and verdict.committed

    def _on_doubt(self, message: Message, doubt: Doubt) -> None:
        if verdict := self.verdicts.get(_key(doubt.coordinator, doubt.deal)):
            self.send(message.sender, Decision(deal=doubt.deal, committed=verdict.committed))
        else:
            self.witnesses.hear_of(doubt.coordinator, doubt.deal).doubters[message.sender] = None

    def _on_resolve(self, _: Message, resolve: office.Resolve) -> Reply:
        deal = resolve.deal
        if deal in self.writes.open:
            self.links.give_up(deal)
        for heard in self.witnesses:
            if heard.deal == deal:
                committed = self.close(heard.coordinator, deal).committed
                for party in {**heard.witnesses, **heard.doubters}:
                    self.send(party, Decision(deal=deal, committed=committed))
                return office.Resolved(deal=deal, committed=committed)
        for verdict in self.verdicts.values():
            if verdict.deal == deal:
                return office.Resolved(deal=deal, committed=verdict.committed)
        return NotFound()

    def _on_swap(self, message: Message, swap: office.Swap) -> Reply:
        """It needs no vote: the same slots stay taken, and each patient's agent has just asked for its own move."""
        moves, standing = swap.moves, self.ledger.bookings
        for move in moves:
            booking = standing.get(move.appointment)
            if booking is None or (booking.patient, booking.slot) != (move.patient, move.old):
                return Refused(reason=Reason.STALE)
        if self.roll_call.awaited or Counter(move.old for move in moves) != Counter(move.new for move in moves):
            return Refused(reason=Reason.STALE)
        self.facts.enter((Fact(m.appointment, m.patient, m.new) for m in moves), author_of(message.sender, swap))
        return Done()

    def _on_ask_state(self, message: Message, _: office.AskOffice) -> office.OfficeState:
        doubts = (
            office.InDoubt(heard.deal, heard.coordinator, heard.first, len(heard.doubters))
            for heard in self.witnesses
            if heard.doubters and _key(heard.coordinator, heard.deal) not in self.verdicts
        )
        return office.OfficeState(
            patients=len(self.ledger.by_patient),
            appointments=len(self.ledger.bookings),
            offers=len(self.proposals.questions.unended()),
            resources=tuple(self.ledger.by_resource),
            cursor=self.ledger.cursor,
            in_doubt=tuple(sorted(doubts, key=lambda doubt: doubt.since)),
            awaited=self.roll_call.awaited,
            hospital=self.hospital_digest,
            restored=self.ledger.restored_at,
        )

    def _forget(self) -> None:
        # A deal with no verdict counts as aborted, so an abort need only outlast the messages that could enter it.
        prune(self.verdicts, lambda v: v.at < self.now - (limits.FEED_SECONDS if v.committed else 2 * DAY_SECONDS))


def _key(coordinator: str, deal: str) -> str:
    return f"{deal} {coordinator}"
