"""The office's side of `sooner offers` and `sooner answer`, which the desk and the portal use too.

An answer without days concerns the moves shown, and comes too late once they have gone. Days concern the plan, so they
are taken at any time.
"""

from typing import TYPE_CHECKING

from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.office.questions import Question
from sooner.agents.live.referrals import author_of
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Reply
from sooner.protocols.offers import Answer, Answered, AskOffers, Offer, Offers
from sooner.protocols.requests import NotFound
from sooner.protocols.roles import may_see

if TYPE_CHECKING:
    from sooner.agents.live.office.offers import Proposals


class Answering:
    def __init__(self, agent: LiveAgent, proposals: "Proposals") -> None:
        self.agent, self.proposals, self.questions = agent, proposals, proposals.questions
        agent.on(AskOffers, self._on_ask)
        agent.serve(Answer, self._on_answer)

    def _on_ask(self, message: Message, request: AskOffers) -> Offers:
        found = self.questions.all.values() if request.closed_too else self.questions.unended(request.patient)
        mine = (q for q in found if request.patient in (None, q.patient) and self._visible(message.sender, q))
        return Offers(offers=tuple(map(self._offer, sorted(mine, key=lambda question: question.expires))))

    def _on_answer(self, message: Message, answer: Answer) -> Task[Reply]:
        agent, questions = self.agent, self.questions
        if answer.offer not in questions.all or not self._visible(message.sender, questions.all[answer.offer]):
            return NotFound()
        self.proposals.expire_question(answer.offer)
        question = questions.all[answer.offer]
        if questions.is_stale(question, answer.sent_at):
            # An earlier copy of it may have been taken, and a later answer without days leaves those standing.
            stands = answer.accept and bool(answer.days) and set(answer.days or ()) == set(questions.ticked(question))
            return Answered(offer=self._offer(question), kept=stands, overtaken=not stands)
        days, by = answer.days if answer.accept else (), author_of(message.sender, answer)
        # Once a question has ended, declining it does nothing unless there are days to withdraw.
        if kept := days is not None and bool(days or not question.ended or questions.ticked(question)):
            self._take_days(question, days or (), by)
        elif days is None and question.state == "open":
            if question.deal in self.proposals.open:
                questions.accept(question, as_shown=True)
                self.proposals.review(question)
            else:
                self.proposals.drop(question)
        deadline, tries = agent.now + 4 * agent.timeout, 0
        while answer.accept and self.proposals.accepted(question.deal) and agent.now < deadline:
            yield from agent.back_off(tries := tries + 1, longest=0.1)
        kept = kept or (days == () and questions.answered_by_days(question))  # a withdrawal may be repeated
        return Answered(offer=self._offer(questions.all.get(question.id, question)), kept=kept)

    def _take_days(self, question: Question, days: tuple[int, ...], by: str) -> None:
        """They answer the latest question about the plan too, if that is another and still waits."""
        questions, latest = self.questions, self.questions.latest(question)
        answered = [question] if latest.ended or latest.id == question.id else [question, latest]
        for each in answered:
            stands = each.deal in self.proposals.open and not each.ended
            if stands and set(self.proposals.all[each.deal].needs[each.id]) <= set(days):
                questions.accept(each, as_shown=False)
            elif each.state != "done":
                questions.end(each, "answered" if days else "declined")
        # While the deal that it was asked about stands, the patient's agent need not look for another.
        questions.tick(question, days, by, look_again=questions.all[answered[-1].id].ended)
        for each in answered:
            self.proposals.review(each)

    def _offer(self, q: Question) -> Offer:
        stands = q.deal in self.proposals.open
        waiting = sum(map(self.proposals.awaits_answer, self.proposals.all[q.deal].needs)) if stands else 0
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
