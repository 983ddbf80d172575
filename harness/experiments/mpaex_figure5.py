"""MPAEX paper, Figure 5: performance against LB_equal, by the number of patients."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sooner.harness.baselines.bounds import lb_equal
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.mpaex_methods import draw_by_first, measure, method_jobs, performance_table
from sooner.harness.instances.open_shop import generate

_SIZES = (25, 50, 100, 200, 400, 800)


def jobs(settings: Settings) -> list[Job]:
    sizes = (settings.size,) if settings.size else (6, 12) if settings.quick else _SIZES
    return method_jobs([{"patients": size} for size in sizes], settings)


def run(job: Job, settings: Settings) -> list[Row]:
    # One seed gives one demand at every size, so that a line's slope is not the luck of the draw.
    seed = settings.seed_for(job["instance"])
    return measure(generate(seed, "equal", job["patients"]), lb_equal, seed, job, settings)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    def draw(figure: Figure) -> None:
        draw_by_first(figure, rows, "patients", "Patients", "Performance (LB_equal = 1)")
        for axes in figure.axes:
            axes.set_xscale("log")
            axes.set_xticks(sorted({row["patients"] for row in rows}))

    title = "LB_equal over the method's total completion time, equal scheme"
    return [performance_table("by_patients", title, rows, ["patients"]), Plot("figure5", draw, size=(9, 3.8))]


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
