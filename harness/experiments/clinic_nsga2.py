"""The baseline for clinic plans: pymoo's NSGA-II, over the same schedules and on the same simulator as MATS."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.problems.static import StaticProblem

from sooner.planning.clinic.days import balanced_days
from sooner.planning.clinic.model import Grid, Schedule, patient_types
from sooner.planning.clinic.search import Tactics
from sooner.planning.clinic.simulator import Simulator

_POPULATION = 50


def nsga2_front(
    simulator: Simulator, grid: Grid, seed: int, is_done: Callable[[int], bool], **operators: Any
) -> tuple[Schedule, int]:
    """The final front and the evaluations spent. `is_done` is asked after each generation, with that count.

    A patient's gene is a time: its block is the arrival, and the rest orders those who arrive together.
    """
    clinic = simulator.clinic
    types, days = patient_types(clinic), balanced_days(clinic, Tactics().replications, np.random.default_rng(seed))

    def decode(population: Any) -> Schedule:
        return np.array([grid.snap(types, genes) for genes in population.get("X")])

    problem = Problem(n_var=clinic.patients, n_obj=2, xl=0, xu=grid.last + grid.step)
    algorithm = NSGA2(pop_size=_POPULATION, **operators)
    algorithm.config(problem, termination=NoTermination(), seed=seed)
    evaluations = 0
    while not evaluations or not is_done(evaluations):
        offspring = algorithm.ask()
        Evaluator().eval(StaticProblem(problem, F=simulator.means(decode(offspring), days)), offspring)
        algorithm.tell(infills=offspring)
        evaluations += len(offspring)
    return decode(algorithm.opt), evaluations
