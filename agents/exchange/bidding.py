"""The patient's side of bidding: request earlier starts for a journey, and bid when another patient asks.

It keeps to the paper, so that it can stand beside `best` as a baseline. Only a slot's first resource holds an auction.
Any further ones have their say in the vote.
"""

from collections.abc import Mapping
from itertools import pairwise

from sooner.agents.exchange.auction import Auctioneer
from sooner.agents.exchange.protocol import PatientSide, Protocol
from sooner.agents.patient import PatientAgent
from sooner.agents.tasks import NoAnswerError, Task, ask
from sooner.protocols.bidding import Award, Bid, Call, Open, Request, Verdict, Withdraw
from sooner.protocols.message import Message, resource_address
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn, TurnOver
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, common

_RELEASED_STAGE = -1


class _Bidder(PatientSide):
    def __init__(self, agent: PatientAgent) -> None:
        super().__init__(agent)
        self._awards: dict[str, Award] = {}
        self._standing: dict[str, set[str]] = {}
        agent.on(Call, self._on_call)
        agent.on(Award, self._on_award)
        agent.on_change.append(self._withdraw)

    def wishes(self, workloads: Mapping[str, float]) -> list[tuple[int, float, str]]:
        plans = self.agent.diary.plans if self.settings.released_to_longest else ()
        first = [(_RELEASED_STAGE, self.priority(plan, "longest-waiting", workloads), plan) for plan in plans]
        return first + super().wishes(workloads)

    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        released_only = turn.stage == _RELEASED_STAGE
        deals = 0
        if self.settings.coordinate:
            while (yield from self._bid_for_journey(turn.plan, released_only)):
                deals += 1
            return self.stuck(turn.plan, deals)
        # Such swaps need gain nothing, so each step asks only once or the run would never end.
        for id in self._journey(turn.plan):
            if id in self._journey(turn.plan):
                request = self._requests(turn.plan)[id].model_copy(update={"next": None})
                self.agent.send(resource_address(request.slot.resource), request)
                deals += yield from self._bid_from(request, released_only, must_gain=False)
        return self.stuck(turn.plan, deals).model_copy(update={"again": False})

    def _bid_for_journey(self, plan: str, released_only: bool) -> Task[bool]:
        """A discarded bid takes those before it along, so the bidding opens again at each later step."""
        requests = list(self._requests(plan).values())
        if not requests or not requests[-1].window:
            return False
        for request in requests:
            self.agent.send(resource_address(request.slot.resource), request)
        for request in requests:
            if (yield from self._bid_from(request, released_only, must_gain=True)):
                return True
        return False

    def _bid_from(self, request: Request, released_only: bool, *, must_gain: bool) -> Task[bool]:
        if not common(request.window, ((request.eps, request.lps + 1),)):
            return False
        self._awards = {}
        opening = Open(appointment=request.appointment, released_only=released_only)
        verdict = yield from ask(resource_address(request.slot.resource), opening, Verdict)
        mine = self.agent.appointments
        awards = [award for award in self._awards.values() if award.appointment in mine]
        if not verdict.keep:
            return False
        if not awards:
            raise NoAnswerError
        moves = [Move.of(booking_of(mine[award.appointment]), award.slot) for award in awards]
        moves += [award.holder for award in awards if award.holder]
        return (yield from self.settle(moves, must_gain=must_gain)).committed

    def _journey(self, plan: str) -> list[str]:
        diary = self.agent.diary
        return sorted(diary.plans[plan].order, key=diary.end) if plan in diary.plans else []

    def _requests(self, plan: str) -> dict[str, Request]:
        journey: list[str | None] = [None, *self._journey(plan), None]
        steps = zip(pairwise(journey), journey[2:], strict=False)
        return {id: self._request(self.agent.diary, before, id, after) for (before, id), after in steps if id}

    def _request(self, diary: Diary, before: str | None, id: str, after: str | None) -> Request:
        clock, lead, appointment = diary.clock, self.settings.lead_days, diary.appointments[id]
        link = next((link for link in diary.ties(id).after if link.first == before), None)
        gap = None if link is None else max(link.gap_days, lead)
        # The step before keeps its own distance from those that it follows, so they are no obstacle either.
        implied = {link.first, *(earlier.first for earlier in diary.ties(link.first).after)} if link else set()
        placed = {other: slot for other, slot in diary.slots.items() if other not in implied}
        window = diary.window(id, placed, min(diary.end(id) - 1, diary.gain_deadline(appointment.plan)))
        if appointment.referred is not None:
            window = common(window, ((clock.midnight(clock.day(appointment.referred) + lead), FOREVER),))
        eps = window[0][0] if window else appointment.slot.start
        if link and gap is not None:
            ends_on = diary.appointments[link.first].end_day(diary.slots[link.first], clock)
            eps = max(eps, clock.midnight(ends_on + gap))
        return Request(
            appointment=id,
            slot=appointment.slot,
            days=appointment.days,
            eps=eps,
            lps=appointment.slot.start - 1,
            window=window,
            gap_days=gap,
            resources=tuple(diary.resources(id)),
            next=(diary.slots[after].resource, after) if after else None,
        )

    def _on_award(self, _: Message, award: Award) -> None:
        self._awards[award.appointment] = award

    def _on_call(self, message: Message, call: Call) -> Bid:
        diary, id = self.agent.diary, call.appointment
        if id not in diary.appointments:
            return Bid(days=0, temp=True, up_to=FOREVER)
        reasons = {breach.reason for breach in diary.objections({id: call.slot})}
        last = id in diary.last(diary.appointments[id].plan)
        window = () if last else diary.window(id)
        self._standing.setdefault(message.sender, set()).add(id)
        return Bid(
            days=diary.clock.days_between(call.eps, diary.slots[id].start),
            last=last,
            noti=Reason.NOTICE in reasons,
            temp=bool(reasons - {Reason.NOTICE} - ({Reason.LATER} if last else set())),
            up_to=window[-1][1] - 1 if window else -FOREVER,
        )

    def _withdraw(self) -> None:
        for resource, appointments in self._standing.items():
            self.agent.send(resource, Withdraw(appointments=tuple(sorted(appointments))))
        self._standing = {}


PROTOCOL = Protocol(_Bidder, Auctioneer)
