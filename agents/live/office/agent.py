"""The office enters each deal that all its parties have agreed to. It looks for no slot and proposes no move."""

from dataclasses import dataclass, field

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.claims import Claims
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.offers import Proposals
from sooner.agents.live.office.roll_call import RollCall
from sooner.agents.live.office.sessions import Sessions
from sooner.agents.machine import AgentConfig, InitialState
from sooner.protocols import office
from sooner.protocols.ledger import Doubt, Enter, Entered, Lookup, Witness
from sooner.protocols.message import Message, Reply, name_of, patient_address, role_of
from sooner.protocols.requests import NotFound
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Decision, Purpose, shares_of
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason

_HAPPENINGS: dict[Purpose, office.Happening] = {
    "booking": "booked",
    "load": "loaded",
    "exchange": "moved",
    "cancellation": "cancelled",
    "closure": "rebooked",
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


@dataclass(slots=True)
class _Heard:
    """What parties have said of a deal that has no verdict."""

    first: float
    last: float
    witnesses: dict[str, Witness] = field(default_factory=dict)
    doubters: dict[str, None] = field(default_factory=dict)


class Office(LiveAgent):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.verdicts = self.table("verdicts", Verdict)
        """By coordinator and deal, so that no resource can decide another's."""
        self.ledger = Ledger(self)
        self.roll_call = RollCall(self)
        self.claims = Claims(self, self.ledger, self.roll_call)
        self.proposals = Proposals(self, self.ledger)
        self.sessions = Sessions(self, self.ledger, self.roll_call, self._committed)
        self._heard: dict[tuple[str, str], _Heard] = {}
        """The longest silent first."""
        self.on(Witness, self._on_witness)
        self.on(Enter, self._on_enter)
        self.on(Lookup, lambda message, lookup: self._entered(self._close(message.sender, lookup.deal)))
        self.on(Doubt, self._on_doubt)
        self.on(office.Resolve, self._on_resolve)
        self.on(office.AskOffice, self._on_ask_state)
        self.on(office.Locate, self._on_locate)
        self.on(office.Find, self._on_find)
        self.on(office.AskLedger, self._on_ask_ledger)
        self.on(office.AskFeed, lambda _, request: self.ledger.page(request.after, request.most))
        self.on_new_day.append(self._forget)

    def _on_witness(self, message: Message, witness: Witness) -> None:
        if _key(witness.coordinator, witness.deal) not in self.verdicts:
            self._hear(witness.coordinator, witness.deal).witnesses[message.sender] = witness

    def _on_enter(self, message: Message, enter: Enter) -> Entered:
        key = _key(message.sender, enter.deal)
        if key not in self.verdicts:
            heard = self._heard.pop((message.sender, enter.deal), None)
            witnesses = heard.witnesses if heard else {}
            reason, refuser = self._consider(message.sender, enter, witnesses)
            seals = {} if reason else {party: witnesses[party].seal for party in shares_of(enter.moves)}
            self.verdicts[key] = Verdict(enter.deal, reason is None, self.now, reason, refuser, seals)
        return self._entered(self.verdicts[key])

    def _consider(
        self, coordinator: str, enter: Enter, witnesses: dict[str, Witness]
    ) -> tuple[Reason | None, str | None]:
        """Enter the deal, or say why not and who stands in the way."""
        shares = shares_of(enter.moves)
        for party, moves in shares.items():
            witness = witnesses.get(party)
            if witness is None or (witness.purpose, witness.moves) != (enter.purpose, moves):
                return Reason.BUSY, None
        if coordinator not in shares:
            return Reason.STALE, None
        if self.roll_call.awaited and enter.purpose != "cancellation":
            return Reason.BUSY, None
        if [party for party in shares if not self.sessions.current(party, witnesses[party])]:
            return Reason.BUSY, None
        for move in enter.moves:
            booking = self.ledger.bookings.get(move.appointment)
            if (booking and (booking.patient, booking.slot)) != (move.old and (move.patient, move.old)):
                return Reason.STALE, None
        patients = {party: witnesses[party] for party in shares if role_of(party) == "patient"}
        if any(witness.ticket and not self._honours(witness, enter) for witness in patients.values()):
            return Reason.STALE, None
        if asked := [name_of(party) for party, witness in patients.items() if witness.asks]:
            return self.proposals.make(coordinator, enter, asked)
        if enter.purpose == "booking":
            if not witnesses[patient_address(enter.moves[0].patient)].ticket:
                return Reason.STALE, None
            self.claims.made(enter.moves[0])
        self.ledger.enter(_HAPPENINGS[enter.purpose], enter.moves, enter.deal)
        for party in shares:
            self.sessions.count(party)
        self.proposals.overtaken_by(enter.moves)
        return None, None

    def _honours(self, witness: Witness, enter: Enter) -> bool:
        if enter.purpose == "booking":
            return self.claims.allows(enter.moves[0], witness.ticket)
        return self.proposals.allows(witness.ticket or "", enter.moves)

    def _close(self, coordinator: str, deal: str) -> Verdict:
        key = _key(coordinator, deal)
        if key not in self.verdicts:
            self.verdicts[key] = Verdict(deal, False, self.now, Reason.NO_ANSWER)
        return self.verdicts[key]

    def _entered(self, v: Verdict) -> Entered:
        return Entered(deal=v.deal, committed=v.committed, reason=v.reason, refuser=v.refuser, seals=v.seals)

    def _committed(self, coordinator: str, deal: str) -> bool:
        verdict = self.verdicts.get(_key(coordinator, deal))
        return verdict is not None and verdict.committed

    def _on_doubt(self, message: Message, doubt: Doubt) -> None:
        if verdict := self.verdicts.get(_key(doubt.coordinator, doubt.deal)):
            self.send(message.sender, Decision(deal=doubt.deal, committed=verdict.committed))
        else:
            self._hear(doubt.coordinator, doubt.deal).doubters[message.sender] = None

    def _hear(self, coordinator: str, deal: str) -> _Heard:
        self._drop_silent()
        heard = self._heard.pop((coordinator, deal), None) or _Heard(self.now, self.now)
        heard.last, self._heard[coordinator, deal] = self.now, heard
        return heard

    def _drop_silent(self) -> None:
        """A party that is still held says so about once in each spell of patience."""
        while self._heard and self._heard[oldest := next(iter(self._heard))].last < self.now - 4 * self.timeout:
            del self._heard[oldest]

    def _on_resolve(self, _: Message, resolve: office.Resolve) -> Reply:
        for (coordinator, deal), heard in self._heard.items():
            if deal == resolve.deal:
                committed = self._close(coordinator, deal).committed
                for party in {**heard.witnesses, **heard.doubters}:
                    self.send(party, Decision(deal=deal, committed=committed))
                return office.Resolved(deal=deal, committed=committed)
        for verdict in self.verdicts.values():
            if verdict.deal == resolve.deal:
                return office.Resolved(deal=verdict.deal, committed=verdict.committed)
        return NotFound()

    def _on_ask_state(self, message: Message, _: office.AskOffice) -> office.OfficeState:
        self._drop_silent()
        doubts = (
            office.InDoubt(deal, coordinator, heard.first, len(heard.doubters))
            for (coordinator, deal), heard in self._heard.items()
            if heard.doubters and _key(coordinator, deal) not in self.verdicts
        )
        return office.OfficeState(
            patients=len(self.ledger.by_patient),
            appointments=len(self.ledger.bookings),
            offers=len(self.proposals.open),
            resources=tuple(self.ledger.by_resource),
            cursor=self.ledger.cursor,
            in_doubt=tuple(sorted(doubts, key=lambda doubt: doubt.since)),
            awaited=self.roll_call.awaited,
            hospital=self.hospital_digest,
        )

    def _on_locate(self, message: Message, locate: office.Locate) -> Reply:
        booking, entry = self.ledger.bookings.get(locate.appointment), self.ledger.cancelled.get(locate.appointment)
        patient, slot = (
            (booking.patient, booking.slot) if booking else (entry.patient, entry.old) if entry else ("", None)
        )
        visible = slot is not None and may_see(message.sender, slot.resource, self.hospital)
        return office.Located(patient=patient) if visible else NotFound()

    def _on_find(self, message: Message, find: office.Find) -> office.Found:
        text = find.text.strip()
        mine = {name for name in self.ledger.by_resource if may_see(message.sender, name, self.hospital)}
        found = [
            patient
            for patient, bookings in self.ledger.by_patient.items()
            if (text.casefold() in patient.casefold() and any(b.slot.resource in mine for b in bookings.values()))
            or (text in bookings and bookings[text].slot.resource in mine)
        ]
        found.sort(key=lambda patient: (patient != text, patient))
        return office.Found(patients=tuple(found[: max(find.most, 0)]))

    def _on_ask_ledger(self, _: Message, request: office.AskLedger) -> office.LedgerPage:
        bookings = self.ledger.by_resource.get(request.resource, {})
        return office.LedgerPage(bookings=tuple(bookings.values()), cursor=self.ledger.cursor)

    def _forget(self) -> None:
        # A deal with no verdict counts as aborted, so an abort need only outlast the messages that could enter it.
        prune(self.verdicts, lambda v: v.at < self.now - (limits.FEED_SECONDS if v.committed else 2 * DAY_SECONDS))


def _key(coordinator: str, deal: str) -> str:
    return f"{deal} {coordinator}"
