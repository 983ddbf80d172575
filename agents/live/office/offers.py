"""Deals that wait for patients' answers. They hold nothing, and are settled afresh once everyone has accepted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.patient.agent import Spent
from sooner.agents.tasks import Task, ask_all
from sooner.protocols.ledger import Consented, Enter, Noted, OfferEnded, OffersLeft, ReviewOffers, Witness
from sooner.protocols.message import Body, Message, Reply, name_of, patient_address, resource_address
from sooner.protocols.office import Answer, Answered, AskOffers, Happening, Offer, Offers, OfferState
from sooner.protocols.requests import NotFound
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Move, Settle, Settled
from sooner.protocols.waking import StillFree
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason

_ENDINGS: dict[OfferState, Happening] = {
    "done": "offer_done",
    "declined": "offer_declined",
    "expired": "offer_expired",
    "unavailable": "offer_unavailable",
}
_PASSING = (Reason.BUSY, Reason.NO_ANSWER, Reason.STALE, Reason.CONSENT, Reason.OFFER_OPEN)


@dataclass(frozen=True, slots=True)
class Proposal:
    """A whole deal on offer. Each patient who is asked sees an `Offer` of their own moves."""

    deal: str
    coordinator: str
    moves: tuple[Move, ...]
    gainer: str | None
    asked: tuple[str, ...]
    expires: float
    state: OfferState = "open"
    accepted: tuple[str, ...] = ()
    refused: tuple[str, ...] = ()
    """Who declined, or let it expire."""
    outbid: tuple[str, ...] = ()
    """Patients who found another deal that had to wait for this one."""
    told: bool = False
    """Whether the agents concerned know that it has ended."""

    def moves_of(self, patient: str) -> tuple[Move, ...]:
        return tuple(move for move in self.moves if move.patient == patient)

    def free_slots(self) -> list[Slot]:
        vacated = {move.old for move in self.moves}
        return [move.new for move in self.moves if move.new and move.new not in vacated]

    def offers(self) -> list[Offer]:
        waiting, offers = len(self.asked) - len(self.accepted), []
        for number, patient in enumerate(self.asked, 1):
            state = "accepted" if self.state == "open" and patient in self.accepted else self.state
            if state in ("declined", "expired") and patient not in self.refused:
                state = "unavailable"
            gains = patient == self.gainer
            offers.append(
                Offer(f"{self.deal}.{number}", patient, self.moves_of(patient), self.expires, state, gains, waiting)
            )
        return offers


class Proposals:
    def __init__(self, agent: LiveAgent, ledger: Ledger) -> None:
        self.agent, self.ledger = agent, ledger
        self.proposals = agent.table("offers", Proposal)
        self._spent = agent.table("spent", Spent)
        self.open: dict[str, None] = {}
        self._by_appointment: dict[str, str] = {}
        self._by_slot: dict[Slot, dict[str, None]] = {}
        for proposal in self.proposals.values():
            if proposal.state not in _ENDINGS:
                self._index(proposal)
        agent.on(AskOffers, self._on_ask)
        agent.on(ReviewOffers, self._on_review)
        agent.serve(Answer, self._on_answer)
        agent.on_start.append(self._resume)
        agent.on_new_day.append(self._forget)

    def consider(
        self, coordinator: str, enter: Enter, patients: dict[str, Witness]
    ) -> tuple[Reason, str | None] | None:
        asked = [name_of(party) for party, witness in patients.items() if witness.asks]
        return self.make(coordinator, enter, asked) if asked else None

    def make(self, coordinator: str, enter: Enter, asked: Sequence[str]) -> tuple[Reason, str | None]:
        """Return `consent` if the offer was made. Else why not, and which patient stands in the way."""
        agent = self.agent
        for move in enter.moves:
            if move.new in self._spent.get(move.appointment, Spent(())).slots:
                agent.send(patient_address(move.patient), OfferEnded(spent=(move,)))
                return Reason.UNAVAILABLE, patient_address(move.patient)
        # The gainer's own come first: with an offer open for those, no other chain would help.
        for move in sorted(enter.moves, key=lambda move: move.patient != enter.gainer):
            if deal := self._by_appointment.get(move.appointment):
                other = self.proposals[deal]
                if enter.gainer and enter.gainer not in other.outbid and set(enter.moves) != set(other.moves):
                    self.proposals[deal] = replace(other, outbid=(*other.outbid, enter.gainer))
                if move.patient == enter.gainer:
                    return Reason.OFFER_OPEN, None
                return Reason.UNAVAILABLE, patient_address(move.patient)
        slots = [slot for move in enter.moves for slot in (move.old, move.new) if slot]
        too_late = min(slot.start if slot.timed else slot.start + DAY_SECONDS for slot in slots)
        expires = min(agent.now + agent.hospital.offer_hours * 3600, too_late)
        proposal = Proposal(enter.deal, coordinator, enter.moves, enter.gainer, tuple(asked), float(expires))
        self.proposals[enter.deal] = proposal
        self._index(proposal)
        self._announce("offered", proposal)
        self._watch(proposal)
        return Reason.CONSENT, None

    def allows(self, deal: str, moves: Iterable[Move]) -> bool:
        proposal = self.proposals.get(deal)
        return proposal is not None and proposal.state == "accepted" and set(proposal.moves) == set(moves)

    def overtaken_by(self, moves: Sequence[Move]) -> None:
        """End the offers that this entered deal carries out, or makes impossible."""
        resources = self.agent.hospital.resources
        deals = [deal for move in moves if (deal := self._by_appointment.get(move.appointment))]
        for slot in (move.new for move in moves if move.new in self._by_slot):
            if slot and resources[slot.resource].capacity == 1 and not resources[slot.resource].starts:
                deals += self._by_slot[slot]
        for deal in dict.fromkeys(deals):
            self._end(deal, "done" if set(self.proposals[deal].moves) == set(moves) else "unavailable")

    def _on_ask(self, message: Message, request: AskOffers) -> Offers:
        proposals = [self.proposals[deal] for deal in (self.proposals if request.closed_too else self.open)]
        offers = (offer for p in sorted(proposals, key=lambda proposal: proposal.expires) for offer in p.offers())
        return Offers(offers=tuple(offer for offer in offers if self._visible(message.sender, offer)))

    def _on_review(self, message: Message, review: ReviewOffers) -> OffersLeft:
        patient = name_of(message.sender)
        ids = self.ledger.by_patient.get(patient, {})
        deals = dict.fromkeys(self._by_appointment[id] for id in ids if id in self._by_appointment)
        for deal in (deal for deal in deals if deal in review.ruled_out):
            self._end(deal, "unavailable")
        return OffersLeft(moves={deal: self.proposals[deal].moves_of(patient) for deal in deals if deal in self.open})

    def _on_answer(self, message: Message, answer: Answer) -> Task[Reply]:
        agent, deal = self.agent, answer.offer.rpartition(".")[0]

        def offer() -> Offer | None:
            offers = self.proposals[deal].offers() if deal in self.proposals else []
            return next((o for o in offers if o.id == answer.offer and self._visible(message.sender, o)), None)

        if (mine := offer()) is None:
            return NotFound()
        self._expire(deal)
        proposal = self.proposals[deal]
        if proposal.state == "open" and not answer.accept:
            self._end(deal, "declined", (mine.patient,))
        elif proposal.state == "open" and mine.patient not in proposal.accepted:
            accepted = (*proposal.accepted, mine.patient)
            everyone = len(accepted) == len(proposal.asked)
            self.proposals[deal] = replace(proposal, accepted=accepted, state="accepted" if everyone else "open")
            if everyone:
                agent.run(self._settle(deal))
        deadline, tries = agent.now + 4 * agent.timeout, 0
        while answer.accept and self._accepted(deal) and agent.now < deadline:
            yield from agent.back_off(tries := tries + 1, longest=0.1)
        return Answered(offer=offer() or mine)

    def _accepted(self, deal: str) -> bool:
        return deal in self.open and self.proposals[deal].state == "accepted"

    def _settle(self, deal: str) -> Task[None]:
        agent, proposal, tries, stale = self.agent, self.proposals[deal], 0, 0
        consents = [(patient_address(id), Consented(offer=deal, moves=proposal.moves_of(id))) for id in proposal.asked]
        settle = Settle(purpose="exchange", moves=proposal.moves, gainer=proposal.gainer)
        while self._accepted(deal):
            if all((yield from ask_all(consents, Noted))) and self._accepted(deal):
                [settled] = yield [(proposal.coordinator, settle)]
                if isinstance(settled, Settled) and self._accepted(deal):
                    stale += settled.reason is Reason.STALE
                    if settled.reason not in _PASSING or stale > 3:
                        self._end(deal, "unavailable")
            if self._accepted(deal):
                yield from agent.back_off(tries := tries + 1, longest=8)

    def _watch(self, proposal: Proposal) -> None:
        self.agent.after(max(proposal.expires - self.agent.now, 0) + 1, lambda: self._expire(proposal.deal, True))

    def _expire(self, deal: str, watching: bool = False) -> None:
        if deal not in self.open:
            return
        proposal = self.proposals[deal]
        if self.agent.now >= proposal.expires + (proposal.state == "accepted") * 30 * self.agent.timeout:
            silent = tuple(patient for patient in proposal.asked if patient not in proposal.accepted)
            self._end(deal, "expired" if silent else "unavailable", silent)
        elif watching:
            self._watch(proposal)

    def _end(self, deal: str, state: OfferState, refused: tuple[str, ...] = ()) -> None:
        proposal = self.proposals[deal] = replace(self.proposals[deal], state=state, refused=refused)
        del self.open[deal]
        for move in proposal.moves:
            del self._by_appointment[move.appointment]
            if move.new and move.patient in refused:
                self._spent[move.appointment] = Spent((*self._spent.get(move.appointment, Spent(())).slots, move.new))
        for slot in set(proposal.free_slots()):
            del self._by_slot[slot][deal]
            if not self._by_slot[slot]:
                del self._by_slot[slot]
        self._announce(None, proposal)
        self.agent.run(self._tell(proposal))

    def _tell(self, proposal: Proposal) -> Task[None]:
        """First the patients, so that none who has just said no is woken for the same slot."""
        again = {*proposal.outbid, *([proposal.gainer] if proposal.state != "done" and proposal.gainer else ())}
        again -= set(proposal.refused) - set(proposal.outbid)
        patients: list[tuple[str, Body]] = [
            (
                patient_address(id),
                OfferEnded(spent=proposal.moves_of(id) if id in proposal.refused else (), look_again=id in again),
            )
            for id in sorted({*again, *proposal.refused})
        ]
        yield from self._until_noted(patients)
        slots = [slot for slot in proposal.free_slots() if slot not in self._by_slot and proposal.state != "done"]
        yield from self._until_noted([(resource_address(slot.resource), StillFree(slots=(slot,))) for slot in slots])
        if proposal.deal in self.proposals:
            self.proposals[proposal.deal] = replace(proposal, told=True)

    def _until_noted(self, asked: list[tuple[str, Body]]) -> Task[None]:
        for tries in range(8, 20):
            replies = yield from ask_all(asked, Noted)
            if not (asked := [request for request, reply in zip(asked, replies, strict=True) if reply is None]):
                return
            yield from self.agent.back_off(tries, longest=1_000)

    def _announce(self, what: Happening | None, proposal: Proposal) -> None:
        for offer in proposal.offers():
            for move in offer.moves:
                self.ledger.announce(what or _ENDINGS[offer.state], move, None, offer.id, offer.expires)

    def _index(self, proposal: Proposal) -> None:
        self.open[proposal.deal] = None
        for move in proposal.moves:
            self._by_appointment[move.appointment] = proposal.deal
        for slot in proposal.free_slots():
            self._by_slot.setdefault(slot, {})[proposal.deal] = None

    def _visible(self, client: str, offer: Offer) -> bool:
        slots = (slot for move in offer.moves for slot in (move.old, move.new) if slot)
        return all(may_see(client, slot.resource, self.agent.hospital) for slot in slots)

    def _resume(self) -> None:
        for proposal in list(self.proposals.values()):
            if proposal.deal in self.open:
                self._watch(proposal)
                self.agent.run(self._settle(proposal.deal))
            elif not proposal.told:
                self.agent.run(self._tell(proposal))

    def _forget(self) -> None:
        now = self.agent.now
        prune(self.proposals, lambda p: p.deal not in self.open and p.expires < now - limits.FEED_SECONDS)
        prune(self._spent, lambda spent: all(slot.start < now - DAY_SECONDS for slot in spent.slots))
