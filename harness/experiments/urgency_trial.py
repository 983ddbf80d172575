"""What the urgency experiments share: tune a policy, then measure it on runs that tuning never saw."""

import time
from dataclasses import replace

from sooner.harness.bench.estimate import Estimate, estimate
from sooner.harness.bench.experiment import Row, Settings
from sooner.planning.urgency.choices import Method, Search
from sooner.planning.urgency.evaluation import evaluate
from sooner.planning.urgency.tuning import tune
from sooner.schedule.urgency.scenario import Scenario

NEEDS = ("numba", "cma")
COLOURS = dict(zip(Method, ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#777777"), strict=True))

PAPER_TABLE_1 = {
    ("normal", "normal"): (0.96, 0.87, 0.86, 0.57),
    ("normal", "smaller"): (0.95, 0.86, 0.63, 0.02),
    ("normal", "larger"): (0.96, 0.88, 0.88, 0.24),
    ("higher", "normal"): (0.74, 0.70, 0.68, 0.38),
    ("higher", "smaller"): (0.62, 0.56, 0.00, 0.00),
    ("higher", "larger"): (0.70, 0.70, 0.70, 0.15),
    ("lower", "normal"): (0.99, 0.96, 0.88, 0.48),
    ("lower", "smaller"): (0.98, 0.94, 0.73, 0.65),
    ("lower", "larger"): (0.98, 0.95, 0.96, 0.65),
}
"""Vermeulen et al., by urgency and size of the urgent groups, for the methods after `backlog`."""


def paper_msl(method: str, urgency: str = "normal", size: str = "normal") -> float | None:
    return dict(zip(list(Method)[1:], PAPER_TABLE_1[urgency, size], strict=True)).get(Method(method))


def trial(
    scenario: Scenario,
    method: str,
    evaluations: int,
    settings: Settings,
    search: str = Search.CMA,
    workers: int | None = 1,
    tuning_patients: int | None = None,
) -> Row:
    if settings.quick:
        scenario, evaluations = replace(scenario, patients=2_000), 48
    practice = replace(scenario, patients=min(scenario.patients, tuning_patients or scenario.patients))
    wall, cpu = time.perf_counter(), time.process_time()
    tuned, _ = tune(practice, Method(method), Search(search), settings.seed, evaluations, workers)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    runs = evaluate(tuned.policy, scenario, settings.count(250, quick=3), settings.seed, workers)
    row: dict[str, object] = {
        "runs": len(runs.msl),
        "evaluations": tuned.evaluations,
        "seconds": wall,
        "cpu_seconds": cpu,
    }
    for name, values in ("msl", runs.msl), ("preferences_met", runs.preferences_met):
        if found := estimate(values.tolist()):
            row |= {name: found.mean, f"{name}_margin": found.margin}
    return row | {"mean_days_late": float(runs.mean_days_late.max()), "most_days_late": int(runs.most_days_late.max())}


def measured(row: Row, name: str = "msl") -> Estimate:
    return Estimate(row[name], row[f"{name}_margin"], row["runs"])
