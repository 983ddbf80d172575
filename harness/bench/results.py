"""Writes an experiment's rows, tables and plots, and shows its tables."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sooner.formats.tables.output import replacing, write_table
from sooner.harness.bench.estimate import Estimate
from sooner.harness.bench.experiment import Plot, Row, Table

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#555555", "#000000"]


def _columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """An estimate takes two columns: its mean, and NAME_ci95 for its interval's half-width."""
    estimated = {column for row in rows for column, cell in row.items() if isinstance(cell, Estimate)}
    flat = []
    for row in rows:
        cells: dict[str, Any] = {}
        for column, cell in row.items():
            cells[column] = cell.mean if isinstance(cell, Estimate) else cell
            if column in estimated:
                cells[f"{column}_ci95"] = cell.margin if isinstance(cell, Estimate) else None
        flat.append(cells)
    columns = _columns(flat)
    write_table(path, columns, ([row.get(column) for column in columns] for row in flat))


def as_json(table: Table) -> dict[str, Any]:
    def plain(cell: Any) -> Any:
        if isinstance(cell, Estimate):
            return {name: plain(value) for name, value in dataclasses.asdict(cell).items()}
        return None if isinstance(cell, float) and not math.isfinite(cell) else cell

    rows = [{column: plain(cell) for column, cell in row.items()} for row in table.rows]
    return {"title": table.title, "note": table.note, "rows": rows}


def _text(cell: Any, digits: int) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int):
        return f"{cell:,}"
    if isinstance(cell, float):
        cell = Estimate(cell, None, 1)
    if not isinstance(cell, Estimate):
        return "" if cell is None else str(cell)
    size = max(abs(cell.mean), cell.margin or 0)
    places = min(6, max(0, digits - 1 - math.floor(math.log10(size)))) if size and math.isfinite(size) else 0
    if cell.margin is None:
        return f"{cell.mean:,.{0 if isinstance(cell.mean, int) else places}f}"
    return f"{cell.mean:,.{places}f} ± {cell.margin:,.{places}f}"


def as_markdown(table: Table) -> str:
    """Padded, so that it reads as well in a terminal as pasted into a page."""
    columns = _columns(table.rows)
    lines = [[column.replace("_", " ") for column in columns]]
    lines += [[_text(row.get(column), table.digits).replace("|", r"\|") for column in columns] for row in table.rows]
    widths = [max(3, *map(len, cells)) for cells in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
    return "\n\n".join(part for part in (f"## {table.title}", body if columns else "No rows.", table.note) if part)


def write_plot(path: Path, plot: Plot) -> None:
    import matplotlib
    from cycler import cycler
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter, NullFormatter

    style: Any = {
        "axes.prop_cycle": cycler(color=_COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": "medium",
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "text.parse_math": False,
    }
    with matplotlib.rc_context(style), replacing(path) as scratch:
        figure = Figure(figsize=plot.size, layout="constrained")
        plot.draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            # A log axis labels itself in mathtext, which is off so that a name with a $ in it stays a name.
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter("{x:,.10g}")
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                axis.set_minor_formatter(NullFormatter())
        figure.savefig(scratch, format="png", dpi=110)
