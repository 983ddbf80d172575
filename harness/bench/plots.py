"""A table's columns drawn on axes, with their confidence intervals."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sooner.harness.bench.estimate import Estimate
from sooner.harness.bench.experiment import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def bars(axes: "Axes", rows: Sequence[Row], x: str, columns: Sequence[str], label: str, base: float = 0) -> None:
    """A group for each row, with a bar from `base` for each column."""
    width = 0.8 / max(1, len(columns))
    for number, column in enumerate(columns):
        means, margins = _column(rows, column)
        places = [at - 0.4 + width * (number + 0.5) for at in range(len(rows))]
        heights = [mean - base for mean in means]
        axes.bar(places, heights, width, bottom=base, yerr=margins, ecolor="#333333", label=column.replace("_", " "))
    axes.set_xticks(range(len(rows)), [str(row[x]) for row in rows])
    axes.set(xlabel=x.replace("_", " "), ylabel=label)
    axes.grid(axis="x", visible=False)
    if len(columns) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(columns), fontsize="small")


def panels(figure: "Figure", rows: Sequence[Row], x: str, columns: Sequence[str]) -> None:
    """Bars side by side, for columns that share no scale."""
    for axes, column in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True):
        bars(axes, rows, x, [column], "")
        axes.set_title(column.replace("_", " ").capitalize())


def line(axes: "Axes", rows: Sequence[Row], x: str, column: str, **style: Any) -> None:
    means, margins = _column(rows, column)
    style = {"marker": "o", "markersize": 4, "capsize": 2, "label": column.replace("_", " "), **style}
    axes.errorbar([row[x] for row in rows], means, margins, **style)


def _column(rows: Sequence[Row], column: str) -> tuple[list[float], list[float]]:
    cells = [row.get(column) for row in rows]
    means = [cell.mean if isinstance(cell, Estimate) else math.nan if cell is None else cell for cell in cells]
    return means, [(cell.margin if isinstance(cell, Estimate) else None) or math.nan for cell in cells]
