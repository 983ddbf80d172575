"""A patient's side of waking: keep each resource told of what the patient could use, and take a turn when woken.

A resource hears the starts that would do (windows) and those that would help (wishes), and never why. It is told
ahead of time, so that a freed slot wakes only those who could use it and an idle site sends nothing.
"""

from collections import defaultdict
from dataclasses import dataclass

from sooner.agents.exchange.protocol import PatientSide
from sooner.agents.live.agent import digest_of
from sooner.agents.live.patient.agent import PASSING, LivePatient
from sooner.agents.live.patient.diary import LiveDiary
from sooner.agents.live.patient.wishes import Helpful, helpful_starts
from sooner.agents.tasks import NoAnswerError, Task, ask_all
from sooner.protocols.best import Window
from sooner.protocols.message import Message, name_of, resource_address
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn
from sooner.protocols.waking import Interest, Register, RegisterAgain, Registered, Wake, Wish, Woken
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason
from sooner.schedule.spans import merged


@dataclass(frozen=True, slots=True)
class Told:
    """The last thing that a resource was sent."""

    version: int
    digest: str


_NOTHING = digest_of(Interest())


class Interests:
    def __init__(self, agent: LivePatient, side: PatientSide) -> None:
        self.agent, self.side = agent, side
        self.told = agent.table("told", Told)
        self._round = 0
        self._on_turn = False
        agent.on_change.append(self._publish)
        agent.on_refusal.append(self._publish)
        agent.on_start.append(self._resume)
        agent.on(RegisterAgain, self._on_register_again)
        agent.serve(Wake, self._on_wake)

    def _publish(self, again: str | None = None) -> None:
        agent = self.agent
        (interests, bottlenecks), eager, agent.eager = self._interests(), agent.eager, False
        news = False
        for name in dict.fromkeys([*interests, *self.told]):
            interest, told = interests.get(name, Interest()), self.told.get(name, Told(0, _NOTHING))
            wants_turn = eager and name in bottlenecks
            if (digest := digest_of(interest)) != told.digest or wants_turn or name == again:
                # Going by the time keeps versions rising even if this store is put back from a backup.
                self.told[name] = Told(max(told.version + 1, int(agent.now * 1000)), digest)
                agent.owed[name] = wants_turn or agent.owed.get(name, False)
                news = True
        if news:
            agent.run(self._register(interests))

    def _resume(self) -> None:
        if self.agent.owed:
            self.agent.run(self._register(self._interests()[0]))

    def _register(self, interests: dict[str, Interest]) -> Task[None]:
        """Until all have confirmed, or there is newer news."""
        agent, tries = self.agent, 7
        mine = self._round = self._round + 1
        while agent.owed and self._round == mine:
            bodies = {
                name: Register(version=self.told[name].version, interest=interests.get(name, Interest()), eager=eager)
                for name, eager in agent.owed.items()
            }
            replies = yield from ask_all([(resource_address(name), body) for name, body in bodies.items()], Registered)
            for (name, body), reply in zip(bodies.items(), replies, strict=True):
                if (reply or name not in agent.hospital.resources) and self.told[name].version == body.version:
                    agent.owed.pop(name, None)
            if agent.owed and self._round == mine:
                yield from agent.back_off(tries := tries + 1, longest=30)

    def _on_register_again(self, message: Message, _: RegisterAgain) -> None:
        self.agent.eager = True
        self._publish(again=name_of(message.sender))

    def _interests(self) -> tuple[dict[str, Interest], set[str]]:
        """By resource. Also the resources to ask for a turn: if they can offer nothing, no others need be asked."""
        agent, diary = self.agent, self.agent.diary
        assert isinstance(diary, LiveDiary)
        passed_over, diary.passed_over = diary.passed_over, {}
        windows, wishes, pinned, marks = defaultdict(list), defaultdict(list), defaultdict(list), defaultdict(list)
        for id, appointment in diary.appointments.items():
            window = self._window(diary, id) if agent.config.exchanging else None
            for name in appointment.slot.resources:
                if appointment.pinned:
                    pinned[name].append(id)
                if appointment.attendance:
                    marks[name].append((id, appointment.attendance))
                if window:
                    windows[name].append(window)
        bottlenecks = set()
        for plan in diary.plans if agent.config.exchanging else ():
            if helpful := self._helpful(diary, plan):
                bottlenecks.update(diary.resources(helpful.first_needed))
                for id, wish in self._wishes(diary, plan, helpful).items():
                    for name in *diary.resources(id), *wish.slot.also:
                        wishes[name].append(wish)
        diary.passed_over = passed_over
        asks, notice = agent.consents.asks, 0 if diary.patient.short_notice else diary.rules.notice_days
        interests = {
            name: Interest(
                tuple(windows[name]), tuple(wishes[name]), tuple(pinned[name]), asks, notice, tuple(marks[name])
            )
            for name in dict.fromkeys([*windows, *wishes, *pinned, *marks])
        }
        return interests, bottlenecks

    def _window(self, diary: Diary, id: str) -> Window | None:
        """None while a question is open, so that other patients' searches go round this plan."""
        consents = self.agent.consents
        answer = consents.answer(diary.appointments[id].plan)
        if answer.open_until > self.agent.now or not (spans := diary.window(id)):
            return None
        elsewhere = tuple(name for name in diary.resources(id) if name != diary.slots[id].resource)
        return Window(id, spans, elsewhere, consents.asks and not answer.days)

    def _helpful(self, diary: Diary, plan: str) -> Helpful | None:
        """A plan sleeps while its question is open. The answer wakes it."""
        return None if self.agent.consents.answer(plan).open_until > self.agent.now else helpful_starts(diary, plan)

    def _wishes(self, diary: Diary, plan: str, helpful: Helpful) -> dict[str, Wish]:
        settings = self.agent.hospital.exchange
        order = "longest-waiting" if settings.released_to_longest else settings.order or self.side.default_order
        # No agent knows every resource's workload here, so the lightest plan is the shortest.
        workloads = dict.fromkeys(self.agent.hospital.resources, 1.0)
        priority = float(self.side.priority(plan, order, workloads)), diary.referred(plan) or 0
        name, answered = digest_of(plan), bool(self.agent.consents.answer(plan).days)
        return {
            id: Wish(name, diary.slots[id], spans, priority, helpful.enough_from.get(id), answered, id in diary.series)
            for id, spans in helpful.starts.items()
        }

    def _on_wake(self, _: Message, wake: Wake) -> Task[Woken]:
        agent = self.agent
        if not (yield from agent.unheld()) or self._on_turn:
            return Woken(interrupted=True)
        plan = next((plan for plan in agent.diary.plans if digest_of(plan) == wake.plan), None)
        if plan is None or not self._helpful(agent.diary, plan):
            self._publish()
            return Woken()
        self._on_turn = True
        woken = yield from self._watch(self._turn(plan, wake))
        self._on_turn = False
        if isinstance(agent.diary, LiveDiary):
            agent.diary.passed_over = {}
        return woken

    def _turn(self, plan: str, wake: Wake) -> Task[object]:
        """To spread offers, it first tries the free slot that the resource names, and leaves out the crowded."""
        diary = self.agent.diary
        for id in diary.plans[plan].order:
            if wake.aim and diary.slots[id] == wake.aim[0] and not diary.objection({id: wake.aim[1]}):
                move = Move.of(booking_of(diary.appointments[id]), wake.aim[1])
                if (yield from self.side.settle([move])).committed:
                    return None
        if isinstance(diary := self.agent.diary, LiveDiary):
            diary.passed_over = {plan: merged((slot.start, slot.start + 1) for slot in wake.crowded)}
        return (yield from self.side.take_turn(Turn(plan=plan)))

    def _watch(self, turn: Task[object]) -> Task[Woken]:
        """Run a protocol's turn, but end it once it has made an offer or has met another deal."""
        silence = False
        try:
            asked = next(turn)
            while True:
                replies = yield asked
                reasons = {getattr(reply, "reason", None) if reply else Reason.NO_ANSWER for reply in replies}
                if reasons & {Reason.CONSENT, Reason.OFFER_OPEN, *PASSING}:
                    offered, outbid = Reason.CONSENT in reasons, Reason.OFFER_OPEN in reasons
                    return Woken(offered=offered, outbid=outbid, interrupted=bool(reasons & PASSING))
                silence |= Reason.NO_ANSWER in reasons
                asked = turn.send(replies)
        except StopIteration:
            return Woken(interrupted=silence)
        except NoAnswerError:
            return Woken(interrupted=True)
