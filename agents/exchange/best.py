"""The patient's side of `best`: publish windows, and on its turn move a whole plan or nothing.

Only the patient knows its rules, and only a resource its calendar. So a turn asks each resource which starts it could
clear, picks the combination that finishes soonest, and proposes that as one deal.
"""

from collections.abc import Collection, Mapping
from itertools import chain, repeat

from sooner.agents.exchange.assigning import Assigner
from sooner.agents.exchange.clearing import Clearer
from sooner.agents.exchange.pricing import Pricer, uses_prices
from sooner.agents.exchange.protocol import PatientSide, Protocol, must_move
from sooner.agents.exchange.replan import Replanner, Trouble
from sooner.agents.exchange.rounds import rounds_of_prices
from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask, ask_all
from sooner.protocols.best import Ask, Options, Outcome, Propose, Want, Window, Windows
from sooner.protocols.message import resource_address
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn, TurnOver, Wishes
from sooner.schedule.appointment import Slot
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, merged, without

_MOST_MOVED = 200
"""Of a longer plan, only this many of the last appointments move in one deal."""
_ATTEMPTS = 12
_FEW_STARTS, _MANY_STARTS, _DENSE_STARTS = 3, 20, 256
_STARTS_A_DAY = 8
"""For a series that needs several resources, so that the others have some to choose from."""
_CHANCE_OF_YES = 0.6
"""A deal's gain is weighed by this for each holder who must be asked first."""

_Offers = dict[str, dict[Slot, Trouble]]


class Planner(PatientSide):
    default_order = "lightest"

    def __init__(self, agent: PatientAgent) -> None:
        super().__init__(agent)
        self._published: dict[str, tuple[Slot, Window]] = {}
        if not agent.config.live:  # where messages can be lost, windows are sent until they are acknowledged
            agent.on_change.append(self.publish)
            agent.on_refusal.append(self.publish_afresh)

    def quotes(self) -> bool:
        return self.settings.order in (None, "lightest")

    def begin(self, workloads: Mapping[str, float]) -> Wishes:
        if not uses_prices(self.settings):
            self.publish()
            return super().begin(workloads)
        slots = self.agent.diary.slots
        windows = {id: self._window(id) for id in slots}
        pricer = Pricer(self.agent, windows)
        self._published = {id: (slots[id], window) for id, window in windows.items() if pricer.told(id)}
        self._publish([window for id, window in windows.items() if id not in self._published])
        return Wishes(turns=tuple(self.wishes(workloads)), quotes=self.quotes(), linked=pricer.linked_resources())

    def publish(self) -> None:
        """Only a move within its tangle can change an appointment's window."""
        diary, known = self.agent.diary, self._published
        moved = {id for id, slot in diary.slots.items() if id not in known or known[id][0] is not slot}
        self._publish([self._window(id) for ids in diary.tangles() if not moved.isdisjoint(ids) for id in ids])

    def _window(self, id: str) -> Window:
        diary = self.agent.diary
        spans, here = diary.window(id), diary.slots[id].resource
        return Window(id, spans, tuple([name for name in diary.resources(id) if name != here]) if spans else ())

    def _publish(self, windows: list[Window]) -> None:
        """Tell each resource of the windows that have changed."""
        news: dict[str, list[Window]] = {}
        for window in windows:
            slot, known = self.agent.diary.slots[window.appointment], self._published.get(window.appointment)
            self._published[window.appointment] = slot, window
            if known is None or (known[0].resource, known[1]) != (slot.resource, window):
                for resource in slot.resources:
                    news.setdefault(resource, []).append(window)
        for resource, changed in news.items():
            self.agent.send(resource_address(resource), Windows(windows=tuple(changed)))

    def publish_afresh(self) -> None:
        self._published = {}
        self.publish()

    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        diary, plan = self.agent.diary, turn.plan
        if plan not in diary.plans:
            return TurnOver(again=False)
        latest = set(sorted(diary.plans[plan].order, key=diary.end)[-_MOST_MOVED:])
        movable = [id for id in diary.plans[plan].order if id in latest and not diary.fixed(id)]
        over = yield from self._try(diary, turn, movable)
        if over is None and (last := must_move(diary, plan)) != movable:
            # Starts that can each be cleared may not be clearable together. A smaller gain may still be had.
            over = yield from self._try(diary, turn, last)
        return over or self.stuck(plan, 0)

    def _try(self, diary: Diary, turn: Turn, movable: list[str]) -> Task[TurnOver | None]:
        """None if proposals were made and all failed."""
        plan = turn.plan
        offers = yield from self._collect(diary, plan, movable)
        limits: dict[Slot, int] = {}
        for attempt in range(_ATTEMPTS):
            slots = _most_promising(diary, plan, offers, limits) if offers else None
            if not slots:
                return None if attempt else self.stuck(plan, 0)
            gain = diary.completions[plan] - diary.completion(plan, {**diary.slots, **slots})
            if gain < turn.at_least:
                return TurnOver(could_gain=gain)
            outcome = yield from self._propose(diary, plan, slots)
            if outcome.committed:
                return self.stuck(plan, 1)
            if self.agent.diary is not diary or outcome.reason in (Reason.BUSY, Reason.CONSENT, Reason.NO_ANSWER):
                return TurnOver(obstacle=outcome.reason)
            if outcome.reason is Reason.RESERVED and any(id in diary.series for id in slots):
                return self.stuck(plan, 0)  # another hour for one of its visits would meet the same reserve
            blocked = outcome.blocked if outcome.blocked and outcome.blocked in slots else list(slots)[-1]
            # The slot may have been on offer only because another of the plan's appointments could leave it.
            placed = [slots.get(id, diary.slots[id]) for id in diary.plans[plan].order]
            if (sharing := placed.count(slots[blocked])) > 1:
                limits[slots[blocked]] = sharing - 1
            else:
                del offers[blocked][slots[blocked]]
        return None

    def _propose(self, diary: Diary, plan: str, slots: Mapping[str, Slot]) -> Task[Outcome]:
        moves = tuple(Move.of(booking_of(diary.appointments[id]), slot) for id, slot in slots.items())
        resources = {name for slot in slots.values() for name in slot.resources}
        others = (id for id in diary.plans[plan].order if id not in slots)
        staying = tuple(id for id in others if not resources.isdisjoint(diary.slots[id].resources))
        return ask(resource_address([*slots.values()][-1].resource), Propose(moves=moves, staying=staying), Outcome)

    def _collect(self, diary: Diary, plan: str, movable: list[str]) -> Task[_Offers]:
        """Ask first for the last appointment: unless it can move, nothing else is worth asking for."""
        last = must_move(diary, plan)
        if not set(last) <= set(movable):
            return {}
        offers = yield from self._ask(diary, plan, dict.fromkeys(last, -FOREVER), movable)
        if not all(offers.get(id) for id in last):
            return {}
        soonest = {id: min(offers[id], key=lambda slot: slot.start) for id in last}
        bound = max(diary.end(id, slot) for id, slot in soonest.items())
        if diary.completion(plan, {**diary.slots, **soonest}) <= bound and not diary.objection(soonest):
            return offers
        # A resource lists only a sample, so each step asks from where the steps before it could end at the soonest.
        before: dict[str, Slot] = {}
        for step in diary.plans[plan].steps():
            ready = {id: diary.earliest_start(id, before) for id in step}
            asking = {
                id: ready[id] for id in step if id in movable and (id not in last or soonest[id].start < ready[id])
            }
            offers |= {id: {} for id in asking} | (yield from self._ask(diary, plan, asking, movable))
            if _holds_back_its_series(diary, plan, step, offers):
                return {}
            for id in step:
                before[id] = min((diary.slots[id], *offers.get(id, ())), key=lambda slot: slot.start)
        return offers

    def _ask(self, diary: Diary, plan: str, asking: Mapping[str, int], movable: list[str]) -> Task[_Offers]:
        """`asking` has, for each appointment, the first start that could be of use."""
        standing = {id: slot for id, slot in diary.slots.items() if id not in movable}
        # Steps that must fall near each other need samples dense enough to line up.
        bound_together = diary.rules.no_extra_trips or any(diary.ties(id).step_before for id in movable)
        wants: dict[str, list[Want]] = {}
        for id, ready in asking.items():
            slot, window = diary.slots[id], diary.window(id, standing, diary.gain_deadline(plan))
            if spans := without(window, ((-FOREVER, ready),)):
                resources, likely, most = diary.resources(id), spans[0][0], _FEW_STARTS
                if len(movable) > 1:
                    likely = diary.earliest_start(id, diary.slots)
                    # Rooms of one kind have much the same starts, so they share the sample between them.
                    most = _DENSE_STARTS if bound_together else max(_MANY_STARTS // len(resources), 2 * _FEW_STARTS)
                if daily := id in diary.series:
                    most = _STARTS_A_DAY if slot.also else 1
                elif slot.also:
                    most = _DENSE_STARTS
                want = Want(id, slot, spans, likely, most, daily)
                for resource in resources:
                    wants.setdefault(resource, []).append(want)
        offers: _Offers = {}
        for name, want, starts in (yield from self._options(diary, wants, movable)):
            slots = {want.slot.at(start, name): trouble for start, trouble in starts.items()}
            slots.pop(want.slot, None)
            offers.setdefault(want.appointment, {}).update(slots)
        yield from self._ask_further(diary, offers, movable)
        return offers

    def _ask_further(self, diary: Diary, offers: _Offers, movable: list[str]) -> Task[None]:
        """Keep only the starts that each appointment's further resources could clear too."""
        wants: dict[str, list[Want]] = {}
        for id, slots in offers.items():
            for resource in diary.slots[id].also if slots else ():
                spans = merged((slot.start, slot.start + 1) for slot in slots)
                wants.setdefault(resource, []).append(Want(id, diary.slots[id], spans, spans[0][0], _DENSE_STARTS))
        for _, want, starts in (yield from self._options(diary, wants, movable)) if wants else ():
            # The same holder often gives way at both, so the troubles do not add up.
            slots = offers[want.appointment]
            offers[want.appointment] = {s: max(slots[s], starts[s.start]) for s in slots if s.start in starts}

    def _options(
        self, diary: Diary, wants: Mapping[str, list[Want]], movable: list[str]
    ) -> Task[list[tuple[str, Want, dict[int, Trouble]]]]:
        """What each resource answers to each want. Silence offers nothing."""
        requests = [
            (
                resource_address(name),
                Ask(wants=tuple(asked), plan=tuple(id for id in movable if name in diary.slots[id].resources)),
            )
            for name, asked in wants.items()
        ]
        answers = []
        for (name, asked), options in zip(wants.items(), (yield from ask_all(requests, Options)), strict=True):
            all_starts = chain(options.starts if options else (), repeat(()))
            all_asked = chain(options.asked if options else (), repeat(()))
            for want, starts, to_ask in zip(asked, all_starts, all_asked, strict=False):
                pairs = zip(starts, chain(to_ask, repeat(0)), strict=False)
                answers.append((name, want, {start: (count, moved) for (start, moved), count in pairs}))
        return answers


def _holds_back_its_series(diary: Diary, plan: str, step: Collection[str], offers: _Offers) -> bool:
    """Whether the gain needs a series to shift, and one of these visits has no earlier day. No others need be asked."""
    day, deadline = diary.clock.day, diary.gain_deadline(plan)
    for id in step:
        must_shift = any(diary.clock.midnight(day(diary.slots[v].start)) > deadline for v in diary.series.get(id, ()))
        if must_shift and all(day(slot.start) >= day(diary.slots[id].start) for slot in offers.get(id, ())):
            return True
    return False


def _most_promising(diary: Diary, plan: str, offers: _Offers, limits: Mapping[Slot, int]) -> dict[str, Slot] | None:
    """The largest gain, once it is weighed by the chance that everyone who must be asked says yes."""
    best, best_worth = None, 0.0
    for most in sorted({asked for slots in offers.values() for asked, _ in slots.values()}):
        within = {id: {slot: cost for slot, cost in slots.items() if cost[0] <= most} for id, slots in offers.items()}
        search = Replanner(diary, plan, within, limits)
        if moves := search.soonest():
            gain = diary.completions[plan] - diary.completion(plan, {**diary.slots, **moves})
            if (worth := gain * _CHANCE_OF_YES ** search.trouble(moves)[0]) > best_worth:
                best, best_worth = moves, worth
    return best


def _resource_side(agent: ResourceAgent) -> Clearer:
    clearer = Clearer(agent)
    if not agent.config.live:  # there, each gain that a patient has been told of is a promise
        Assigner(clearer)
    return clearer


PROTOCOL = Protocol(Planner, _resource_side, rounds_of_prices)
