"""The chair of a run over a whole book. It hands out turns by the numbers that patients give it, and sees no calendar
until the run has ended.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.tasks import NoAnswerError, Task, ask_all
from sooner.protocols.message import CHAIR, name_of
from sooner.protocols.turns import Begin, Close, Closed, Open, Turn, TurnOver, Wishes, Workload
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER

_WINDFALL_TIMES_MEAN = 4
_QUOTES_AT_ONCE = 64


@dataclass(slots=True)
class _Seat:
    """A plan's place in the order, and what it last said."""

    patient: str
    plan: str
    stage: int
    heard_at_deals: int | None = None
    could_gain: int = 0
    again: bool = True


_Round = Callable[[list[_Seat]], Task[None]]


@dataclass(slots=True)
class Progress:
    round: int = 0
    turn: int = 0
    turns: int = 0
    deals: int = 0


class Chair(Agent):
    def __init__(self, config: AgentConfig, patients: Sequence[str], resources: Sequence[str]) -> None:
        super().__init__(InitialState(CHAIR, "c"), config)
        self.progress = Progress()
        self.obstacles: dict[tuple[str, str], Reason] = {}
        """For each patient and plan, what stood in the way at its last turn."""
        self.closed: list[Closed | None] | None = None
        """Every agent's final state, once the run has ended."""
        self.on_start.append(lambda: self.run(self._preside(patients, resources)))

    def _preside(self, patients: Sequence[str], resources: Sequence[str]) -> Task[None]:
        loads = yield from ask_all([(resource, Open()) for resource in resources], Workload)
        workloads = {name_of(r): load.seconds for r, load in zip(resources, loads, strict=True) if load}
        begin = Begin(workloads=workloads)
        wishes = yield from ask_all([(patient, begin) for patient in patients], Wishes)
        # Equal priorities keep the order of the book.
        queue = sorted(
            (stage, priority, index, plan)
            for index, wish in enumerate(wishes)
            for stage, priority, plan in (wish.turns if wish else ())
        )
        seats = [_Seat(patients[index], plan, stage) for stage, _, index, plan in queue]
        if all(wish and wish.quotes for wish in wishes):
            yield from self._go_round(seats, self._opening_rounds, self._round_by_quotes)
        else:
            yield from self._go_round(seats, self._round_in_turn, self._round_in_turn)
        self.closed = yield from ask_all([(agent, Close()) for agent in (*patients, *resources)], Closed)

    def _go_round(self, seats: list[_Seat], play: _Round, later: _Round) -> Task[None]:
        """Until everyone has been heard since the last deal. A turn ends only when its deals have."""
        while any(map(self._is_due, seats)):
            self._begin_round(len(seats))
            yield from play(seats)
            seats, play = [seat for seat in seats if seat.again], later

    def _begin_round(self, turns: int) -> None:
        self.progress.round += 1
        self.progress.turn, self.progress.turns = 0, turns

    def _round_in_turn(self, seats: list[_Seat]) -> Task[None]:
        for seat in filter(self._is_due, seats):
            self.progress.turn += 1
            yield from self._grant([seat])

    def _opening_rounds(self, seats: list[_Seat]) -> Task[None]:
        """Every gain tightens a promise, so a small one made early can block a far larger one for good."""
        for batch in self._batches(seats):
            yield from self._grant(batch, FOREVER)
        hopeful = [(seat, seat.could_gain) for seat in seats if seat.could_gain]
        windfall = max(_WINDFALL_TIMES_MEAN * sum(gain for _, gain in hopeful) // len(seats), 1)
        turns = [(seat, windfall) for seat, gain in hopeful if gain >= windfall] + [(seat, 0) for seat, _ in hopeful]
        if turns:
            self._begin_round(len(turns))
        for seat, at_least in turns:
            self.progress.turn += 1
            if seat.again:
                yield from self._grant([seat], at_least)

    def _round_by_quotes(self, seats: list[_Seat]) -> Task[None]:
        """By now few can gain, so many are asked at once, and only those few get a turn."""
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
        return seat.heard_at_deals != self.progress.deals

    def _grant(self, seats: list[_Seat], at_least: int = 0) -> Task[None]:
        """Only quotes, which change nothing, may go to several at once."""
        turns = [(seat.patient, Turn(plan=seat.plan, stage=seat.stage, at_least=at_least)) for seat in seats]
        for seat, over in zip(seats, (yield from ask_all(turns, TurnOver)), strict=True):
            if over is None:
                raise NoAnswerError
            seat.heard_at_deals, seat.could_gain, seat.again = self.progress.deals, over.could_gain, over.again
            self.progress.deals += over.deals
            if over.obstacle:
                self.obstacles[name_of(seat.patient), seat.plan] = over.obstacle
