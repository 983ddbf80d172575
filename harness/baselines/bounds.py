"""Totals of completion time that no schedule can beat."""

import math
from collections import Counter
from itertools import pairwise

from ortools.linear_solver import pywraplp  # type: ignore[import-untyped]

from sooner.harness.instances.open_shop import OpenShop, Placement


def lb_equal(shop: OpenShop) -> int:
    """The paper's bound: keep only each plan's activity on its busiest resource, and queue those back to back.

    As printed it has one sum too many. M activities of one unit take M(M+1)/2 in all.
    """
    queues = Counter(max(plan, key=lambda resource: (shop.workloads[resource], resource)) for plan in shop.plans)
    return sum(shop.durations[resource] * length * (length + 1) // 2 for resource, length in queues.items())


def lower_bound(shop: OpenShop, not_worse_than: Placement | None = None) -> int:
    """A bound for any durations; with `not_worse_than`, for schedules in which nobody finishes later than in that.

    The total is the number of unfinished plans, summed over every unit of time. At each time, a linear program finds
    the most that could have finished: they must fit in the slots that have passed, include all whose promise is due,
    and leave room for the promises that fall due later.
    """
    work = {plan: sum(shop.durations[resource] for resource in plan) for plan in shop.plans}
    horizon = max(*shop.workloads, *work.values()) + max(shop.durations)
    promises = map(shop.completion, not_worse_than) if not_worse_than else [horizon] * len(shop.plans)
    sizes = Counter(zip(shop.plans, promises, strict=True))

    solver = pywraplp.Solver.CreateSolver("GLOP")
    # Only bounds change from one time to the next, so each solution starts from the last.
    solver.SetSolverSpecificParametersAsString("use_preprocessing:false use_dual_simplex:true")
    finished = {group: solver.NumVar(0, 0, "") for group in sizes}
    solver.Maximize(solver.Sum(finished.values()))
    passed, room = [], []
    for resource, duration in enumerate(shop.durations):
        groups = [
            (promise, sizes[plan, promise], finished[plan, promise]) for plan, promise in sizes if resource in plan
        ]
        passed.append(_limit(solver, [variable for _, _, variable in groups], 0))
        for due in {promise for promise, _, _ in groups}:
            spare = due // duration - sum(size for promise, size, _ in groups if promise <= due)
            room.append((due, _limit(solver, [variable for promise, _, variable in groups if promise > due], spare)))
    room.sort(key=lambda entry: -entry[0])

    total = 0
    # A plan can only finish where a slot ends.
    for now, then in pairwise(sorted({end for step in shop.durations for end in range(0, horizon + 1, step)})):
        for (plan, promise), size in sizes.items():
            finished[plan, promise].SetBounds(size if promise <= now else 0, size if work[plan] <= now else 0)
        for constraint, duration in zip(passed, shop.durations, strict=True):
            constraint.SetUb(now // duration)
        while room and room[-1][0] < now:
            room.pop()[1].SetUb(solver.infinity())
        if solver.Solve() != pywraplp.Solver.OPTIMAL:
            raise ValueError("the schedule to stay within is not feasible")
        total += (then - now) * (len(shop.plans) - math.floor(solver.Objective().Value() + 1e-6))
    return total


def _limit(solver: pywraplp.Solver, variables: list[pywraplp.Variable], most: int) -> pywraplp.Constraint:
    constraint = solver.Constraint(0, most)
    for variable in variables:
        constraint.SetCoefficient(variable, 1)
    return constraint
