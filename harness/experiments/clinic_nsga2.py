"""The baseline for clinic plans: pymoo's NSGA-II, over the same schedules and on the same simulator as MATS."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.problems.static import StaticProblem

from sooner.planning.clinic.days import balanced_days
from sooner.planning.clinic.model import MINUTE, TYPE, Grid, Schedule, patient_types
from sooner.planning.clinic.search import Tactics
from sooner.planning.clinic.simulator import Simulator

_POPULATION = 50


def genes_of(schedule: Schedule, grid: Grid) -> NDArray[np.float64]:
    """The genes that give this schedule, in the order of `patient_types`."""
    places = np.arange(schedule.shape[1])
    times: NDArray[np.float64] = schedule[MINUTE] + grid.step * (places + 0.5) / len(places)
    return times[np.argsort(schedule[TYPE], kind="stable")]


def nsga2_front(
    simulator: Simulator, grid: Grid, seed: int, is_done: Callable[[int], bool], starts: Sequence[Schedule] = ()
) -> tuple[Schedule, int]:
    """The final front and the evaluations spent. `is_done` is asked after each generation, with that count.

    A patient's gene is a time: its block is the arrival, and the rest orders those who arrive together. The first
    generation holds `starts`, and is otherwise random.
    """
    clinic = simulator.clinic
    types, days = patient_types(clinic), balanced_days(clinic, Tactics().replications, np.random.default_rng(seed))

    def decode(population: Any) -> Schedule:
        return np.array([grid.snap(types, genes) for genes in population.get("X")])

    problem = Problem(n_var=clinic.patients, n_obj=2, xl=0, xu=grid.last + grid.step)
    first = np.random.default_rng(seed).uniform(0, grid.last + grid.step, (_POPULATION, clinic.patients))
    for index, start in enumerate(starts):
        first[index] = genes_of(start, grid)
    algorithm = NSGA2(pop_size=_POPULATION, sampling=first)
    algorithm.setup(problem, termination=NoTermination(), seed=seed)
    evaluations = 0
    while not evaluations or not is_done(evaluations):
        offspring = algorithm.ask()
        Evaluator().eval(StaticProblem(problem, F=simulator.means(decode(offspring), days)), offspring)
        algorithm.tell(infills=offspring)
        evaluations += len(offspring)
    return decode(algorithm.opt), evaluations
