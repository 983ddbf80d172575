"""MPAEX paper, Figure 4: performance against least increment, by duration scheme and Theil index."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sooner.harness.baselines.dispatch import least_increment_total
from sooner.harness.bench.estimate import estimate, grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.mpaex_methods import (
    add_legend,
    draw_by_first,
    draw_methods,
    measure,
    method_jobs,
    performance_table,
)
from sooner.harness.instances.open_shop import SCHEMES, THEIL_BINS, generate

_BINS = {f"{low:.1f}-{high:.1f}": (low, high) for low, high in THEIL_BINS}
_X, _Y = "Theil index of the workloads", "Performance (least increment = 1)"


def jobs(settings: Settings) -> list[Job]:
    points = [{"scheme": scheme, "theil_bin": name} for scheme in SCHEMES for name in _BINS]
    return method_jobs(points[8:9] if settings.quick else points, settings)


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["scheme"], job["theil_bin"], job["instance"])
    shop = generate(seed, job["scheme"], settings.patients(200, quick=12), theil=_BINS[job["theil_bin"]])
    return measure(shop, least_increment_total, seed, job, settings)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    title = "Least increment's total completion time over the method's"
    effort = [
        {
            "first": first,
            "method": method,
            "n": len(group),
            "deals": estimate(row["deals"] for row in group),
            "messages": estimate(row["messages"] for row in group),
            "most_messages": max(row["messages"] for row in group),
        }
        for (first, method), group in grouped((row for row in rows if "messages" in row), "first", "method").items()
    ]
    height = 1 + 2 * len(grouped(rows, "scheme"))
    return [
        performance_table("by_theil", f"{title}, by Theil index", rows, ["scheme", "theil_bin"]),
        performance_table("by_scheme", title, rows, ["scheme"]),
        Table("effort", "Deals and messages for one instance, from its first schedule", effort),
        Plot("figure4", lambda figure: _draw(figure, rows), size=(9, height)),
        Plot("figure4-pooled", lambda figure: draw_by_first(figure, rows, "theil_bin", _X, _Y), size=(9, 3.8)),
    ]


def _draw(figure: Figure, rows: Sequence[Row]) -> None:
    panels = grouped(rows, "scheme", "first")
    grid = figure.subplots(
        len(grouped(rows, "scheme")), len(grouped(rows, "first")), sharex=True, sharey=True, squeeze=False
    )
    for axes, ((scheme, first), group) in zip(grid.flat, panels.items(), strict=True):
        draw_methods(axes, group, "theil_bin")
        axes.set_title(f"{scheme.capitalize()} scheme, from {first.upper()}")
    for axes in grid[-1]:
        axes.set_xlabel(_X)
    figure.supylabel(_Y, fontsize="medium")
    add_legend(figure)


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
