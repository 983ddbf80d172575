"""A patient's answers: their agent keeps them, and votes by them.

A patient whose consent is `ask` moves only onto days that they have ticked, or by moves that they have just accepted
as shown. For any other day the agent votes `consent`, and tells the office what to ask. Days that were refused, and all
unticked days once the questions are used up, leave the diary's windows, so no search wastes messages on them.

An answer is kept until 31 days after the plan's last day, as it stood when asked. Each vote names the answer that it
went by, and the office refuses one that is out of date.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sooner.agents.live.agent import digest_of, prune
from sooner.agents.live.patient.diary import LiveDiary, Spent
from sooner.agents.tasks import Task
from sooner.protocols.consent import Asking, KeepAnswer, KeptAnswer, Stance
from sooner.protocols.ledger import Consented, Noted, OfferEnded, OffersLeft, ReviewOffers
from sooner.protocols.message import OFFICE, Message
from sooner.protocols.settlement import Move, Prepare
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, Spans, common, merged, without

if TYPE_CHECKING:
    from sooner.agents.live.patient.agent import LivePatient

_NOT_ASKED = KeptAnswer()


class Consents:
    def __init__(self, agent: "LivePatient") -> None:
        self.agent = agent
        self.answers = agent.table("answers", KeptAnswer)
        """By the digest of the plan's name."""
        self._spent = agent.table("spent", Spent)
        self._accepted: dict[Move, tuple[str, float]] = {}
        """Moves that were accepted as shown, with their deal, for the few seconds in which it is settled."""
        agent.on(KeepAnswer, self._on_keep_answer)
        agent.on(Consented, self._on_consented)
        agent.on(OfferEnded, self._on_offer_ended)

    @property
    def asks(self) -> bool:
        return (self.agent.stated.consent or self.agent.hospital.consent) == "ask"

    def answer(self, plan: str) -> KeptAnswer:
        """Earlier answers do not bind a patient who has since consented to every move."""
        return self.answers.get(digest_of(plan), _NOT_ASKED) if self.answers and self.asks else _NOT_ASKED

    def diary_of(self, appointments: list[Appointment]) -> LiveDiary:
        agent = self.agent
        patient = agent.stated if agent.stated.consent else replace(agent.stated, consent=agent.hospital.consent)
        diary = LiveDiary(patient, appointments, agent.hospital, replace(agent.config.rules, now=int(agent.now)))
        diary.spent, diary.cancelling = self._spent, agent.cancelling
        diary.refused = {plan: self._refused(self.answer(plan)) for plan in diary.plans} if self.asks else {}
        return diary

    def objection(self, prepare: Prepare) -> Reason | None:
        """To an exchange that breaks no rule: `consent`, if the patient has still to be asked."""
        return Reason.CONSENT if any(not self._accepted_in(move) for move in self._unticked(prepare.moves)) else None

    def offer_for(self, moves: Iterable[Move]) -> str | None:
        """The deal on offer that these moves must be part of, if the patient accepted them as shown and not by days."""
        deals = [self._accepted_in(move) for move in self._unticked(moves)]
        return deals[0] if deals and all(deals) else None

    def stance(self, moves: Sequence[Move]) -> Stance:
        """For a vote on an exchange that breaks no rule."""
        diary, clock = self.agent.diary, self.agent.clock
        placed = {**diary.slots, **{move.appointment: move.new for move in moves if move.new}}
        plans: dict[str, list[Move]] = {}
        for move in moves:
            plans.setdefault(diary.appointments[move.appointment].plan, []).append(move)
        gains = {plan: clock.days_between(diary.completion(plan, placed), diary.completions[plan]) for plan in plans}
        asking = (
            Asking(
                digest_of(plan),
                tuple(move.appointment for move in mine),
                self._days_to_list(plan, mine),
                gains[plan],
                clock.day(diary.completions[plan] - 1),
            )
            for plan, mine in plans.items()
            if any(not self._accepted_in(move) for move in self._unticked(mine))
        )
        answers = {digest_of(plan): self.answer(plan) for plan in plans if self.asks}
        return Stance(sum(gains.values()), answers, tuple(asking))

    def review_offers(self) -> Task[None]:
        """End the offers that the patient would now refuse. If the office is silent, the vote still stops them."""
        [left] = yield [(OFFICE, ReviewOffers())]
        offers = left.moves if isinstance(left, OffersLeft) else {}
        slots = {deal: {m.appointment: m.new for m in moves if m.new} for deal, moves in offers.items()}
        if ruled_out := tuple(deal for deal in slots if self.agent.objection_to(slots[deal])):
            yield [(OFFICE, ReviewOffers(ruled_out=ruled_out))]

    def forget(self) -> None:
        agent = self.agent
        prune(self._spent, lambda spent: all(slot.start < agent.now - DAY_SECONDS for slot in spent.slots))
        if prune(self.answers, lambda answer: answer.last_day < agent.clock.day(int(agent.now))):
            agent.changed()

    def _unticked(self, moves: Iterable[Move]) -> Iterator[Move]:
        agent = self.agent
        for move in moves if self.asks else ():
            if move.new and (appointment := agent.appointments.get(move.appointment)):  # noqa: SIM102
                if agent.clock.day(move.new.start) not in self.answer(appointment.plan).days:
                    yield move

    def _accepted_in(self, move: Move) -> str | None:
        deal, until = self._accepted.get(move, (None, 0))
        return deal if self.agent.now <= until else None

    def _refused(self, answer: KeptAnswer) -> Spans:
        if answer.asked >= self.agent.hospital.exchange.max_questions:
            return without(((-FOREVER, FOREVER),), self._whole_days(answer.days))
        return self._whole_days(answer.refused)

    def _whole_days(self, days: Iterable[int]) -> Spans:
        clock = self.agent.clock
        return merged((clock.midnight(day), clock.midnight(day + 1)) for day in days)

    def _days_to_list(self, plan: str, shown: Iterable[Move]) -> tuple[int, ...]:
        """Every day that a later deal might need, whatever is free now and wherever the plan's other steps have got to.

        An earlier step may go later, to give way. The last is of use only on an earlier day, or where it gains enough.
        """
        diary, clock = self.agent.diary, self.agent.clock
        movable = {id for id in diary.plans[plan].order if not diary.fixed(id)}
        standing = {id: slot for id, slot in diary.slots.items() if id not in movable}
        days = {clock.day(move.new.start) for move in shown if move.new}
        sooner = max(diary.gain_deadline(plan), clock.midnight(clock.day(diary.completions[plan] - 1)))
        last, calendars = diary.last(plan), dict[str, Calendar]()

        def has_start(resource: str, seconds: int, spans: Spans) -> bool:
            if resource not in calendars:
                calendars[resource] = Calendar(diary.hospital.resources[resource], clock)
            return any(True for first, stop in spans for _ in calendars[resource].starts(seconds, first, stop - 1))

        for id in movable:
            slot, window = diary.slots[id], diary.window(id, standing, sooner if id in last else None)
            for day in range(clock.day(window[0][0]), clock.day(window[-1][1] - 1) + 1) if window else ():
                spans = () if day in days else common(self._whole_days([day]), window)
                opens = any(has_start(name, slot.taken_seconds, spans) for name in diary.resources(id))
                if opens and all(has_start(name, slot.taken_seconds, spans) for name in slot.also):
                    days.add(day)
        return tuple(sorted(days))

    def _on_keep_answer(self, _: Message, keep: KeepAnswer) -> Noted:
        agent, appointment = self.agent, self.agent.appointments.get(keep.appointment)
        if plan := keep.plan or (appointment and digest_of(appointment.plan)):
            before = self.answers.get(plan, _NOT_ASKED)
            self.answers[plan] = before.merged(keep.answer)
            if keep.answer.given > before.given:
                what = "unanswered" if not keep.by else "ticked" if keep.answer.days else "declined"
                agent.history.note(what, keep.appointment, by=keep.by)
            agent.eager = keep.look_again
            agent.changed()
        return Noted()

    def _on_consented(self, _: Message, consent: Consented) -> Noted:
        now = self.agent.now
        self._accepted = {move: given for move, given in self._accepted.items() if given[1] >= now}
        self._accepted |= dict.fromkeys(consent.moves, (consent.offer, now + 4 * self.agent.timeout))
        return Noted()

    def _on_offer_ended(self, _: Message, ended: OfferEnded) -> Noted:
        self.agent.eager = ended.look_again
        for action in self.agent.on_change:
            action()
        return Noted()
