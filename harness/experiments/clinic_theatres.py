"""The MATS paper's case study on five synthetic days of an operating department, against lists made by a rule."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np

from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.clinic_search import hypervolume
from sooner.planning.clinic import planner
from sooner.planning.clinic.clinic_file import read_clinic
from sooner.planning.clinic.model import DAY_MINUTES, Clinic, PatientType, Schedule, schedule_of
from sooner.planning.clinic.ranking import scaled
from sooner.planning.clinic.simulator import Simulator
from sooner.schedule.errors import Fault, InputError

_THEATRES = Path(__file__).resolve().parents[2] / "examples" / "clinic" / "theatres.toml"
_DAYS = 5
_RULE = "longest first"


def jobs(settings: Settings) -> list[Job]:
    if not _THEATRES.exists():
        raise InputError(Fault(_THEATRES.name, "this example is not installed.", "Run it from a checkout of sooner."))
    days = range(1 if settings.quick else _DAYS)
    return [{"day": day + 1, "run": run} for day in days for run in range(settings.count(5))]


def run(job: Job, settings: Settings) -> list[Row]:
    clinic = _day(settings.seed_for(job["day"]), surgeons=2 if settings.quick else None)
    plan = planner.plan_day(clinic, planner.PAPER, settings.seed_for(job["day"], job["run"]))
    # The rule's list is no starting point of the search, and all are judged on the same fresh days.
    schedules = np.array([*(each.schedule for each in plan.front), _longest_first(clinic)])
    *front, rule = planner.estimate(Simulator(clinic), schedules, np.random.default_rng(settings.seed_for(job["day"])))
    points = [[each.wait, each.completion] for each in front]
    return [{"front": points, "rule_wait": rule.wait, "rule_completion": rule.completion}]


def _day(seed: int, surgeons: int | None) -> Clinic:
    """Each surgeon keeps the number of cases, and draws them afresh from their own types."""
    clinic, random, counts = read_clinic(_THEATRES), Random(seed), Counter[str]()
    for surgeon in clinic.surgeons[:surgeons]:
        cases = [kind.name for kind in clinic.types for _ in range(kind.count) if _operation(kind)[0] == surgeon]
        counts.update(random.choices(cases, k=len(cases)))
    types = tuple(replace(kind, count=counts[kind.name]) for kind in clinic.types if counts[kind.name])
    return replace(clinic, types=types, closes=DAY_MINUTES)


def _operation(kind: PatientType) -> tuple[str, float, float]:
    """Its surgeon, and the mean minutes before and of the operation."""
    step, visit = next((step, visit) for step, visit in enumerate(kind.route) if visit.surgeon)
    return visit.surgeon or "", sum(before.service.mean for before in kind.route[:step]), visit.service.mean


def _longest_first(clinic: Clinic) -> Schedule:
    """Each surgeon's cases back to back on their mean times, and each patient called in time to be prepared."""
    free: dict[str, float] = defaultdict(float)
    types, minutes = [], []
    for index, kind in sorted(enumerate(clinic.types), key=lambda pair: -_operation(pair[1])[2]):
        surgeon, preparation, length = _operation(kind)
        for _ in range(kind.count):
            start = max(free[surgeon], preparation)
            free[surgeon] = start + length
            types.append(index)
            minutes.append(int(start - preparation) // clinic.block_minutes * clinic.block_minutes)
    return schedule_of(types, minutes)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table: list[Row] = []
    for (day,), runs in grouped(rows, "day").items():
        fronts = [np.array(row["front"]) for row in runs]
        volumes = map(hypervolume, np.split(scaled(np.vstack(fronts)), np.cumsum([len(f) for f in fronts])[:-1]))
        order = np.argsort(list(volumes))
        best, worst = fronts[order[-1]], fronts[order[0]]
        rule = np.array([runs[0]["rule_wait"], runs[0]["rule_completion"]])
        table.append(
            {
                "day": day,
                "rule: completion": float(rule[1]),
                "rule: wait": float(rule[0]),
                "best run: shortest day": float(best[:, 1].min()),
                "its wait": float(best[best[:, 1].argmin(), 0]),
                "best run: least wait": float(best[:, 0].min()),
                "runs that beat the rule on both": sum(bool((front < rule).all(axis=1).any()) for front in fronts),
                "worst run: beaten by the rule": f"{(worst > rule).all(axis=1).sum()} of {len(worst)}",
            }
        )
    note = f"Minutes. The days are synthetic, and the rule ({_RULE}) stands in for the hospital's actual lists."
    return [Table("days", "Planned operating days against a rule", table, note)]


EXPERIMENT = Experiment(jobs, run, report, needs=("moocore", "numba", "ortools", "pymoo"))
