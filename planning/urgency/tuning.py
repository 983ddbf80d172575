"""Searches a method's policies for the best one. Within a generation, every candidate meets the same patients.

Each generation gets new patients. `eda` has a population of 150, fits a normal distribution for each parameter to the
winners of pairwise comparisons, and shifts a quarter of the next generation along the mean's last step. `cma` is CMA-ES
with a population of 24. To settle near-ties, both add 0.01 of the mean service level, and subtract 0.03 of the mean
share of its time to the due date that a group waits.
"""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from sooner.formats.settings.policy import Tuned
from sooner.planning.urgency.arrivals import draw_patients
from sooner.planning.urgency.choices import EVALUATIONS, Method, Search
from sooner.planning.urgency.evaluation import TUNING_STREAM, Runs, cores
from sooner.planning.urgency.kernel import Floats
from sooner.planning.urgency.methods import Space
from sooner.planning.urgency.simulator import Simulator
from sooner.schedule.urgency.scenario import Scenario

EDA_POPULATION = 150
_CMA_POPULATION = 24
_CMA_GENERATIONS = 100
_MEAN_LEVEL_WEIGHT = 0.01
_WAIT_WEIGHT = 0.03


@dataclass
class _Judge:
    """Scores candidates, on fresh patients at every call."""

    space: Space
    seed: int
    pool: Executor
    progress: Callable[[int], None]
    spent: int = 0
    curve: list[tuple[int, float]] = field(default_factory=list)

    def __call__(self, vectors: Sequence[Floats], runs: int) -> Floats:
        scenario = self.space.scenario
        windows = np.array([group.due_days + 1 for group in scenario.groups])
        seeds = [(TUNING_STREAM, self.spent + run, self.seed) for run in range(runs)]
        samples = list(self.pool.map(lambda seed: draw_patients(scenario, seed), seeds))

        def score(vector: Floats) -> tuple[float, float]:
            simulator = Simulator(self.space.policy(vector), scenario)
            result = Runs(scenario, np.array([simulator.tally(patients) for patients in samples]))
            # The minimum ignores every group but one, and everyone who is on time. Among policies that it cannot tell
            # apart, prefer one that serves the others too, and does not book them just before their due dates.
            waited = np.minimum(result.mean_wait_days / windows, 1).mean()
            return result.objective.mean(), _MEAN_LEVEL_WEIGHT * result.service_levels.mean() - _WAIT_WEIGHT * waited

        objective, tie_break = np.array(list(self.pool.map(score, vectors))).T
        self.spent += len(vectors) * runs
        self.curve.append((self.spent, float(objective.mean())))
        self.progress(self.spent)
        return np.asarray(objective + tie_break)


def tune(
    scenario: Scenario,
    method: Method = Method.BACKLOG,
    search: Search = Search.CMA,
    seed: int = 0,
    evaluations: int | None = None,
    workers: int | None = None,
    progress: Callable[[int], None] = lambda spent: None,
) -> tuple[Tuned, list[tuple[int, float]]]:
    """The policy, and each generation's mean objective by evaluations spent. An evaluation is one simulated run.

    The result depends on the seed, and not on the number of workers.
    """
    space = Space(method, scenario)
    with ThreadPoolExecutor(workers or cores()) as pool:
        judge = _Judge(space, seed, pool, progress)
        run = _eda if search == Search.EDA else _cma
        best = run(judge, space.size, evaluations or EVALUATIONS[search], np.random.default_rng(seed))
    return Tuned(space.policy(best), scenario, method, search, seed, judge.spent), judge.curve


def _eda(judge: _Judge, size: int, evaluations: int, random: np.random.Generator) -> Floats:
    """The paper's search: a normal distribution for each parameter, fitted to the winners of pairwise comparisons.

    Its source, Bosman, Grahl and Thierens, moves part of each generation ahead along the mean's last step.
    """
    mean, deviation, step = np.zeros(size), np.ones(size), np.zeros(size)
    for _ in range(max(1, evaluations // EDA_POPULATION)):
        population = random.normal(mean, deviation, (EDA_POPULATION, size))
        population[random.permutation(EDA_POPULATION)[: EDA_POPULATION // 4]] += 2 * step
        scores = judge(list(population), 1)
        winners = np.where((scores[::2] >= scores[1::2])[:, None], population[::2], population[1::2])
        step = winners.mean(axis=0) - mean
        mean, deviation = winners.mean(axis=0), winners.std(axis=0, ddof=1)
    return mean


def _cma(judge: _Judge, size: int, evaluations: int, random: np.random.Generator) -> Floats:
    """CMA-ES. The best single score is mostly luck, so the answer is the mean of the last generations' means."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    runs = max(1, round(evaluations / (_CMA_POPULATION * _CMA_GENERATIONS)))
    options = {
        "popsize": _CMA_POPULATION,
        "randn": lambda *shape: random.standard_normal(shape),
        "seed": np.nan,
        "verbose": -9,
    }
    strategy = cma.CMAEvolutionStrategy(np.zeros(size), 0.5, options)
    means = []
    for _ in range(max(1, evaluations // (_CMA_POPULATION * runs))):
        candidates = strategy.ask()
        strategy.tell(candidates, (-judge(candidates, runs)).tolist())
        means.append(strategy.mean.copy())
    return np.asarray(np.mean(means[-max(1, len(means) // 10) :], axis=0))
