"""The chair of a run over a whole book. It hands out turns by the numbers that patients give it, and sees no calendar
until the run has ended.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sooner.agents.machine import Agent, Boot, Setup
from sooner.agents.tasks import Task, ask, ask_all
from sooner.protocols.message import CHAIR, name_of
from sooner.protocols.turns import Begin, Close, Closed, Open, Turn, TurnOver, Wishes, Workload
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER

_WINDFALL_TIMES_MEAN = 4
_Seat = tuple[str, Turn]


@dataclass(slots=True)
class Progress:
    round: int = 0
    turn: int = 0
    turns: int = 0
    deals: int = 0


class Chair(Agent):
    def __init__(self, setup: Setup, patients: Sequence[str], resources: Sequence[str]) -> None:
        super().__init__(Boot(CHAIR, "c"), setup)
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
        turns = [(patients[index], Turn(plan=plan, stage=stage)) for stage, _, index, plan in queue]
        if turns and all(wish and wish.quotes for wish in wishes):
            turns = yield from self._let_windfalls_go_first(turns)
        yield from self._go_round(turns)
        self.closed = yield from ask_all([(agent, Close()) for agent in (*patients, *resources)], Closed)

    def _let_windfalls_go_first(self, turns: list[_Seat]) -> Task[list[_Seat]]:
        """Every gain tightens a promise, so a small one made early can block a far larger one for good."""
        self._begin_round(len(turns))
        quotes = {}
        for patient, turn in turns:
            over = yield from self._grant(patient, turn.model_copy(update={"at_least": FOREVER}))
            if over.again:
                quotes[patient, turn] = over.could_gain
        windfall = max(_WINDFALL_TIMES_MEAN * sum(quotes.values()) // len(turns), 1)
        for (patient, turn), could_gain in quotes.items():
            if could_gain >= windfall:
                self.progress.turns += 1
                yield from self._grant(patient, turn.model_copy(update={"at_least": windfall}))
        return list(quotes) if any(quotes.values()) else []

    def _go_round(self, turns: list[_Seat]) -> Task[None]:
        """Until everyone has had a turn since the last deal. A turn ends only when its deals have."""
        progress = self.progress
        deals_at_last_turn: dict[_Seat, int] = {}
        while any(deals_at_last_turn.get(seat) != progress.deals for seat in turns):
            self._begin_round(len(turns))
            again = []
            for seat in turns:
                if deals_at_last_turn.get(seat) != progress.deals:
                    deals_at_last_turn[seat] = progress.deals
                    if not (yield from self._grant(*seat)).again:
                        continue
                again.append(seat)
            turns = again

    def _begin_round(self, turns: int) -> None:
        self.progress.round += 1
        self.progress.turn, self.progress.turns = 0, turns

    def _grant(self, patient: str, turn: Turn) -> Task[TurnOver]:
        self.progress.turn += 1
        over = yield from ask(patient, turn, TurnOver)
        self.progress.deals += over.deals
        if over.obstacle:
            self.obstacles[name_of(patient), turn.plan] = over.obstacle
        return over
