"""What a patient on a live site would agree to: the diary's rules, and the answers that they have given to offers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sooner.agents.live.agent import prune
from sooner.agents.tasks import Task
from sooner.protocols.ledger import Consented, Noted, OfferEnded, OffersLeft, ReviewOffers
from sooner.protocols.message import OFFICE, Message
from sooner.protocols.settlement import Move, Prepare
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Breach, Diary, Placed
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans, covers, merged, without

if TYPE_CHECKING:
    from sooner.agents.live.patient.agent import LivePatient


@dataclass(frozen=True, slots=True)
class Spent:
    """The slots that were declined for one appointment under an earlier release, which asked about slots, not days."""

    slots: tuple[Slot, ...]


class LiveDiary(Diary):
    spent: Mapping[str, Spent]
    cancelling: Mapping[str, object]
    refused: Mapping[str, Spans] = {}
    """For each plan, the days onto which no exchange may move it."""
    passed_over: Mapping[str, Spans] = {}
    """For a plan that is having its turn, starts that the search should leave out. No vote goes by these."""

    def fixed(self, id: str) -> Reason | None:
        appointment, known = self.appointments[id], self.hospital.resources
        if id in self.cancelling or any(name not in known for name in appointment.slot.resources):
            return Reason.STALE
        return super().fixed(id) if appointment.first_slot.resource in known else Reason.KIND

    def resources(self, id: str) -> list[str]:
        return super().resources(id) if self.appointments[id].first_slot.resource in self.hospital.resources else []

    def window(self, id: str, placed: Placed | None = None, deadline: int | None = None) -> Spans:
        spans = super().window(id, placed, deadline)
        for holes in self._refused_starts(id), self.passed_over.get(self.appointments[id].plan):
            spans = without(spans, holes) if holes else spans
        return spans

    def objections(self, moves: Placed) -> Iterator[Breach]:
        for id, slot in moves.items():
            if covers(self._refused_starts(id), slot.start):
                yield Breach(id, Reason.UNAVAILABLE)
        yield from super().objections(moves)

    def _refused_starts(self, id: str) -> Spans:
        days = self.refused.get(self.appointments[id].plan, ())
        spent = self.spent.get(id)
        return merged([*days, *((slot.start, slot.start + 1) for slot in spent.slots)]) if spent else days


class Consents:
    def __init__(self, agent: "LivePatient") -> None:
        self.agent = agent
        self.spent = agent.table("spent", Spent)
        self._given: dict[frozenset[Move], tuple[str, float]] = {}
        agent.on(Consented, self._on_consented)
        agent.on(OfferEnded, self._on_offer_ended)

    def diary_of(self, appointments: list[Appointment]) -> Diary:
        agent = self.agent
        patient = agent.stated if agent.stated.consent else replace(agent.stated, consent=agent.hospital.consent)
        diary = LiveDiary(patient, appointments, agent.hospital, replace(agent.config.rules, now=int(agent.now)))
        diary.spent, diary.cancelling = self.spent, agent.cancelling
        return diary

    def objection(self, prepare: Prepare) -> Reason | None:
        """To an exchange that breaks no rule: `consent`, if the patient has still to be asked."""
        asks = self.agent.diary.patient.consent == "ask"
        return Reason.CONSENT if asks and not self.offer_for(prepare.moves) else None

    def offer_for(self, moves: Iterable[Move]) -> str | None:
        """The accepted offer that these moves carry out."""
        offer, until = self._given.get(frozenset(moves), (None, 0))
        return offer if self.agent.now <= until else None

    def review_offers(self) -> Task[None]:
        """End the offers that the patient would now refuse. If the office is silent, the vote still stops them."""
        [left] = yield [(OFFICE, ReviewOffers())]
        offers = left.moves if isinstance(left, OffersLeft) else {}
        slots = {deal: {m.appointment: m.new for m in moves if m.new} for deal, moves in offers.items()}
        if ruled_out := tuple(deal for deal in slots if self.agent.objection_to(slots[deal])):
            yield [(OFFICE, ReviewOffers(ruled_out=ruled_out))]

    def forget(self) -> None:
        yesterday = self.agent.now - DAY_SECONDS
        prune(self.spent, lambda spent: all(slot.start < yesterday for slot in spent.slots))

    def _on_consented(self, _: Message, consent: Consented) -> Noted:
        now = self.agent.now
        self._given = {moves: given for moves, given in self._given.items() if given[1] >= now}
        self._given[frozenset(consent.moves)] = consent.offer, now + 4 * self.agent.timeout
        return Noted()

    def _on_offer_ended(self, _: Message, ended: OfferEnded) -> Noted:
        agent = self.agent
        for move in ended.spent:
            slots = self.spent.get(move.appointment, Spent(())).slots
            if move.new and move.new not in slots and move.appointment in agent.appointments:
                self.spent[move.appointment] = Spent((*slots, move.new))
        agent.eager = ended.look_again
        for action in agent.on_change:
            action()
        return Noted()
