"""Minimum service level against load for each urgency policy: Figure 1 of Vermeulen et al."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import COLOURS, NEEDS, measured, paper_msl, trial
from sooner.planning.urgency.choices import Method
from sooner.schedule.urgency.scenario import paper_scenario

LOADS = (0.90, 0.95, 0.98, 0.99)
EVALUATIONS = 2_400


def jobs(settings: Settings) -> list[Job]:
    return [
        {"load": load, "method": str(method)} for load in ((0.98,) if settings.quick else LOADS) for method in Method
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    return [trial(paper_scenario(job["load"]), job["method"], EVALUATIONS, settings)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    def draw(figure: Figure) -> None:
        whole, top = figure.subplots(1, 2)
        for axes in whole, top:
            for (method,), line in grouped(rows, "method").items():
                x, y, margins = zip(*((row["load"], row["msl"], row["msl_margin"] or 0) for row in line), strict=True)
                axes.errorbar(x, y, margins, marker="o", markersize=4, color=COLOURS[method], label=method)
                if (paper := paper_msl(method)) is not None:
                    axes.plot(0.98, paper, "x", markersize=9, markeredgewidth=2, color=COLOURS[method])
            axes.set(xlabel="Load (arrivals over slots)")
            axes.grid(alpha=0.3)
        whole.plot([], [], "kx", markeredgewidth=2, label="the paper, at load 0.98")
        whole.set(ylabel="Minimum service level", ylim=(0, 1.02), title="All methods")
        whole.legend(loc="lower left")
        top.set(ylim=(0.84, 1.005), title="The top of the range")

    table: list[Row] = [
        {"load": f"{load:.2f}", **{row["method"]: measured(row) for row in cells}}
        for (load,), cells in grouped(rows, "load").items()
    ]
    table.append({"load": "0.98, the paper", **{method: paper_msl(method) for (method,) in grouped(rows, "method")}})
    note = "The paper prints numbers for load 0.98 only. Each policy is tuned for its load."
    return [Table("msl", "Minimum service level by load", table, note), Plot("figure-1", draw, size=(10, 4.2))]


EXPERIMENT = Experiment(jobs, run, report, needs=NEEDS)
