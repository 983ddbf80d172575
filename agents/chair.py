"""The chair of a run over a whole book. It hands out turns by the numbers that patients give it.

Somebody must decide who goes next, and see that nobody can gain any more. The chair does only that: it looks for no
deal, and sees no calendar until the run has ended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import islice

from sooner.agents.batch import protocol_of
from sooner.agents.exchange.protocol import HeadStart
from sooner.agents.exchange.protocol import Progress as Progress
from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.tasks import NoAnswerError, Task, ask_all
from sooner.protocols.message import CHAIR, name_of
from sooner.protocols.turns import Begin, Close, Closed, Open, Turn, TurnOver, Wishes, Workload
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER

_QUOTES_AT_ONCE = 64
_PLANS_A_DEAL = 50
"""Where little is left for the turns, asking everyone again takes more than one deal for every so many plans."""


@dataclass(slots=True)
class _Seat:
    """A plan's place in the order, and what it last said."""

    patient: str
    plan: str
    stage: int
    number: int
    """Its position in the patient's wishes."""
    stuck: str | None = None
    """While it is spared its turn, the appointment that can have no earlier slot."""
    heard_at_deals: int | None = None
    could_gain: int = 0
    again: bool = True


class Chair(Agent):
    def __init__(self, config: AgentConfig, patients: Sequence[str], resources: Sequence[str]) -> None:
        super().__init__(InitialState(CHAIR, "c"), config)
        self.progress = Progress()
        self.obstacles: dict[tuple[str, str], Reason] = {}
        """For each patient and plan, what stood in the way at its last turn."""
        self.closed: list[Closed | None] | None = None
        """Every agent's final state, once the run has ended."""
        self.groups: list[tuple[str, ...]] = []
        """After a run for independent groups, the appointments of each."""
        self._unheeded = 0
        """How many deals among others are no reason to ask a plan again."""
        self.on_start.append(lambda: self.run(self._preside(patients, resources)))

    def _preside(self, patients: Sequence[str], resources: Sequence[str]) -> Task[None]:
        loads = yield from ask_all([(resource, Open()) for resource in resources], Workload)
        workloads = {name_of(r): load.seconds for r, load in zip(resources, loads, strict=True) if load}
        begin = Begin(workloads=workloads)
        wishes = yield from ask_all([(patient, begin) for patient in patients], Wishes)
        # Equal priorities keep the order of the book.
        queue = sorted(
            (stage, priority, index, plan, number)
            for index, wish in enumerate(wishes)
            for number, (stage, priority, plan) in enumerate(wish.turns if wish else ())
        )
        seats = [_Seat(patients[index], plan, stage, number) for stage, _, index, plan, number in queue]
        before_turns, stated = protocol_of(self.config).before_turns, [wish for wish in wishes if wish]
        if before_turns and (start := (yield from before_turns(self.config, list(workloads), stated, self.progress))):
            self._spare_turns(seats, start)
        play = self._round_in_turn
        if all(wish and wish.quotes for wish in wishes):
            play = self._round_by_gain if self.config.hospital.exchange.independent else self._round_by_quotes
        # Until everyone has been heard since the last deal. A turn ends only when its deals have.
        while any(map(self._is_due, seats)):
            self.progress.begin_round(len(seats))
            yield from play(seats)
            seats = [seat for seat in seats if seat.again]
        yield from self._close([*patients, *resources], seats)

    def _spare_turns(self, seats: list[_Seat], start: HeadStart) -> None:
        self._unheeded = len(seats) // _PLANS_A_DEAL
        for seat in seats:
            if stuck := start.stuck.get((name_of(seat.patient), seat.number)):
                seat.stuck, seat.heard_at_deals = stuck, self.progress.deals - start.dropped

    def _close(self, agents: list[str], seats: list[_Seat]) -> Task[None]:
        stuck: dict[str, list[str]] = {agent: [] for agent in agents}
        for seat in seats:
            if seat.stuck:
                stuck[seat.patient].append(seat.stuck)
        closed = yield from ask_all([(agent, Close(stuck=tuple(ids))) for agent, ids in stuck.items()], Closed)
        for agent, state in zip(agents, closed, strict=True):
            for plan, obstacle in state.obstacles.items() if state else ():
                self.obstacles[name_of(agent), plan] = obstacle
        self.groups = [group for state in closed if state for group in state.groups]
        self.closed = closed

    def _round_in_turn(self, seats: list[_Seat]) -> Task[None]:
        for seat in filter(self._is_due, seats):
            self.progress.turn += 1
            yield from self._grant([seat])

    def _round_by_gain(self, seats: list[_Seat]) -> Task[None]:
        """A plan can be in one independent group only, so the largest gain that is still to be had goes first."""
        for batch in self._batches(seats):
            yield from self._grant(batch, FOREVER)
        hopeful = sorted((-seat.could_gain, index) for index, seat in enumerate(seats) if seat.could_gain)
        while hopeful:
            _, index = heappop(hopeful)
            yield from self._grant([seats[index]], -hopeful[0][0] if hopeful else 0)
            if seats[index].could_gain:
                heappush(hopeful, (-seats[index].could_gain, index))

    def _round_by_quotes(self, seats: list[_Seat]) -> Task[None]:
        """Few can gain, so many are asked at once, and only those few get a turn."""
        for batch in self._batches(seats):
            yield from self._grant(batch, FOREVER)
            for seat in batch:
                if seat.could_gain:
                    yield from self._grant([seat])

    def _batches(self, seats: list[_Seat]) -> Iterator[list[_Seat]]:
        due = filter(self._is_due, seats)
        while batch := list(islice(due, _QUOTES_AT_ONCE)):
            self.progress.turn += len(batch)
            yield batch

    def _is_due(self, seat: _Seat) -> bool:
        return seat.heard_at_deals is None or self.progress.deals - seat.heard_at_deals > self._unheeded

    def _grant(self, seats: list[_Seat], at_least: int = 0) -> Task[None]:
        """Only quotes, which change nothing, may go to several at once."""
        turns = [(seat.patient, Turn(plan=seat.plan, stage=seat.stage, at_least=at_least)) for seat in seats]
        for seat, over in zip(seats, (yield from ask_all(turns, TurnOver)), strict=True):
            if over is None:
                raise NoAnswerError
            seat.heard_at_deals = None if over.deals else self.progress.deals
            seat.could_gain, seat.again, seat.stuck = over.could_gain, over.again, None
            self.progress.deals += over.deals
            if over.obstacle:
                self.obstacles[name_of(seat.patient), seat.plan] = over.obstacle
