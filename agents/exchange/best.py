"""The patient's side of `best`: publish windows, and on its turn move a whole plan or nothing."""

from collections.abc import Mapping

from sooner.agents.exchange.clearing import Clearer
from sooner.agents.exchange.protocol import PatientSide, Protocol
from sooner.agents.exchange.replan import Replanner
from sooner.agents.patient import PatientAgent
from sooner.agents.tasks import Task, ask, ask_all
from sooner.protocols.best import Ask, Options, Outcome, Propose, Want, Window, Windows
from sooner.protocols.message import resource_address
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn, TurnOver
from sooner.schedule.appointment import Slot
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, without

_MOST_MOVED = 200
"""Of a longer plan, only this many of the last appointments move in one deal."""
_ATTEMPTS = 12
_FEW_STARTS, _MANY_STARTS, _DENSE_STARTS = 3, 20, 256


class Planner(PatientSide):
    default_order = "lightest"

    def __init__(self, agent: PatientAgent) -> None:
        super().__init__(agent)
        self._published: dict[str, tuple[str, Window]] = {}
        if not agent.config.live:  # where messages can be lost, windows are sent until they are acknowledged
            agent.on_change.append(self.publish)
            agent.on_refusal.append(self.publish_afresh)

    def quotes(self) -> bool:
        return self.settings.order in (None, "lightest")

    def wishes(self, workloads: Mapping[str, float]) -> list[tuple[int, float, str]]:
        self.publish()
        return super().wishes(workloads)

    def publish(self) -> None:
        """Tell each resource of the windows that have changed."""
        diary, news = self.agent.diary, dict[str, list[Window]]()
        known, self._published = self._published, {}
        for id, slot in diary.slots.items():
            spans = diary.window(id)
            elsewhere = tuple(name for name in diary.resources(id) if name != slot.resource) if spans else ()
            entry = self._published[id] = slot.resource, Window(id, spans, elsewhere)
            if entry != known.get(id):
                news.setdefault(slot.resource, []).append(entry[1])
        for resource, windows in news.items():
            self.agent.send(resource_address(resource), Windows(windows=tuple(windows)))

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
        if over is None and (last := diary.last(plan)) != movable:
            # Starts that can each be cleared may not be clearable together. A smaller gain may still be had.
            over = yield from self._try(diary, turn, last)
        return over or self.stuck(plan, 0)

    def _try(self, diary: Diary, turn: Turn, movable: list[str]) -> Task[TurnOver | None]:
        """None if proposals were made and all failed."""
        plan = turn.plan
        offers = yield from self._collect(diary, plan, movable)
        limits: dict[Slot, int] = {}
        for attempt in range(_ATTEMPTS):
            slots = Replanner(diary, plan, offers, limits).soonest() if offers else None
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
        resources = [slot.resource for slot in slots.values()]
        staying = tuple(
            id for id in diary.plans[plan].order if id not in slots and diary.slots[id].resource in resources
        )
        return ask(resource_address(resources[-1]), Propose(moves=moves, staying=staying), Outcome)

    def _collect(self, diary: Diary, plan: str, movable: list[str]) -> Task[dict[str, dict[Slot, int]]]:
        """Ask first for the last appointment: unless it can move, nothing else is worth asking for."""
        last = diary.last(plan)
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
            for id in step:
                before[id] = min((diary.slots[id], *offers.get(id, ())), key=lambda slot: slot.start)
        return offers

    def _ask(
        self, diary: Diary, plan: str, asking: Mapping[str, int], movable: list[str]
    ) -> Task[dict[str, dict[Slot, int]]]:
        """`asking` has, for each appointment, the first start that could be of use."""
        standing = {id: slot for id, slot in diary.slots.items() if id not in movable}
        # Steps that must fall near each other need samples dense enough to line up.
        bound_together = diary.rules.no_extra_trips or any(diary.ties(id).step_before for id in movable)
        wants: dict[str, list[Want]] = {}
        for id, ready in asking.items():
            window = diary.window(id, standing, diary.completions[plan] - 1)
            if spans := without(window, ((-FOREVER, ready),)):
                resources, likely, most = diary.resources(id), spans[0][0], _FEW_STARTS
                if len(movable) > 1:
                    likely = diary.earliest_start(id, diary.slots)
                    # Rooms of one kind have much the same starts, so they share the sample between them.
                    most = _DENSE_STARTS if bound_together else max(_MANY_STARTS // len(resources), 2 * _FEW_STARTS)
                want = Want(id, diary.slots[id], spans, likely, most)
                for resource in resources:
                    wants.setdefault(resource, []).append(want)
        requests = [
            (
                resource_address(name),
                Ask(wants=tuple(asked), plan=tuple(id for id in movable if diary.slots[id].resource == name)),
            )
            for name, asked in wants.items()
        ]
        offers: dict[str, dict[Slot, int]] = {}
        for (name, asked), options in zip(wants.items(), (yield from ask_all(requests, Options)), strict=True):
            for want, starts in zip(asked, options.starts if options else (), strict=False):
                slots = {want.slot.at(start, name): cost for start, cost in starts}
                slots.pop(want.slot, None)
                offers.setdefault(want.appointment, {}).update(slots)
        return offers


PROTOCOL = Protocol(Planner, Clearer)
