"""Patients booked a second on one core by the compiled urgency simulator, beside the plain policy on a calendar."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import NEEDS
from sooner.planning.urgency import kernel
from sooner.planning.urgency.arrivals import draw_patients
from sooner.planning.urgency.choices import Method
from sooner.planning.urgency.methods import Space
from sooner.planning.urgency.simulator import Simulator
from sooner.schedule.urgency.history import Referral, replay
from sooner.schedule.urgency.scenario import Preferences, paper_scenario

_A_MONDAY = 740_000 - (740_000 - 1) % 7


def jobs(settings: Settings) -> list[Job]:
    cases = [(method, "none") for method in Method] + [(Method.BACKLOG, "work"), (Method.FCFSBU_DYNAMIC, "work")]
    return [
        {"method": str(method), "preferences": model, "repeat": repeat}
        for repeat in range(settings.count(5, quick=1))
        for method, model in cases
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    scenario = replace(
        paper_scenario(), preferences=None if job["preferences"] == "none" else Preferences("work", 0.75)
    )
    space = Space(job["method"], scenario)
    policy = space.policy(np.zeros(space.size))
    simulator = Simulator(policy, scenario)
    simulator.tally(draw_patients(scenario, 0))
    runs = 1 if settings.quick else 20

    began = time.process_time()
    samples = [draw_patients(scenario, settings.seed_for(job["repeat"], run)) for run in range(runs)]
    drawn = time.process_time()
    for patients in samples:
        simulator.tally(patients)
    booked = time.process_time()

    referrals = []
    for patient in samples[0][: 20 if settings.quick else 300].tolist():
        day = _A_MONDAY + patient[kernel.DAY]
        minute = scenario.starts[patient[kernel.DAY] % 7][patient[kernel.PASSED] - 1] + 1
        referrals.append(Referral(policy.groups[patient[kernel.GROUP]].name, day, minute, day, None))
    plain = time.process_time()
    replay(policy, scenario, referrals)
    plain_rate = len(referrals) / (time.process_time() - plain)

    count = runs * scenario.patients
    return [
        {
            "million a second": count / (booked - drawn) / 1e6,
            "with drawing": count / (booked - began) / 1e6,
            "plain, a second": plain_rate,
            "ratio": count / (booked - drawn) / plain_rate,
        }
    ]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    values = ["million a second", "with drawing", "plain, a second", "ratio"]
    note = (
        "CPU time on one core, in the paper's scenario. With drawing adds the time to draw the patients, which tuning "
        "spends once for a whole generation. Plain is the code that a resource agent runs."
    )
    return [Table("speed", "Patients booked", summarise(rows, ["method", "preferences"], values), note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=NEEDS)
