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
    the most that could have finished: they must fit in the slots that have passed, and include all who were promised.
    """
    solver = pywraplp.Solver.CreateSolver("GLOP")
    sizes = Counter(shop.plans)
    finished = {plan: solver.NumVar(0, 0, "") for plan in sizes}
    passed = [solver.Constraint(0, 0) for _ in shop.durations]
    for plan, variable in finished.items():
        solver.Objective().SetCoefficient(variable, 1)
        for resource in plan:
            passed[resource].SetCoefficient(variable, 1)
    solver.Objective().SetMaximization()

    promises: dict[int, list[tuple[int, ...]]] = {}
    for plan, slots in zip(shop.plans, not_worse_than or (), strict=False):
        promises.setdefault(shop.completion(slots), []).append(plan)
    work = {plan: sum(shop.durations[resource] for resource in plan) for plan in sizes}
    horizon = max(*shop.workloads, *work.values()) + max(shop.durations)
    ends = sorted({end for duration in shop.durations for end in range(0, horizon + 1, duration)})
    promised: Counter[tuple[int, ...]] = Counter()
    total = 0
    # A plan can only finish where a slot ends.
    for now, then in pairwise(ends):
        promised.update(promises.get(now, ()))
        for plan, variable in finished.items():
            variable.SetBounds(promised[plan], sizes[plan] if work[plan] <= now else 0)
        for constraint, duration in zip(passed, shop.durations, strict=True):
            constraint.SetUb(now // duration)
        if solver.Solve() != pywraplp.Solver.OPTIMAL:
            raise ValueError("the schedule to stay within is not feasible")
        total += (then - now) * (len(shop.plans) - math.floor(solver.Objective().Value() + 1e-6))
    return total
