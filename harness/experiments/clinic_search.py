"""MATS against NSGA-II on the paper's 18 clinic problems: hypervolume, spacing and time."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from statistics import fmean
from typing import TYPE_CHECKING

import moocore
import numpy as np

from sooner.harness.bench.estimate import estimate, grouped, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.clinic_nsga2 import nsga2_front
from sooner.harness.experiments.clinic_problems import PROBLEMS, paper_problem
from sooner.planning.clinic import planner
from sooner.planning.clinic.days import balanced_days
from sooner.planning.clinic.model import Schedule, Scores
from sooner.planning.clinic.moves import ALL_MOVES
from sooner.planning.clinic.packing import arrival_grid
from sooner.planning.clinic.ranking import front_of, scaled
from sooner.planning.clinic.simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FRESH_DAYS = 300
_REFERENCE = (1.1, 1.1)
_BUDGET = planner.PAPER.rounds[0].evaluations
_ALL_MOVES = replace(planner.PAPER, rounds=(replace(planner.PAPER.rounds[0], moves=tuple(ALL_MOVES.items())),))
_VARIANTS = {
    "MATS": (planner.PAPER, True),
    "MATS, no starts": (planner.PAPER, False),
    "MATS, all moves": (_ALL_MOVES, True),
    "MATS, all moves, no starts": (_ALL_MOVES, False),
}
_COMPARISONS = {
    "same starts": ("MATS", "NSGA-II, same starts"),
    "same starts, equal time": ("MATS", "NSGA-II, same starts, equal time"),
    "as in the paper": ("MATS", "NSGA-II"),
    "no starts": ("MATS, no starts", "NSGA-II"),
    "all moves, same starts": ("MATS, all moves", "NSGA-II, same starts"),
    "all moves, same starts, equal time": ("MATS, all moves", "NSGA-II, same starts, equal time"),
    "all moves, no starts": ("MATS, all moves, no starts", "NSGA-II"),
}


def jobs(settings: Settings) -> list[Job]:
    problems = ["P10T4C0.4"] if settings.quick else PROBLEMS
    return [{"problem": problem, "run": run} for problem in problems for run in range(settings.count(30))]


def run(job: Job, settings: Settings) -> list[Row]:
    """Everything runs on one thread, so its CPU time is the wall time that it takes on an idle machine."""
    _warm_up()
    clinic = paper_problem(job["problem"])
    simulator, grid, seed = Simulator(clinic), arrival_grid(clinic), settings.seed_for(job["problem"], job["run"])
    fresh = balanced_days(clinic, _FRESH_DAYS, np.random.default_rng(settings.seed_for(job["problem"], "fresh")))

    def measured(method: str, schedules: Schedule, evaluations: int, seconds: float) -> Row:
        scores = simulator.means(schedules, fresh)
        front = scores[front_of(scores)].round(4).tolist()
        return {"method": method, "evaluations": evaluations, "seconds": seconds, "front": front}

    began = time.process_time()
    starts = planner.program_starts(clinic, grid, planner.PAPER.program_limit)
    program_seconds = time.process_time() - began
    rows = []
    for method, (search, seeded) in _VARIANTS.items():
        began = time.process_time() - program_seconds * seeded
        found = planner.search_front(simulator, grid, search, starts if seeded else [], np.random.default_rng(seed))
        rows.append(
            measured(method, found.schedules[: found.front_size], found.evaluations, time.process_time() - began)
        )

    allowed = max(row["seconds"] for row in rows)
    for method, given in ("NSGA-II", []), ("NSGA-II, same starts", starts):
        began = time.process_time() - program_seconds * bool(given)
        front, evaluations = nsga2_front(simulator, grid, seed, lambda spent: spent >= _BUDGET, given)
        rows.append(measured(method, front, evaluations, time.process_time() - began))
    began = time.process_time() - program_seconds
    front, evaluations = nsga2_front(simulator, grid, seed, lambda _: time.process_time() - began >= allowed, starts)
    return [*rows, measured("NSGA-II, same starts, equal time", front, evaluations, time.process_time() - began)]


@cache
def _warm_up() -> None:
    """Keep compiling and loading out of the first run's times."""
    clinic = paper_problem("P10T4C0.4")
    simulator, grid = Simulator(clinic), arrival_grid(clinic)
    starts = planner.program_starts(clinic, grid, planner.PAPER.program_limit)
    planner.search_front(simulator, grid, planner.PAPER, starts, np.random.default_rng(0))
    nsga2_front(simulator, grid, 0, lambda spent: spent >= 100)


def hypervolume(front: Scores) -> float:
    return float(moocore.hypervolume(front, ref=_REFERENCE))


def spacing(front: Scores) -> float | None:
    """Schott's measure: the standard deviation of each point's city-block distance to its nearest neighbour."""
    if len(front) < 2:
        return None
    distances = np.abs(front[:, None] - front).sum(axis=2)
    np.fill_diagonal(distances, np.inf)
    return float(distances.min(axis=1).std(ddof=1))


def compared(rows: Sequence[Row], ours: str, theirs: str) -> Row:
    """One problem's figures, with each objective scaled from best to worst over all fronts of these two methods."""
    runs = [row for row in rows if row["method"] in (ours, theirs)]
    points = scaled(np.vstack([row["front"] for row in runs]))
    fronts = np.split(points, np.cumsum([len(row["front"]) for row in runs])[:-1])
    figures: dict[str, object] = {}
    means = []
    for label, method in (("MATS", ours), ("NSGA-II", theirs)):
        own = [(row, front) for row, front in zip(runs, fronts, strict=True) if row["method"] == method]
        volumes = [hypervolume(front) for _, front in own]
        spacings = estimate(spacing(front) for _, front in own)
        means.append(fmean(volumes))
        figures[f"{label} HV"] = estimate(volumes)
        figures[f"{label} spacing"] = spacings and spacings.mean
        figures[f"{label} s"] = fmean(row["seconds"] for row, _ in own)
    return {"ratio": means[0] / means[1], **figures}


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    problems = {name: own for (name,), own in grouped(rows, "problem").items()}
    results = {
        label: [{"problem": name, **compared(own, *methods)} for name, own in problems.items()]
        for label, methods in _COMPARISONS.items()
    }
    summary = []
    for label, table in results.items():
        ratios = [row["ratio"] for row in table]
        summary.append(
            {
                "comparison": label,
                "MATS leads": f"{sum(ratio > 1 for ratio in ratios)} of {len(ratios)}",
                "mean ratio": fmean(ratios),
                "lowest": min(ratios),
                "highest": max(ratios),
                **{
                    column: fmean([row[column] for row in table if row[column] is not None] or [0])
                    for column in ("MATS spacing", "NSGA-II spacing", "MATS s", "NSGA-II s")
                },
            }
        )
    by_problem = [
        {"problem": name, **{label: table[index]["ratio"] for label, table in results.items()}}
        for index, name in enumerate(problems)
    ]
    shown = "P40T6C0.4" if "P40T6C0.4" in problems else next(iter(problems))
    return [
        Table(
            "comparisons", "Hypervolume of MATS over that of NSGA-II", summary, "The paper's mean ratio is 1.156.", 4
        ),
        Table("problems", "The same starts, 500 evaluations each", results["same starts"], "Synthetic clinics."),
        Table("ratios", "Hypervolume ratio by problem", by_problem),
        Table("spent", "What each method spent", summarise(rows, ["method"], ["evaluations", "seconds"])),
        Plot("fronts", partial(_draw_fronts, shown, problems[shown])),
    ]


def _draw_fronts(problem: str, rows: Sequence[Row], figure: "Figure") -> None:
    ax = figure.subplots()
    for method in ("NSGA-II", "NSGA-II, same starts", "MATS", "MATS, all moves"):
        waits, completions = np.vstack([row["front"] for row in rows if row["method"] == method]).T
        ax.scatter(completions, waits, s=8, alpha=0.6, linewidths=0, label=method)
    ax.set(xlabel="Completion (minutes)", ylabel="Mean wait (minutes)", title=f"{problem}: the fronts of all runs")
    ax.legend(markerscale=2)


EXPERIMENT = Experiment(jobs, run, report, needs=("moocore", "numba", "ortools", "pymoo"))
