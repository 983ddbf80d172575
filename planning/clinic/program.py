"""The mathematical program of section 4.1: the best schedule if every visit took its mean.

The paper counts patients in each time block. This states the same constraints and objective with an interval for each
visit, so that lengths need not be whole blocks and surgeons and rooms fit in.
"""

from dataclasses import dataclass

import numpy as np
from ortools.sat.python import cp_model

from sooner.planning.clinic.kernels import Ints
from sooner.planning.clinic.model import Clinic, Grid, Schedule
from sooner.planning.clinic.packing import mixed_order, pack, padding_range, whole_minutes


@dataclass(frozen=True)
class Aim:
    """Minimise `wait_cost` x mean wait + `day_cost` x completion, for visits that take `padding` x their mean."""

    wait_cost: int
    day_cost: int
    padding: float = 1.0


def aims(clinic: Clinic, grid: Grid) -> list[Aim]:
    """Aims that spread starting points along the front.

    Costs alone cannot: with certain lengths a tight day has almost no waiting, so every cost gives that tight day.
    """
    overbooked, relaxed = padding_range(clinic, grid)
    paddings = dict.fromkeys(relaxed**power for power in (1 / 3, 2 / 3, 1))
    return [Aim(1, 10, 1.0 if clinic.is_certain else overbooked), Aim(1, 1), *(Aim(10, 1, each) for each in paddings)]


def solve_program(clinic: Clinic, grid: Grid, aim: Aim, time_limit: float) -> Schedule:
    """The best schedule found within the limit, or the greedy one that the solver started from.

    The limit is in CP-SAT's deterministic time, so the answer does not depend on the machine or its load.
    """
    lengths = whole_minutes(clinic, aim.padding)
    order, arrivals = _best_packing(clinic, grid, lengths)
    horizon = max(grid.last, int(arrivals.max())) + sum(sum(lengths[kind]) for kind in order.tolist())
    model = cp_model.CpModel()
    completion = model.new_int_var(0, horizon, "completion")
    blocks, starts, waits = [], [], []
    intervals: dict[tuple[int, int], list[cp_model.IntervalVar]] = {}
    previous_of_type: dict[int, cp_model.IntVar] = {}
    for kind, hint in zip(order.tolist(), arrivals.tolist(), strict=True):
        block = model.new_int_var(0, grid.last // grid.step, "")
        model.add_hint(block, min(hint, grid.last) // grid.step)
        if kind in previous_of_type:
            model.add(block >= previous_of_type[kind])
        previous_of_type[kind] = block
        ready: cp_model.LinearExpr = block * grid.step
        for step, (visit, length) in enumerate(zip(clinic.types[kind].route, lengths[kind], strict=True)):
            start = model.new_int_var(0, horizon, "")
            model.add_hint(start, hint + sum(lengths[kind][:step]))
            model.add(start >= ready if clinic.stages[visit.stage].waiting_room or not step else start == ready)
            intervals.setdefault((kind, step), []).append(model.new_fixed_size_interval_var(start, length, ""))
            ready = start + length
            if not step:
                starts.append(start)
        wait = model.new_int_var(0, horizon, "")
        model.add(wait == ready - block * grid.step - sum(lengths[kind]))
        model.add_hint(wait, hint - min(hint, grid.last) // grid.step * grid.step)
        model.add(completion >= ready)
        blocks.append(block)
        waits.append(wait)
    model.add_hint(completion, _completion(order, arrivals, lengths))
    for pool in clinic.pools:
        competing = [interval for visit in pool.visits for interval in intervals[visit]]
        if len(competing) > pool.servers:
            model.add_cumulative(competing, [1] * len(competing), pool.servers)
    model.minimize(aim.wait_cost * sum(waits) + aim.day_cost * clinic.patients * completion)

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.max_deterministic_time = time_limit
    solver.parameters.catch_sigint_signal = False
    # Presolving would use up a short limit before the search began.
    solver.parameters.cp_model_presolve = False
    solver.parameters.cp_model_probing_level = solver.parameters.linearization_level = 0
    solver.parameters.symmetry_level = 0
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return grid.snap(order, arrivals)
    served = np.argsort([solver.value(start) for start in starts], kind="stable")
    return grid.snap(order[served], np.array([solver.value(block) * grid.step for block in blocks])[served])


def _best_packing(clinic: Clinic, grid: Grid, lengths: list[list[int]]) -> tuple[Ints, Ints]:
    orders = [mixed_order(clinic, hurry) for hurry in (0.3, 0.7, 1.0)]
    packings = [(order, pack(clinic, order, lengths, 1)) for order in orders]
    return min(packings, key=lambda packing: _completion(packing[0], packing[1], lengths))


def _completion(order: Ints, arrivals: Ints, lengths: list[list[int]]) -> int:
    return int(max(arrival + sum(lengths[kind]) for kind, arrival in zip(order, arrivals, strict=True)))
