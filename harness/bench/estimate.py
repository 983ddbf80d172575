"""Means with confidence intervals, over groups of rows."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sooner.harness.bench.experiment import Row


@dataclass(frozen=True)
class Estimate:
    """A mean and the half-width of its 95% interval (Student's t). One value gives no interval."""

    mean: float
    margin: float | None
    n: int


def estimate(values: Iterable[float | None]) -> Estimate | None:
    sample = [value for value in values if value is not None]
    if not sample:
        return None
    if len(sample) == 1:
        return Estimate(sample[0], None, 1)
    from scipy.special import stdtrit

    margin = float(stdtrit(len(sample) - 1, 0.975)) * statistics.stdev(sample) / math.sqrt(len(sample))
    return Estimate(statistics.fmean(sample), margin, len(sample))


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """Rows by their values in `columns`, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(column) for column in columns), []).append(row)
    return groups


def summarise(rows: Iterable[Row], by: Iterable[str], values: Iterable[str]) -> list[Row]:
    """One table row per group: the `by` columns, the number of rows, and an estimate of each of `values`."""
    by, values = tuple(by), tuple(values)
    return [
        {
            **dict(zip(by, key, strict=True)),
            "n": len(group),
            **{value: estimate(row.get(value) for row in group) for value in values},
        }
        for key, group in grouped(rows, *by).items()
    ]


def pivot(rows: Iterable[Row], by: Iterable[str], across: str, value: str) -> list[Row]:
    """One table row per group, with an estimate of `value` in a column for each value of `across`."""
    by = tuple(by)
    return [
        {
            **dict(zip(by, key, strict=True)),
            **{str(name): estimate(row.get(value) for row in cell) for (name,), cell in grouped(group, across).items()},
        }
        for key, group in grouped(rows, *by).items()
    ]
