"""A patient's agent books a referral: it drafts the appointments, finds their slots, and settles them as one deal."""

from sooner.agents.live.patient.agent import ByKind, Intent, LivePatient
from sooner.agents.live.patient.draft import Draft
from sooner.agents.live.patient.search import NoSlotError, Search, check_settled
from sooner.agents.live.referrals import author_of, names_one, visit_of
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Reply
from sooner.protocols.requests import AskChoices, Book, BookingMade, Choices
from sooner.protocols.settlement import Move


class Booker:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Book, self._on_book)
        agent.serve(AskChoices, self._on_ask_choices)

    def _on_book(self, message: Message, book: Book) -> Task[Reply]:
        search = Search(self.agent, book.referral.prefers)
        return search.persist(lambda: self._book(search, message.sender, book))

    def _book(self, search: Search, client: str, book: Book) -> Task[BookingMade]:
        agent, referral = self.agent, book.referral
        draft = Draft(search, client, referral, book.stem)
        booked = yield from draft.fill()
        self._note_kinds(draft)
        moves = tuple(Move(a.id, a.patient, None, a.slot, a.urgency, a.due) for a in booked)
        by_policy = any(appointment.slot.resource in agent.hospital.policies for appointment in booked)
        chosen = any(step.chosen for step in referral.steps) and not referral.sooner
        content = by_policy or chosen or referral.prefers is not None
        outcome, by = [*booked, *draft.renumbered], author_of(client, book)
        check_settled(
            (yield from agent.settle(Intent("booking", moves, draft.before, outcome, book.attempt, content, by)))
        )
        return BookingMade(appointments=tuple(booked))

    def _note_kinds(self, draft: Draft) -> None:
        hospital = self.agent.hospital
        for step, ids in zip(draft.referral.steps, draft.visits, strict=True):
            further = enumerate(visit_of(step, hospital).needs[1:])
            if positions := tuple(position for position, need in further if not names_one(need, hospital)):
                self.agent.by_kind.update(dict.fromkeys(ids, ByKind(positions)))

    def _on_ask_choices(self, message: Message, request: AskChoices) -> Task[Reply]:
        referral = request.referral
        index = next((index for index, step in enumerate(referral.steps) if not step.chosen), 0)
        try:
            draft = Draft(Search(self.agent, referral.prefers), message.sender, referral, self.agent.new_id())
            offer = yield from draft.choices(index, min(max(request.most, 1), 500))
        except NoSlotError as error:
            return error.reply
        return Choices(step=index, slots=offer.slots, due=offer.due, late=offer.late)
