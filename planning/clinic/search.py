"""Multi-agent tabu search (sections 4.3 and 4.4).

A schedule is a list of patient types with an arrival block for each place. A round's days are a Latin hypercube sample,
and no schedule is simulated twice on them. Each agent moves to the neighbour with the best G score that is not tabu.
They share the tabu lists, and a memory of the front and of the schedules with a G score above 0.95.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sooner.planning.clinic.days import Days, Floats, mean_day
from sooner.planning.clinic.kernels import Ints
from sooner.planning.clinic.memory import LongTermMemory, TabuLists
from sooner.planning.clinic.model import Grid, Schedule, Scores
from sooner.planning.clinic.moves import PAPER_MOVES, Kind, apply_moves, draw_moves
from sooner.planning.clinic.ranking import crowding_distances, g_scores
from sooner.planning.clinic.simulator import Simulator


@dataclass(frozen=True)
class Tactics:
    """How one round of search is run. The defaults are the paper's, where it gives any."""

    evaluations: int = 500
    replications: int = 30
    stall_limit: int = 50
    tenure: int = 30
    agents: int = 10
    together: int = 1
    """Agents that move in one iteration."""
    neighbours: int = 100
    promising: int = 5
    """The neighbours that an agent simulates in full."""
    screening_days: int = 0
    """Screen on this many of the sampled days. With 0, screen on mean service times."""
    timeout: int = 0
    """Fruitless steps before an agent takes a new seed. With 0, seeds are dealt whenever the front changes."""
    moves: tuple[tuple[Kind, float], ...] = tuple(PAPER_MOVES.items())


@dataclass
class _Agent:
    schedule: Schedule
    score: Scores
    fruitless: int = 0


class Search:
    """One round, in which every schedule is judged on the same sample of days."""

    def __init__(
        self, simulator: Simulator, grid: Grid, tactics: Tactics, days: Days, starts: Schedule, rng: np.random.Generator
    ) -> None:
        self._simulator, self._grid, self._tactics, self._days, self._rng = simulator, grid, tactics, days, rng
        self._shares: Mapping[Kind, float] = dict(tactics.moves)
        self._mean_day = mean_day(simulator.clinic)
        self._tabu = TabuLists(tactics.tenure)
        starts = np.array(list({start.tobytes(): start for start in starts}.values()))[: tactics.evaluations]
        scores = simulator.means(starts, days)
        self.memory = LongTermMemory(starts, scores, simulator.clinic.closes)
        self.evaluations = len(starts)
        self.iterations = self._stalled = 0
        self._agents = [_Agent(starts[a % len(starts)], scores[a % len(starts)]) for a in range(tactics.agents)]
        if len(starts) > tactics.agents:
            self._deal_seeds(self._agents)

    @property
    def stopped_by(self) -> Literal["evaluations", "stalled"] | None:
        if self.evaluations >= self._tactics.evaluations:
            return "evaluations"
        return "stalled" if self._stalled >= self._tactics.stall_limit else None

    def run(self) -> Iterator[float]:
        """Iterate until a stopping rule is met, yielding the share of the budget that is spent."""
        while not self.stopped_by:
            self._stalled = 0 if self._iterate() else self._stalled + 1
            yield self.evaluations / self._tactics.evaluations

    def _iterate(self) -> bool:
        """Move the next agents one step, and say whether the front improved."""
        tactics = self._tactics
        self.iterations += 1
        movers, resting = self._agents[: tactics.together], self._agents[tactics.together :]
        self._agents = resting + movers

        seeds = np.array([agent.schedule for agent in movers])
        neighbours = np.repeat(seeds, tactics.neighbours, axis=0)
        moves = draw_moves(self._shares, len(neighbours), seeds.shape[2], self._grid, self._rng)
        apply_moves(neighbours, moves, self._grid.step, self._grid.last)
        chosen = self._most_promising(neighbours, self._screen(movers, seeds, neighbours))
        scores = self._simulator.means(neighbours[chosen], self._days)
        self.evaluations += len(chosen)

        fitness = self.memory.g_scores(scores)
        improved = self.memory.add(neighbours[chosen], scores)
        for index, agent in enumerate(movers):
            own = np.flatnonzero(chosen // tactics.neighbours == index)
            agent.fruitless += 1
            for best in own[np.argsort(-fitness[own], kind="stable")]:
                move = moves[chosen[best]]
                if fitness[best] > 1 or not self._tabu.forbids(move, self.iterations):
                    self._tabu.record(move, self.iterations)
                    agent.schedule, agent.score = neighbours[chosen[best]], scores[best]
                    if fitness[best] > 1:
                        agent.fruitless = 0
                    break
        if tactics.timeout:
            self._draw_seeds([agent for agent in movers if agent.fruitless >= tactics.timeout])
        elif improved:
            self._deal_seeds(resting)
        return improved

    def _screen(self, movers: list[_Agent], seeds: Schedule, neighbours: Schedule) -> Floats:
        """A cheap G score, by agent and neighbour."""
        if not self._tactics.screening_days:
            rough = self._simulator.means(neighbours, self._mean_day).reshape(len(movers), -1, 2)
            return np.array([g_scores(neighbourhood) for neighbourhood in rough])
        # A few days tell little about a schedule, but much about how it differs from its seed on those same days.
        size = min(self._tactics.screening_days, self._days.size)
        days = self._days.part(int(self._rng.integers(self._days.size - size + 1)), size)
        rough = self._simulator.means(np.concatenate((seeds, neighbours)), days)
        luck = rough[: len(seeds)] - [agent.score for agent in movers]
        expected = rough[len(seeds) :] - np.repeat(luck, self._tactics.neighbours, axis=0)
        return self.memory.g_scores(expected).reshape(len(movers), -1)

    def _most_promising(self, neighbours: Schedule, fitness: Floats) -> Ints:
        """Indices of each agent's best neighbours that are new, as far as the budget goes."""
        tactics = self._tactics
        chosen: list[int] = []
        for agent, ranking in enumerate(np.argsort(-fitness, axis=1, kind="stable")):
            enough = min(len(chosen) + tactics.promising, tactics.evaluations - self.evaluations)
            for index in (ranking + agent * tactics.neighbours).tolist():
                if len(chosen) >= enough:
                    break
                if self.memory.is_new(neighbours[index]):
                    chosen.append(index)
        return np.array(chosen, dtype=np.int64)

    def _deal_seeds(self, agents: list[_Agent]) -> None:
        """The paper's rule: the least crowded of the front and then the runners-up, a different one for each agent."""
        memory = self.memory
        ranking = [
            *np.argsort(-crowding_distances(memory.front), kind="stable"),
            *range(memory.front_size, len(memory.scores)),
        ]
        for agent, index in zip(agents, self._rng.permutation(ranking[: len(agents)]), strict=False):
            agent.schedule, agent.score = memory.schedules[index], memory.scores[index]

    def _draw_seeds(self, agents: list[_Agent]) -> None:
        """Draw from the front with odds in proportion to crowding distance, so that every part of it gets its turn."""
        if not agents:
            return
        memory = self.memory
        odds = np.minimum(crowding_distances(memory.front), 0.1) + 1e-9
        for agent, index in zip(agents, self._rng.choice(len(odds), len(agents), p=odds / odds.sum()), strict=True):
            agent.schedule, agent.score, agent.fruitless = memory.schedules[index], memory.scores[index], 0
