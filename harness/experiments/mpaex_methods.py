"""What Figures 4, 5 and 6 of the MPAEX paper share: the methods compared on an instance, and how they are drawn."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from operator import call
from statistics import fmean, stdev
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sooner.harness.baselines.bounds import lower_bound
from sooner.harness.bench.estimate import grouped, pivot
from sooner.harness.bench.experiment import Job, Row, Settings, Table
from sooner.harness.experiments.exchanges import first_booked, keep
from sooner.harness.instances.open_shop import OpenShop
from sooner.runtime.local.improve import improve
from sooner.schedule.hospital import Exchange

FIRSTS = ("fcrs", "fcfs")
_MARKS: dict[str, Any] = {"marker": "o", "markersize": 4, "capsize": 2, "elinewidth": 0.6}
_STYLES: dict[str, dict[str, Any]] = {
    "none": {"label": "no exchange", "color": "#777777"},
    "mpaex": {"label": "mpaex, in order of arrival", "color": "#D55E00"},
    "mpaex-lightest": {"label": "mpaex, lightest plan first", "color": "#E69F00"},
    "best": {"label": "best", "color": "#0072B2"},
    "ceiling": {"label": "proved not-worse ceiling", "color": "#009E73", "linestyle": ":", "marker": ""},
}
_EXCHANGES = {
    "mpaex": Exchange("mpaex", order="arrival"),
    "mpaex-lightest": Exchange("mpaex", order="lightest"),
    "best": Exchange("best"),
}

# The jobs of one instance follow each other, and share its first booking and its yardstick.
_first_booked = lru_cache(maxsize=2)(first_booked)
_total_of = lru_cache(maxsize=1)(call)


def method_jobs(points: Iterable[Job], settings: Settings) -> list[Job]:
    points = list(points)
    return [
        {**point, "instance": instance, "first": first, "method": method}
        for instance in range(settings.count(50))
        for point in points
        for first in FIRSTS
        for method in _STYLES
    ]


def measure(shop: OpenShop, yardstick: Callable[[OpenShop], int], seed: int, job: Job, settings: Settings) -> list[Row]:
    """`performance` is the yardstick's total completion time over the method's, so higher is better."""
    book = _first_booked(shop, job["first"], seed, settings)
    keep(book, settings, *(value for name, value in job.items() if name != "method"))
    placement, effort = shop.placement(book.appointments), {}
    if job["method"] == "ceiling":
        total = lower_bound(shop, not_worse_than=placement)
    elif job["method"] == "none":
        total = shop.total(placement)
    else:
        result = improve(book, _EXCHANGES[job["method"]], run=settings.run, seed=seed)
        total = shop.total(shop.placement(result.appointments))
        effort = {"deals": result.deals, "messages": result.messages}
    shape = {"theil": shop.theil, "activities_per_patient": shop.activities_per_patient}
    return [{**shape, "total": total, "performance": _total_of(yardstick, shop) / total, **effort}]


def performance_table(name: str, title: str, rows: Sequence[Row], by: Sequence[str]) -> Table:
    counts = sorted({len(cell) for cell in grouped(rows, "first", *by, "method").values()})
    in_order = sorted(rows, key=lambda row: FIRSTS.index(row["first"]))
    note = f"Instances in each cell: {', '.join(map(str, counts))}."
    if any(row["method"] == "ceiling" for row in rows):
        note += " No method that leaves nobody worse off than at first booking can pass `ceiling`."
    return Table(name, title, pivot(in_order, ["first", *by], "method", "performance"), note)


def draw_methods(axes: Axes, rows: Sequence[Row], x: str) -> None:
    """As in the paper, a bar is one standard deviation either way."""
    axes.axhline(1, color="black", linewidth=0.8)
    for (method,), group in grouped(rows, "method").items():
        cells = {at: [row["performance"] for row in cell] for (at,), cell in grouped(group, x).items()}
        means = [fmean(cell) for cell in cells.values()]
        spreads = [stdev(cell) if len(cell) > 1 and method != "ceiling" else math.nan for cell in cells.values()]
        axes.errorbar(list(cells), means, spreads, **{**_MARKS, **_STYLES[method]})


def draw_by_first(figure: Figure, rows: Sequence[Row], x: str, x_label: str, y_label: str) -> None:
    groups = grouped(rows, "first")
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for axes, ((first,), group) in zip(panels, groups.items(), strict=True):
        draw_methods(axes, group, x)
        axes.set(title=f"From {first.upper()}", xlabel=x_label)
    panels[0].set_ylabel(y_label)
    add_legend(figure)


def add_legend(figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize="small")
