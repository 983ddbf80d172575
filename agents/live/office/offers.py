"""Deals that wait for patients' answers. They hold nothing, and are settled afresh once everyone has accepted.

Such a deal is a proposal. It raises a question about each plan that it would move onto a day of which the patient has
said nothing, or waits for the one that is open. An appointment is in one proposal at a time, so that nobody is asked
for the sake of a deal that another would undo. `questions` keeps what was asked, and `answering` takes
the answers.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.answering import Answering
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.proposal import Proposal, ReleasedOffer, days_of, free_slots
from sooner.agents.live.office.questions import Question, Questions, until_noted
from sooner.agents.live.patient.diary import Spent
from sooner.agents.tasks import Request, Task, ask_all
from sooner.protocols.consent import Asking, AskOnOffer, OnOffer, Stance
from sooner.protocols.ledger import Consented, Enter, Noted, OfferEnded, OffersLeft, ReviewOffers, Witness
from sooner.protocols.message import Message, name_of, patient_address, resource_address
from sooner.protocols.offers import OfferState
from sooner.protocols.settlement import Move, Settle, Settled
from sooner.protocols.waking import StillFree
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason

K = TypeVar("K")

Refusal = tuple[Reason, str | None]
"""Why a deal is not entered, and the address of the patient who stands in its way."""

_FOR_NOW = (Reason.BUSY, Reason.NO_ANSWER)
_DOUBTFUL = (Reason.STALE, Reason.CONSENT, Reason.OFFER_OPEN)
"""Worth a few more tries: a party that has just restarted may have to be brought up to date."""
_MOST_DOUBTS = 8


class Proposals:
    def __init__(self, agent: LiveAgent, ledger: Ledger) -> None:
        self.agent = agent
        self.questions = Questions(agent, ledger)
        self.all = agent.table("proposals", Proposal)
        self.open: dict[str, None] = {}
        """The deals of the proposals that have not ended."""
        self._by_appointment: dict[str, str] = {}
        self._by_question: dict[str, dict[str, None]] = {}
        self._by_slot: dict[Slot, dict[str, None]] = {}
        self._released = agent.table("offers", ReleasedOffer)
        self._released_refusals = agent.table("spent", Spent)
        agent.on(AskOnOffer, self._on_ask_on_offer)
        agent.on(ReviewOffers, self._on_review)
        Answering(agent, self)
        agent.on_start.append(self._resume)
        agent.on_new_day.append(self.questions.forget)

    def consider(self, coordinator: str, enter: Enter, patients: Mapping[str, Witness]) -> Refusal | None:
        """None if an exchange has everyone's consent. `consent` if it has become a proposal."""
        stances = {name_of(party): witness.stance or Stance() for party, witness in patients.items()}
        for patient, stance in stances.items():
            if not all(self.questions.knows_latest(patient, *answer) for answer in stance.answers.items()):
                return Reason.BUSY, None
        if not any(witness.asks for witness in patients.values()):
            return None
        return self._in_the_way(enter, stances) or self._propose(coordinator, enter, stances)

    def allows(self, deal: str, moves: Iterable[Move]) -> bool:
        return self.accepted(deal) and set(self.all[deal].moves) == set(moves)

    def awaits_answer(self, offer: str) -> bool:
        return offer in self.questions.all and self.questions.all[offer].state == "open"

    def overtaken_by(self, moves: Sequence[Move]) -> None:
        """End the proposals and questions that this entered deal carries out, or makes pointless."""
        moved = {move.appointment for move in moves}
        patients = dict.fromkeys(move.patient for move in moves)
        theirs = (question for patient in patients for question in self.questions.unended(patient))
        touched = [question for question in theirs if any(move.appointment in moved for move in question.moves)]
        for question in touched:
            self.questions.end(question, "done" if set(question.moves) <= set(moves) else _failed(question))
        filled = [move.new for move in moves if move.new and move.new != move.old]
        taken = [slot for slot in self._by_slot if any(self._takes(new, slot) for new in filled)]
        too_late = [deal for slot in taken for deal in self._by_slot[slot]]
        for deal in *(deal for move in moves if (deal := self._by_appointment.get(move.appointment))), *too_late:
            self._end(deal, done=set(self.all[deal].moves) == set(moves))
        # A question goes with the free slot that it showed, but a plan's last stays open, as the last chance to tick.
        for late in (self.questions.all.get(id) for deal in too_late for id in self.all[deal].needs):
            if late and late.deal in too_late and not (late.ended or self.questions.is_last(late)):
                self.drop(late)
        for question in touched:
            self.review(question)

    def erase(self, patient: str) -> None:
        for deal in [deal for deal in self.open if self.all[deal].moves_of(patient)]:
            self._end(deal)
        prune(self.all, lambda proposal: bool(proposal.moves_of(patient)))
        self.questions.erase(patient)

    def _in_the_way(self, enter: Enter, stances: Mapping[str, Stance]) -> Refusal | None:
        """`offer_open` ends the gainer's turn. `unavailable` lets it look for a chain without that patient."""

        def after(deal: str, patient: str) -> Refusal:
            other = self.all[deal]
            if enter.gainer and enter.gainer not in other.outbid and set(enter.moves) != set(other.moves):
                self.all[deal] = replace(other, outbid=(*other.outbid, enter.gainer))
            if patient == enter.gainer:
                return Reason.OFFER_OPEN, None
            return Reason.UNAVAILABLE, patient_address(patient)

        # The gainer's own come first: with a proposal open for those, no other chain would help.
        for move in sorted(enter.moves, key=lambda move: move.patient != enter.gainer):
            if deal := self._by_appointment.get(move.appointment):
                return after(deal, move.patient)
        for patient, stance in stances.items():
            for asking in stance.asking:
                question = self.questions.about(patient, asking.plan)
                if question and question.state == "accepted":
                    return after(question.deal, patient)
                if not question and not self.questions.may_ask(patient, asking.plan):
                    return Reason.UNAVAILABLE, patient_address(patient)
        if any(self._crowded(slot) for slot in free_slots(enter.moves)):
            return Reason.OFFER_OPEN, None
        return None

    def _propose(self, coordinator: str, enter: Enter, stances: Mapping[str, Stance]) -> Refusal:
        agent, deal = self.agent, enter.deal
        slots = [slot for move in enter.moves for slot in (move.old, move.new) if slot]
        too_late = min(slot.start if slot.timed else slot.start + DAY_SECONDS for slot in slots)
        expires = float(min(agent.now + agent.hospital.offer_hours * 3600, too_late))
        group_gain_days, needs = sum(stance.gain_days for stance in stances.values()), dict[str, tuple[int, ...]]()

        def need(patient: str, a: Asking) -> None:
            moves = tuple(move for move in enter.moves if move.appointment in a.appointments)
            if (question := self.questions.about(patient, a.plan)) is None:
                id, gains = f"{deal}.{len(needs) + 1}", (a.gain_days > 0, a.gain_days, group_gain_days)
                question = Question(id, patient, a.plan, deal, moves, expires, a.days, *gains, a.finish_day)
                self.questions.put(question, stances[patient].answers[a.plan])
                self._watch_question(id)
            needs[question.id] = days_of(moves, agent.clock)

        for patient, stance in stances.items():
            for asking in stance.asking:
                need(patient, asking)
        self.all[deal] = Proposal(deal, coordinator, enter.moves, enter.gainer, expires, needs)
        self._index(self.all[deal])
        self._watch(deal)
        return Reason.CONSENT, None

    def _places(self, slot: Slot) -> int:
        resource = self.agent.hospital.resources.get(slot.resource)
        if resource and (resource.starts or resource.slots):
            return Calendar(resource, self.agent.clock).capacity(slot.start, slot.until)
        return resource.capacity if resource else 1

    def _crowded(self, slot: Slot) -> bool:
        return slot in self._by_slot and len(self._by_slot[slot]) >= limits.MOST_ASKED * self._places(slot)

    def _takes(self, filled: Slot, offered: Slot) -> bool:
        """Where a slot has several places, only the resource knows whether one is left."""
        meet = filled.start == offered.start or (filled.start < offered.until and offered.start < filled.until)
        shared = (name for name in filled.resources if name in offered.resources)
        return meet and any(self._places(offered.at(offered.start, name)) <= 1 for name in shared)

    def _on_ask_on_offer(self, message: Message, request: AskOnOffer) -> OnOffer:
        alike = {resource.name for resource in self.agent.hospital.alike(name_of(message.sender))}
        counts = Counter({slot: len(deals) for slot, deals in self._by_slot.items() if slot.resource in alike})
        return OnOffer(slots=tuple(counts.elements()), appointment_waits=request.appointment in self._by_appointment)

    def _on_review(self, message: Message, review: ReviewOffers) -> OffersLeft:
        """The patient's agent is shown its moves by deal and by question, and may rule out either."""
        patient = name_of(message.sender)
        for question in self.questions.unended(patient):
            if question.id in review.ruled_out:
                self.drop(question)
        for deal in review.ruled_out:
            if deal in self.open and self.all[deal].moves_of(patient):
                self._end(deal)
        ids = self.questions.ledger.by_patient.get(patient, {})
        deals = [self._by_appointment[id] for id in ids if id in self._by_appointment]
        shown = {question.id: question.moves for question in self.questions.unended(patient)}
        return OffersLeft(moves={deal: self.all[deal].moves_of(patient) for deal in deals} | shown)

    def _agrees(self, proposal: Proposal, id: str) -> bool | None:
        """None while the question waits for its answer."""
        if (question := self.questions.all.get(id)) is None:
            return False
        if question.as_shown and question.state == "accepted" and question.deal == proposal.deal:
            return True
        return None if question.state == "open" else set(proposal.needs[id]) <= set(self.questions.ticked(question))

    def review(self, question: Question) -> None:
        """Settle or end each proposal that waited for it."""
        for deal in list(self._by_question.get(question.id, ())):
            proposal = self.all[deal]
            answers = [self._agrees(proposal, id) for id in proposal.needs]
            if False in answers:
                self._end(deal)
            elif all(answers) and proposal.state == "open":
                self.all[deal] = replace(proposal, state="accepted")
                self.agent.run(self._settle(deal))

    def accepted(self, deal: str) -> bool:
        return deal in self.open and self.all[deal].state == "accepted"

    def _settle(self, deal: str) -> Task[None]:
        agent, proposal, tries, doubts = self.agent, self.all[deal], 0, 0
        # The first release knew no least gain, and what it offered is honoured.
        released = not all(self.questions.all[id].plan for id in proposal.needs if id in self.questions.all)
        settle = Settle(purpose="exchange", moves=proposal.moves, gainer=None if released else proposal.gainer)
        yield from agent.back_off(0)  # the last answer is on its way to the patient's agent
        while self.accepted(deal):
            shown = (q for id in proposal.needs if (q := self.questions.all[id]).as_shown and q.deal == deal)
            consents = [(patient_address(q.patient), Consented(offer=deal, moves=q.moves)) for q in shown]
            if all((yield from ask_all(consents, Noted))) and self.accepted(deal):
                [settled] = yield [(proposal.coordinator, settle)]
                if isinstance(settled, Settled) and self.accepted(deal):
                    doubts += settled.reason in _DOUBTFUL
                    if settled.reason not in (*_FOR_NOW, *_DOUBTFUL) or doubts > _MOST_DOUBTS:
                        self._end(deal)
            if self.accepted(deal):
                yield from agent.back_off(tries := tries + 1, longest=8)

    def _watch(self, deal: str) -> None:
        """A deal that everyone accepted at the last moment gets a little longer to be settled."""
        if deal in self.open:
            agent = self.agent
            left = self.all[deal].expires + self.accepted(deal) * 30 * agent.timeout - agent.now
            if left > 0:
                agent.after(left + 1, partial(self._watch, deal))
                return
            for id in self.all[deal].needs:
                self.expire_question(id)
            if deal in self.open:
                self._end(deal)

    def _watch_question(self, id: str) -> None:
        self.expire_question(id)
        if self.awaits_answer(id):
            self.agent.after(self.questions.all[id].expires - self.agent.now + 1, partial(self._watch_question, id))

    def expire_question(self, id: str) -> None:
        """Silence refuses the days listed, but for any that were ticked in answer to an earlier question."""
        if self.awaits_answer(id) and self.agent.now >= (question := self.questions.all[id]).expires:
            self.questions.end(question, "expired")
            self.questions.tick(question, self.questions.ticked(question), look_again=False)
            self.review(question)

    def drop(self, question: Question) -> None:
        """End a question whose moves cannot be made."""
        self.questions.end(question, _failed(question))
        self.review(question)

    def _end(self, deal: str, *, done: bool = False) -> None:
        if deal not in self.open:
            return
        proposal = self.all[deal] = replace(self.all[deal], state="done" if done else "unavailable")
        del self.open[deal]
        for move in proposal.moves:
            del self._by_appointment[move.appointment]
        _unlist(self._by_slot, free_slots(proposal.moves), deal)
        _unlist(self._by_question, proposal.needs, deal)
        for id in proposal.needs:
            q = self.questions.all.get(id)
            # An open question stays open, unless it is an earlier release's, which lists no other days.
            if q and q.deal == deal and not q.ended and (q.state == "accepted" or not q.plan):
                self.drop(q)
        self.agent.run(self._tell(proposal))

    def _tell(self, proposal: Proposal) -> Task[None]:
        """Let those who waited for it look again. Whoever was asked hears of it with their answer."""
        agent, done = self.agent, proposal.state == "done"
        yield from agent.back_off(2)  # so that those who have just said no are out of the search
        asked = {self.questions.all[id].patient for id in proposal.needs if self.awaits_answer(id)}
        again = {*proposal.outbid, *([] if done or not proposal.gainer else [proposal.gainer])} - asked
        requests: list[Request] = [(patient_address(id), OfferEnded(look_again=True)) for id in sorted(again)]
        slots = [slot for slot in free_slots(proposal.moves) if slot not in self._by_slot]
        slots += [move.old for move in proposal.moves if move.old and move.patient != proposal.gainer]
        for resource in () if done else dict.fromkeys(slot.resource for slot in slots):
            there = tuple(slot for slot in slots if slot.resource == resource)
            requests.append((resource_address(resource), StillFree(slots=there)))
        yield from until_noted(agent, requests)
        self.all.pop(proposal.deal, None)

    def _index(self, proposal: Proposal) -> None:
        self.open[proposal.deal] = None
        for move in proposal.moves:
            self._by_appointment[move.appointment] = proposal.deal
        for slot in free_slots(proposal.moves):
            self._by_slot.setdefault(slot, {})[proposal.deal] = None
        for id in proposal.needs:
            self._by_question.setdefault(id, {})[proposal.deal] = None

    def _resume(self) -> None:
        self._upgrade()
        for proposal in list(self.all.values()):
            if proposal.state in ("open", "accepted"):
                self._index(proposal)
            else:
                self.agent.run(self._tell(proposal))
        self.questions.resume()
        for deal in list(self.open):
            if any(id not in self.questions.all for id in self.all[deal].needs):
                self._end(deal)  # one of its patients has been erased
            self._watch(deal)
            self.agent.run(self._settle(deal))
        for question in self.questions.unended():
            if question.state == "accepted" and question.deal not in self.open:
                self.drop(self.questions.all[question.id])
            self._watch_question(question.id)

    def _upgrade(self) -> None:
        """Take over the offers of the first release. Patients' agents already have the refusals that they were told."""
        self._released_refusals.clear()
        for old in prune(self._released, lambda _: True):
            for question in old.questions(self.agent.clock):
                self.questions.add(question)
                if question.patient in old.refused and not old.told:
                    self.questions.tick(question, (), look_again=False)
            if not old.told:
                self.all[old.deal] = old.proposal(self.agent.clock)


def _failed(question: Question) -> OfferState:
    """How a question ends when its moves cannot be made."""
    return "answered" if question.state == "accepted" and not question.as_shown else "unavailable"


def _unlist(index: dict[K, dict[str, None]], keys: Iterable[K], deal: str) -> None:
    for key in keys:
        del index[key][deal]
        if not index[key]:
            del index[key]
