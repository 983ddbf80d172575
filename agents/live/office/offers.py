"""Deals that wait for patients' answers. They hold nothing, and are settled afresh once everyone has accepted.

Such a deal is a proposal. It raises a question about each plan that it would move onto a day of which the patient has
said nothing, or waits for the one that is open. An appointment is in one proposal at a time, so that nobody is asked
for the sake of a deal that another would undo. `questions` keeps what was asked and answered.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.proposal import Proposal, ReleasedOffer, days_of
from sooner.agents.live.office.questions import Question, Questions, until_noted
from sooner.agents.live.patient.diary import Spent
from sooner.agents.live.referrals import author_of
from sooner.agents.tasks import Request, Task, ask_all
from sooner.protocols.consent import Asking, AskOnOffer, OnOffer, Stance
from sooner.protocols.ledger import Consented, Enter, Noted, OfferEnded, OffersLeft, ReviewOffers, Witness
from sooner.protocols.message import Message, Reply, name_of, patient_address, resource_address
from sooner.protocols.offers import Answer, Answered, AskOffers, Offer, Offers, OfferState
from sooner.protocols.requests import NotFound
from sooner.protocols.roles import may_see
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
        self.proposals = agent.table("proposals", Proposal)
        self.open: dict[str, None] = {}
        """The deals of the proposals that have not ended."""
        self._by_appointment: dict[str, str] = {}
        self._by_question: dict[str, dict[str, None]] = {}
        self._by_slot: dict[Slot, dict[str, None]] = {}
        self._released = agent.table("offers", ReleasedOffer)
        self._released_refusals = agent.table("spent", Spent)
        agent.on(AskOffers, self._on_ask)
        agent.on(AskOnOffer, self._on_ask_on_offer)
        agent.on(ReviewOffers, self._on_review)
        agent.serve(Answer, self._on_answer)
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
        return self._accepted(deal) and set(self.proposals[deal].moves) == set(moves)

    def awaits_answer(self, offer: str) -> bool:
        return offer in self.questions.all and self.questions.all[offer].state == "open"

    def overtaken_by(self, moves: Sequence[Move]) -> None:
        """End the proposals and questions that this entered deal carries out, or makes pointless."""
        moved = {move.appointment for move in moves}
        theirs = (
            q for patient in dict.fromkeys(move.patient for move in moves) for q in self.questions.unended(patient)
        )
        touched = [question for question in theirs if any(move.appointment in moved for move in question.moves)]
        for question in touched:
            self.questions.end(question, "done" if set(question.moves) <= set(moves) else _failed(question))
        filled = [move.new for move in moves if move.new and move.new != move.old]
        taken = [slot for slot in self._by_slot if any(self._takes(new, slot) for new in filled)]
        too_late = [deal for slot in taken for deal in self._by_slot[slot]]
        for deal in *(deal for move in moves if (deal := self._by_appointment.get(move.appointment))), *too_late:
            self._end(deal, done=set(self.proposals[deal].moves) == set(moves))
        # A question goes with the free slot that it showed, but a plan's last stays open, as the last chance to tick.
        for question in (self.questions.all.get(id) for deal in too_late for id in self.proposals[deal].needs):
            if question and question.deal in too_late and not (question.ended or self.questions.is_last(question)):
                self._drop(question)
        for question in touched:
            self._review(question)

    def erase(self, patient: str) -> None:
        for deal in [deal for deal in self.open if self.proposals[deal].moves_of(patient)]:
            self._end(deal)
        prune(self.proposals, lambda proposal: bool(proposal.moves_of(patient)))
        self.questions.erase(patient)

    def _in_the_way(self, enter: Enter, stances: Mapping[str, Stance]) -> Refusal | None:
        """`offer_open` ends the gainer's turn. `unavailable` lets it look for a chain without that patient."""

        def after(deal: str, patient: str) -> Refusal:
            other = self.proposals[deal]
            if enter.gainer and enter.gainer not in other.outbid and set(enter.moves) != set(other.moves):
                self.proposals[deal] = replace(other, outbid=(*other.outbid, enter.gainer))
            return (
                (Reason.OFFER_OPEN, None) if patient == enter.gainer else (Reason.UNAVAILABLE, patient_address(patient))
            )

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
        if any(self._crowded(slot) for slot in Proposal("", "", enter.moves, None, 0).free_slots()):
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
        self.proposals[deal] = Proposal(deal, coordinator, enter.moves, enter.gainer, expires, needs)
        self._index(self.proposals[deal])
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

    def _on_ask(self, message: Message, request: AskOffers) -> Offers:
        found = self.questions.all.values() if request.closed_too else self.questions.unended(request.patient)
        mine = (q for q in found if request.patient in (None, q.patient) and self._visible(message.sender, q))
        return Offers(offers=tuple(map(self._offer, sorted(mine, key=lambda question: question.expires))))

    def _on_ask_on_offer(self, message: Message, request: AskOnOffer) -> OnOffer:
        alike = {resource.name for resource in self.agent.hospital.alike(name_of(message.sender))}
        counts = Counter({slot: len(deals) for slot, deals in self._by_slot.items() if slot.resource in alike})
        return OnOffer(slots=tuple(counts.elements()), appointment_waits=request.appointment in self._by_appointment)

    def _on_review(self, message: Message, review: ReviewOffers) -> OffersLeft:
        """The patient's agent is shown its moves by deal and by question, and may rule out either."""
        patient = name_of(message.sender)
        for question in self.questions.unended(patient):
            if question.id in review.ruled_out:
                self._drop(question)
        for deal in review.ruled_out:
            if deal in self.open and self.proposals[deal].moves_of(patient):
                self._end(deal)
        ids = self.questions.ledger.by_patient.get(patient, {})
        deals = [self._by_appointment[id] for id in ids if id in self._by_appointment]
        shown = {question.id: question.moves for question in self.questions.unended(patient)}
        return OffersLeft(moves={deal: self.proposals[deal].moves_of(patient) for deal in deals} | shown)

    def _on_answer(self, message: Message, answer: Answer) -> Task[Reply]:
        agent, questions = self.agent, self.questions
        if answer.offer not in questions.all or not self._visible(message.sender, questions.all[answer.offer]):
            return NotFound()
        self._expire_question(answer.offer)
        question = questions.all[answer.offer]
        if questions.is_stale(question, answer.sent_at):
            return Answered(offer=self._offer(question), overtaken=True)
        days, by = answer.days if answer.accept else (), author_of(message.sender, answer)
        # Once a question has ended, declining it does nothing unless there are days to withdraw.
        if kept := days is not None and bool(days or not question.ended or questions.ticked(question)):
            self._take_days(question, days or (), by)
        elif days is None and question.state == "open":
            if question.deal in self.open:
                questions.accept(question, as_shown=True)
                self._review(question)
            else:
                self._drop(question)
        deadline, tries = agent.now + 4 * agent.timeout, 0
        while answer.accept and self._accepted(question.deal) and agent.now < deadline:
            yield from agent.back_off(tries := tries + 1, longest=0.1)
        kept = kept or (days == () and questions.answered_by_days(question))  # a withdrawal may be repeated
        return Answered(offer=self._offer(questions.all.get(question.id, question)), kept=kept)

    def _take_days(self, question: Question, days: tuple[int, ...], by: str) -> None:
        """They answer the latest question about the plan too, if that is another and still waits."""
        questions, latest = self.questions, self.questions.latest(question)
        answered = [question] if latest.ended or latest.id == question.id else [question, latest]
        for each in answered:
            if each.deal in self.open and not each.ended and set(self.proposals[each.deal].needs[each.id]) <= set(days):
                questions.accept(each, as_shown=False)
            elif each.state != "done":
                questions.end(each, "answered" if days else "declined")
        # While the deal that it was asked about stands, the patient's agent need not look for another.
        questions.tick(question, days, by, look_again=questions.all[answered[-1].id].ended)
        for each in answered:
            self._review(each)

    def _agrees(self, proposal: Proposal, id: str) -> bool | None:
        """None while the question waits for its answer."""
        if (question := self.questions.all.get(id)) is None:
            return False
        if question.as_shown and question.state == "accepted" and question.deal == proposal.deal:
            return True
        return None if question.state == "open" else set(proposal.needs[id]) <= set(self.questions.ticked(question))

    def _review(self, question: Question) -> None:
        """Settle or end each proposal that waited for it."""
        for deal in list(self._by_question.get(question.id, ())):
            proposal = self.proposals[deal]
            answers = [self._agrees(proposal, id) for id in proposal.needs]
            if False in answers:
                self._end(deal)
            elif all(answers) and proposal.state == "open":
                self.proposals[deal] = replace(proposal, state="accepted")
                self.agent.run(self._settle(deal))

    def _accepted(self, deal: str) -> bool:
        return deal in self.open and self.proposals[deal].state == "accepted"

    def _settle(self, deal: str) -> Task[None]:
        agent, proposal, tries, doubts = self.agent, self.proposals[deal], 0, 0
        settle = Settle(purpose="exchange", moves=proposal.moves, gainer=proposal.gainer)
        yield from agent.back_off(0)  # the last answer is on its way to the patient's agent
        while self._accepted(deal):
            shown = (q for id in proposal.needs if (q := self.questions.all[id]).as_shown and q.deal == deal)
            consents = [(patient_address(q.patient), Consented(offer=deal, moves=q.moves)) for q in shown]
            if all((yield from ask_all(consents, Noted))) and self._accepted(deal):
                [settled] = yield [(proposal.coordinator, settle)]
                if isinstance(settled, Settled) and self._accepted(deal):
                    doubts += settled.reason in _DOUBTFUL
                    if settled.reason not in (*_FOR_NOW, *_DOUBTFUL) or doubts > _MOST_DOUBTS:
                        self._end(deal)
            if self._accepted(deal):
                yield from agent.back_off(tries := tries + 1, longest=8)

    def _watch(self, deal: str) -> None:
        """A deal that everyone accepted at the last moment gets a little longer to be settled."""
        if deal in self.open:
            agent = self.agent
            left = self.proposals[deal].expires + self._accepted(deal) * 30 * agent.timeout - agent.now
            if left > 0:
                agent.after(left + 1, partial(self._watch, deal))
                return
            for id in self.proposals[deal].needs:
                self._expire_question(id)
            if deal in self.open:
                self._end(deal)

    def _watch_question(self, id: str) -> None:
        self._expire_question(id)
        if self.awaits_answer(id):
            self.agent.after(self.questions.all[id].expires - self.agent.now + 1, partial(self._watch_question, id))

    def _expire_question(self, id: str) -> None:
        """Silence refuses the days listed, but for any that were ticked in answer to an earlier question."""
        if self.awaits_answer(id) and self.agent.now >= (question := self.questions.all[id]).expires:
            self.questions.end(question, "expired")
            self.questions.tick(question, self.questions.ticked(question), look_again=False)
            self._review(question)

    def _drop(self, question: Question) -> None:
        """End a question whose moves cannot be made."""
        self.questions.end(question, _failed(question))
        self._review(question)

    def _end(self, deal: str, *, done: bool = False) -> None:
        if deal not in self.open:
            return
        proposal = self.proposals[deal] = replace(self.proposals[deal], state="done" if done else "unavailable")
        del self.open[deal]
        for move in proposal.moves:
            del self._by_appointment[move.appointment]
        _unlist(self._by_slot, proposal.free_slots(), deal)
        _unlist(self._by_question, proposal.needs, deal)
        for id in proposal.needs:
            q = self.questions.all.get(id)
            # An open question stays open, unless it is an earlier release's, which lists no other days.
            if q and q.deal == deal and not q.ended and (q.state == "accepted" or not q.plan):
                self._drop(q)
        self.agent.run(self._tell(proposal))

    def _tell(self, proposal: Proposal) -> Task[None]:
        """Let those who waited for it look again. Whoever was asked hears of it with their answer."""
        agent, done = self.agent, proposal.state == "done"
        yield from agent.back_off(2)  # so that those who have just said no are out of the search
        asked = {self.questions.all[id].patient for id in proposal.needs if self.awaits_answer(id)}
        again = {*proposal.outbid, *([] if done or not proposal.gainer else [proposal.gainer])} - asked
        requests: list[Request] = [(patient_address(id), OfferEnded(look_again=True)) for id in sorted(again)]
        slots = [slot for slot in proposal.free_slots() if slot not in self._by_slot]
        slots += [move.old for move in proposal.moves if move.old and move.patient != proposal.gainer]
        for resource in () if done else dict.fromkeys(slot.resource for slot in slots):
            there = tuple(slot for slot in slots if slot.resource == resource)
            requests.append((resource_address(resource), StillFree(slots=there)))
        yield from until_noted(agent, requests)
        self.proposals.pop(proposal.deal, None)

    def _index(self, proposal: Proposal) -> None:
        self.open[proposal.deal] = None
        for move in proposal.moves:
            self._by_appointment[move.appointment] = proposal.deal
        for slot in proposal.free_slots():
            self._by_slot.setdefault(slot, {})[proposal.deal] = None
        for id in proposal.needs:
            self._by_question.setdefault(id, {})[proposal.deal] = None

    def _offer(self, q: Question) -> Offer:
        stands = q.deal in self.open
        waiting = sum(map(self.awaits_answer, self.proposals[q.deal].needs)) if stands else 0
        return Offer(
            *(q.id, q.patient, q.moves, q.expires, q.state, q.gains, waiting),
            days=q.days,
            ticked=self.questions.ticked(q),
            group=q.deal,
            gain_days=q.gain_days,
            group_gain_days=q.group_gain_days,
            finish_day=q.finish_day,
            stands=stands,
            latest=self.questions.latest(q).id == q.id,
        )

    def _visible(self, client: str, question: Question) -> bool:
        slots = (slot for move in question.moves for slot in (move.old, move.new) if slot)
        return all(any(may_see(client, name, self.agent.hospital) for name in slot.resources) for slot in slots)

    def _resume(self) -> None:
        self._upgrade()
        for proposal in list(self.proposals.values()):
            if proposal.state in ("open", "accepted"):
                self._index(proposal)
            else:
                self.agent.run(self._tell(proposal))
        self.questions.resume()
        for deal in list(self.open):
            if any(id not in self.questions.all for id in self.proposals[deal].needs):
                self._end(deal)  # one of its patients has been erased
            self._watch(deal)
            self.agent.run(self._settle(deal))
        for question in self.questions.unended():
            if question.state == "accepted" and question.deal not in self.open:
                self._drop(self.questions.all[question.id])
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
                self.proposals[old.deal] = old.proposal(self.agent.clock)


def _failed(question: Question) -> OfferState:
    """How a question ends when its moves cannot be made."""
    return "answered" if question.state == "accepted" and not question.as_shown else "unavailable"


def _unlist(index: dict[K, dict[str, None]], keys: Iterable[K], deal: str) -> None:
    for key in keys:
        del index[key][deal]
        if not index[key]:
            del index[key]
