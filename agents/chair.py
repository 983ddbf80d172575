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
        yield from self._go_round(turns)
        self.closed = yield from ask_all([(agent, Close()) for agent in (*patients, *resources)], Closed)

    def _go_round(self, turns: list[tuple[str, Turn]]) -> Task[None]:
        """Until everyone has had a turn since the last deal. A turn ends only when its deals have."""
        progress = self.progress
        deals_at_last_turn: dict[tuple[str, Turn], int] = {}
        while any(deals_at_last_turn.get(entry) != progress.deals for entry in turns):
            progress.round, progress.turn, progress.turns = progress.round + 1, 0, len(turns)
            again = []
            for entry in turns:
                patient, turn = entry
                progress.turn += 1
                if deals_at_last_turn.get(entry) != progress.deals:
                    deals_at_last_turn[entry] = progress.deals
                    over = yield from ask(patient, turn, TurnOver)
                    progress.deals += over.deals
                    if over.obstacle:
                        self.obstacles[name_of(patient), turn.plan] = over.obstacle
                    if not over.again:
                        continue
                again.append(entry)
            turns = again
