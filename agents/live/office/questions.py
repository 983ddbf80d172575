"""The office's record of asking: each question, and for each plan what has been answered and how often it was asked.

A question outlasts the deal that raised it, because its answer is still worth having and asking again would use up
the patient's goodwill. Answers are passed on to the patient's agent, which keeps them and votes by them. The office
keeps a copy so that a withdrawal binds from the moment it is stored here, where deals commit.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.tasks import Request, Task, ask_all
from sooner.protocols.consent import KeepAnswer, KeptAnswer
from sooner.protocols.ledger import Noted
from sooner.protocols.message import patient_address
from sooner.protocols.offers import OfferState
from sooner.protocols.office import Happening
from sooner.protocols.settlement import Move
from sooner.schedule.clock import DAY_SECONDS

_ENDINGS: dict[OfferState, Happening] = {
    "done": "offer_done",
    "answered": "offer_answered",
    "declined": "offer_declined",
    "expired": "offer_expired",
    "unavailable": "offer_unavailable",
}


@dataclass(frozen=True, slots=True)
class Question:
    """What is stored of an `Offer`, which describes the fields."""

    id: str
    patient: str
    plan: str
    """A digest of its name. Empty for an offer of an earlier release."""
    deal: str
    moves: tuple[Move, ...]
    expires: float
    days: tuple[int, ...]
    gains: bool
    gain_days: float = 0
    group_gain_days: float = 0
    finish_day: int | None = None
    state: OfferState = "open"
    as_shown: bool = False
    """The patient accepted these very moves, and gave no days."""

    @property
    def key(self) -> str:
        return _key(self.patient, self.plan or self.id)

    @property
    def ended(self) -> bool:
        return self.state in _ENDINGS


@dataclass(frozen=True, slots=True)
class AskedPlan:
    patient: str
    plan: str
    appointment: str
    question: str
    """The latest."""
    answer: KeptAnswer
    answered_at: float = 0
    """When a client last sent an answer."""
    told: bool = True
    """Whether the patient's agent has confirmed `answer`."""
    look_again: bool = False
    by: str = ""
    """Who passed on the days. Empty for silence."""


class Questions:
    def __init__(self, agent: LiveAgent, ledger: Ledger) -> None:
        self.agent, self.ledger = agent, ledger
        self.all = agent.table("questions", Question)
        self._plans = agent.table("answers", AskedPlan)
        self._unended: dict[str, dict[str, None]] = {}
        """By patient."""
        self._telling: set[str] = set()
        for question in self.all.values():
            self._index(question)

    def unended(self, patient: str | None = None) -> list[Question]:
        groups = self._unended.values() if patient is None else [self._unended.get(patient, {})]
        return [self.all[id] for ids in groups for id in ids]

    def latest(self, question: Question) -> Question:
        """The latest about the same plan."""
        return self.all.get(self._plan_of(question).question, question)

    def about(self, patient: str, plan: str) -> Question | None:
        """The one that has not ended, if any."""
        return next((question for question in self.unended(patient) if question.plan == plan), None)

    def ticked(self, question: Question) -> tuple[int, ...]:
        return self._plan_of(question).answer.days

    def is_last(self, question: Question) -> bool:
        """Whether no other may follow this one, which has not ended."""
        return self._plan_of(question).answer.asked + 1 >= self.agent.hospital.exchange.max_questions

    def answered_by_days(self, question: Question) -> bool:
        return self._plan_of(question).answer.given > 0 and not question.as_shown

    def knows_latest(self, patient: str, plan: str, theirs: KeptAnswer) -> bool:
        """Whether a patient's agent voted by the latest answer. If not, it is told again."""
        if (asked := self._plans.get(key := _key(patient, plan))) is None:
            return True
        if theirs.given > asked.answer.given:  # this store is the old copy
            self._plans[key] = replace(asked, answer=asked.answer.merged(theirs))
        elif theirs.given < asked.answer.given:
            self._tell(key)
            return False
        return True

    def may_ask(self, patient: str, plan: str) -> bool:
        """The patient's agent counts too, so a no here means that it has yet to hear of the last question."""
        asked = self._plans.get(key := _key(patient, plan))
        if spent := asked is not None and asked.answer.asked >= self.agent.hospital.exchange.max_questions:
            self._tell(key)
        return not spent

    def put(self, question: Question, theirs: KeptAnswer) -> None:
        """Ask it. `theirs` is what the patient's agent has kept about the plan."""
        self.add(question)
        asked = self._plan_of(question)
        self._plans[question.key] = replace(asked, question=question.id, answer=asked.answer.merged(theirs))
        self._announce("offered", question)
        self._update(question, look_again=False)

    def add(self, question: Question) -> None:
        self.all[question.id] = question
        self._index(question)

    def accept(self, question: Question, *, as_shown: bool) -> None:
        self.all[question.id] = replace(question, state="accepted", as_shown=as_shown)

    def end(self, question: Question, state: OfferState) -> None:
        """A question that has ended already only changes its state."""
        before = self.all[question.id]
        self.add(question := replace(before, state=state))
        if not before.ended:
            self._announce(_ENDINGS[state], question)
            self._update(question, look_again=True, ended=1)

    def is_stale(self, question: Question, sent_at: float) -> bool:
        """Whether a later answer has overtaken this one. A delayed yes must not undo a withdrawal."""
        asked = self._plan_of(question)
        if sent_at > asked.answered_at and question.key in self._plans:
            self._plans[question.key] = replace(asked, answered_at=min(sent_at, self.agent.now))
        return 0 < sent_at < asked.answered_at

    def tick(self, question: Question, days: Iterable[int], by: str = "", *, look_again: bool) -> None:
        """These days and no others. The day on which the plan ends now is never worth a further question."""
        asked, ticked = self._plan_of(question), set(days)
        old, finish = asked.answer, [question.finish_day] if question.finish_day else []
        refused = {*old.refused, *old.days, *question.days, *finish} - ticked
        if (ticked, refused) != (set(old.days), set(old.refused)):
            given = self._next_version(old)
            new = replace(old, version=given, given=given, days=tuple(sorted(ticked)), refused=tuple(sorted(refused)))
            self._plans[question.key] = replace(asked, answer=new, by=by)
        self._update(question, look_again)

    def resume(self) -> None:
        for key, asked in list(self._plans.items()):
            if not asked.told:
                self._tell(key)

    def erase(self, patient: str) -> None:
        self._unended.pop(patient, None)
        prune(self.all, lambda question: question.patient == patient)
        prune(self._plans, lambda asked: asked.patient == patient)

    def forget(self) -> None:
        """A question is kept for as long as its answer, since it is by the question's id that an answer is changed."""
        now = self.agent.now
        today = self.agent.clock.day(int(now))
        prune(self._plans, lambda asked: asked.answer.last_day < today)
        prune(self.all, lambda q: q.ended and q.key not in self._plans and q.expires < now - limits.FEED_SECONDS)

    def _plan_of(self, q: Question) -> AskedPlan:
        return self._plans.get(q.key) or AskedPlan(q.patient, q.plan, q.moves[0].appointment, q.id, KeptAnswer())

    def _next_version(self, answer: KeptAnswer) -> int:
        # Going by the time keeps versions rising even if this store is put back from a backup.
        return max(answer.version + 1, int(self.agent.now * 1000))

    def _update(self, question: Question, look_again: bool, ended: int = 0) -> None:
        """Store where asking about its plan has got to, and tell the patient's agent."""
        asked, latest = self._plan_of(question), self.latest(self.all[question.id])
        last_day = max([question.finish_day or 0, *question.days]) + limits.FEED_SECONDS // DAY_SECONDS
        answer = replace(
            asked.answer,
            version=self._next_version(asked.answer),
            asked=asked.answer.asked + ended,
            open_until=latest.expires if latest.state == "open" or (latest.as_shown and not latest.ended) else 0,
            last_day=max(asked.answer.last_day, last_day),
        )
        self._plans[question.key] = replace(asked, answer=answer, look_again=look_again or asked.look_again)
        self._tell(question.key)

    def _tell(self, key: str) -> None:
        self._plans[key] = replace(self._plans[key], told=False)
        if key not in self._telling:
            self._telling.add(key)
            self.agent.run(self._until_told(key))

    def _until_told(self, key: str) -> Task[None]:
        yield 0.0  # one answer may change the row several times, and one message will do
        while (asked := self._plans.get(key)) and not asked.told:
            keep = KeepAnswer(
                plan=asked.plan,
                appointment=asked.appointment,
                answer=asked.answer,
                look_again=asked.look_again,
                by=asked.by,
            )
            if not (yield from until_noted(self.agent, [(patient_address(asked.patient), keep)])):
                break
            if (now := self._plans.get(key)) and now.answer == asked.answer:
                self._plans[key] = replace(now, told=True, look_again=False)
        self._telling.discard(key)

    def _announce(self, what: Happening, question: Question) -> None:
        for move in question.moves:
            self.ledger.announce(what, move, None, question.id, question.expires)

    def _index(self, question: Question) -> None:
        ids = self._unended.setdefault(question.patient, {})
        ids[question.id] = None
        if question.ended:
            del ids[question.id]
        if not ids:
            del self._unended[question.patient]


def until_noted(agent: LiveAgent, asked: list[Request]) -> Task[bool]:
    """Send each message until it is noted, for about two hours. Return whether all were."""
    for tries in range(8, 20):
        replies = yield from ask_all(asked, Noted)
        if not (asked := [request for request, reply in zip(asked, replies, strict=True) if reply is None]):
            return True
        yield from agent.back_off(tries, longest=1_000)
    return False


def _key(patient: str, plan: str) -> str:
    return f"{plan} {patient_address(patient)}"
