"""The urgency paper's own policy and search at its own budget, and the seven things that it observed in the result."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from sooner.harness.bench.estimate import estimate
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import NEEDS
from sooner.planning.urgency.choices import EVALUATIONS, Method, Search
from sooner.planning.urgency.evaluation import evaluate
from sooner.planning.urgency.tuning import tune
from sooner.schedule.policy import Allocation, Policy
from sooner.schedule.urgency.scenario import Preferences, paper_scenario

_MON, _WED, _THU, _FRI = 0, 2, 3, 4
_FIGURES = {
    "msl": "Minimum service level (the paper: 0.96)",
    "late_week": "1. More urgent slots at the end of the week: Thu and Fri less Mon to Wed, in slots a day",
    "thursday": "2. More on Thursday than on Friday: the difference in slots",
    "threshold_range": "3. Urgent thresholds are about constant: their highest less their lowest over the week",
    "wednesday": "4. Routine thresholds are lower on Wednesday: Wednesday less the other days",
    "urgent_balance": "5. Urgent groups are better booked first come, first served: their mean weight w",
    "routine_balance": "6. Routine groups balance the two: their mean w from Mon to Thu",
    "friday_balance": "6. ...except on Friday: their w on Friday less that",
    "closing": "7. Urgent slots close the day at the end of the week: k on Thu and Fri less k from Mon to Wed",
}


def jobs(settings: Settings) -> list[Job]:
    """The last observation concerns k, which is tuned only where patients have preferences."""
    return [{"preferences": model, "tuning": n} for model in ("none", "work") for n in range(settings.count(3))]


def run(job: Job, settings: Settings) -> list[Row]:
    scenario, evaluations, seed = paper_scenario(), EVALUATIONS[Search.EDA], settings.seed_for(job["tuning"])
    if job["preferences"] == "work":
        scenario = replace(scenario, preferences=Preferences("work", 0.75))
    if settings.quick:
        scenario, evaluations = replace(scenario, patients=500), 1
    policy = tune(scenario, Method.FCFSBU_DYNAMIC, Search.EDA, seed, evaluations, workers=1)[0].policy
    if scenario.preferences:
        return [{"closing": fmean(policy.closing[_THU : _FRI + 1]) - fmean(policy.closing[_MON:_THU])}]
    msl = evaluate(policy, scenario, 3 if settings.quick else 250, seed, 1).msl.mean()
    return [{"msl": float(msl), **_observed(policy)}]


def _observed(policy: Policy) -> Row:
    rule, urgent = policy.rule, np.array([group.urgent for group in policy.groups])
    assert isinstance(rule, Allocation)
    slots, overflow, balance = (np.array(t)[:, : _FRI + 1] for t in (rule.slots, rule.overflow, rule.balance))
    kept = slots[urgent].sum(axis=0)
    routine = overflow[~urgent][:-1].mean(axis=0)  # nobody is less urgent than the last group, so it has no threshold
    figures = {
        "late_week": kept[_THU:].mean() - kept[:_THU].mean(),
        "thursday": kept[_THU] - kept[_FRI],
        "threshold_range": np.ptp(overflow[urgent], axis=1).mean(),
        "wednesday": routine[_WED] - np.delete(routine, _WED).mean(),
        "urgent_balance": balance[urgent].mean(),
        "routine_balance": balance[~urgent, :_FRI].mean(),
        "friday_balance": balance[~urgent, _FRI].mean() - balance[~urgent, :_FRI].mean(),
    }
    return {name: float(value) for name, value in figures.items()}


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table: list[Row] = []
    for name, label in _FIGURES.items():
        if values := [row[name] for row in rows if name in row]:
            table.append({"figure": label, "mean": estimate(values), "lowest": min(values), "highest": max(values)})
    return [Table("observations", "Over independent tunings of the paper's synthetic scenario", table)]


EXPERIMENT = Experiment(jobs, run, report, needs=NEEDS)
