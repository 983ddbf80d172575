"""The compiled clinic simulator against a SimPy model, and the time to plan a 40-patient day."""

import time
from collections.abc import Sequence
from functools import cache

import numpy as np

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.clinic_problems import PROBLEMS, paper_problem, with_theatres
from sooner.harness.experiments.clinic_simpy import simulate_day
from sooner.planning.clinic.days import random_days
from sooner.planning.clinic.model import Clinic
from sooner.planning.clinic.packing import arrival_grid, packed_schedules
from sooner.planning.clinic.planner import PAPER, plan_day
from sooner.planning.clinic.simulator import Simulator

_THEATRES = " with theatres"
_SMALLEST = "P10T4C0.4"


def jobs(settings: Settings) -> list[Job]:
    simulated = [_SMALLEST, "P20T6C0.4", "P40T10C0.4", f"P40T10C0.4{_THEATRES}"]
    planned = [name for name, (patients, _, _) in PROBLEMS.items() if patients == 40]
    return [
        {"part": part, "problem": problem, "run": run}
        for part, problems in (("simulate", simulated), ("plan", planned))
        for problem in ([_SMALLEST] if settings.quick else problems)
        for run in range(settings.count(3))
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    clinic = paper_problem(job["problem"].removesuffix(_THEATRES))
    if job["problem"].endswith(_THEATRES):
        clinic = with_theatres(clinic)
    seed = settings.seed_for(job["problem"], job["run"])
    return [_simulate(clinic, seed, 5 if settings.quick else 30) if job["part"] == "simulate" else _plan(clinic, seed)]


def _simulate(clinic: Clinic, seed: int, shared_days: int) -> Row:
    """Both get the same schedules, overbooked to relaxed, and draws made beforehand. SimPy runs the first days only."""
    rng = np.random.default_rng(seed)
    schedules = np.array(packed_schedules(clinic, arrival_grid(clinic), 10, rng))
    days, simulator = random_days(clinic, 2_000, rng), Simulator(clinic)
    simulator.run(schedules, days.part(0, 1))
    draws = list(zip(*(each.tolist() for each in days.part(0, shared_days)), strict=True))
    began = time.process_time()
    compiled = simulator.run(schedules, days)
    halfway = time.process_time()
    plain = [[simulate_day(clinic, schedule, *day) for day in draws] for schedule in schedules]
    simpy_us = (time.process_time() - halfway) / len(schedules) / shared_days * 1e6
    compiled_us = (halfway - began) / len(schedules) / days.size * 1e6
    return {
        "SimPy µs a day": simpy_us,
        "compiled µs a day": compiled_us,
        "times as fast": simpy_us / compiled_us,
        "largest difference (min)": float(np.abs(compiled[:, :shared_days] - plain).max()),
    }


@cache
def _compile() -> None:
    plan_day(paper_problem(_SMALLEST), PAPER, 0)


def _plan(clinic: Clinic, seed: int) -> Row:
    _compile()
    wall, cpu = time.perf_counter(), time.process_time()
    plan = plan_day(clinic, PAPER, seed)
    return {"wall s": time.perf_counter() - wall, "CPU s": time.process_time() - cpu, "evaluations": plan.evaluations}


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    parts = {
        "simulate": (
            "One simulated day, on one thread",
            ["SimPy µs a day", "compiled µs a day", "times as fast", "largest difference (min)"],
        ),
        "plan": (
            "A day planned at the paper's budget, on one thread, with its figures from fresh days",
            ["wall s", "CPU s", "evaluations"],
        ),
    }
    return [
        Table(part, title, summarise(own, ["problem"], columns), "Synthetic clinics.")
        for part, (title, columns) in parts.items()
        if (own := [row for row in rows if row["part"] == part])
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=("numba", "ortools", "simpy"))
