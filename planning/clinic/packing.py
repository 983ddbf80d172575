"""Greedy schedules in which nobody would wait if every visit took a given multiple of its mean.

They give the mathematical program a solution to improve on, and tell how long a relaxed day is.
"""

import math

import numpy as np

from sooner.planning.clinic.kernels import Ints
from sooner.planning.clinic.model import Clinic, Grid, Schedule, patient_types


def whole_minutes(clinic: Clinic, padding: float = 1.0) -> list[list[int]]:
    """Visit lengths by type and step."""
    return [[max(1, round(visit.service.mean * padding)) for visit in kind.route] for kind in clinic.types]


def mixed_order(clinic: Clinic, hurry: float) -> Ints:
    """Patients' types, each spread evenly over the list. With `hurry` up to 1, long routes finish sooner in it."""
    longest = max(kind.route_minutes for kind in clinic.types)
    keys = [
        (nth + 0.5) / kind.count * (1 - hurry * kind.route_minutes / longest)
        for kind in clinic.types
        for nth in range(kind.count)
    ]
    return patient_types(clinic)[np.argsort(keys, kind="stable")].astype(np.int64)


def pack(clinic: Clinic, order: Ints, lengths: list[list[int]], step: int) -> Ints:
    """Give each patient in turn the first arrival, a multiple of `step`, at which the whole route is free."""
    pools = clinic.pools
    needs: list[list[tuple[int, int, int]]] = [[] for _ in clinic.types]
    for index, pool in enumerate(pools):
        for kind, visit in pool.visits:
            needs[kind].append((index, sum(lengths[kind][:visit]), lengths[kind][visit]))
    longest = max(map(sum, lengths))
    in_use = np.zeros((len(pools), (longest + step) * (len(order) + 1)), np.int16)
    arrivals, end, earliest = [], 0, [0] * len(clinic.types)
    for kind in order.tolist():
        # A time that did not suit the last patient of this type will not suit this one.
        starts = np.arange(earliest[kind], end + step, step)
        for index, offset, length in needs[kind]:
            full = np.flatnonzero(in_use[index, :end] >= pools[index].servers)
            starts = starts[np.searchsorted(full, starts + offset) == np.searchsorted(full, starts + offset + length)]
        arrival = earliest[kind] = int(starts[0])
        for index, offset, length in needs[kind]:
            in_use[index, arrival + offset : arrival + offset + length] += 1
        arrivals.append(arrival)
        end = max(end, arrival + sum(lengths[kind]))
    return np.array(arrivals)


def arrival_grid(clinic: Clinic) -> Grid:
    """Unless the clinic names its last arrival, allow a day so relaxed that hardly anyone waits."""
    step, last = clinic.block_minutes, clinic.last_arrival
    if last is None:
        last = math.ceil(1.25 * pack(clinic, mixed_order(clinic, 0), whole_minutes(clinic, _roomy(clinic)), step).max())
        last += step + round(max(3 * kind.late_minutes for kind in clinic.types))
    return Grid(step, min(last, clinic.closes - 1) // step * step)


def padding_range(clinic: Clinic, grid: Grid) -> tuple[float, float]:
    """The multiples of the mean to plan for: from an overbooked day to the most relaxed one that fits the grid."""
    attending = 1 - max(kind.no_show for kind in clinic.types)
    packed = pack(clinic, mixed_order(clinic, 0.5), whole_minutes(clinic), 1)
    fitting = (grid.last + grid.step) / max(int(packed.max()), 1)
    return 0.75 * attending, max(1.0, min(_roomy(clinic), fitting))


def packed_schedules(clinic: Clinic, grid: Grid, count: int, rng: np.random.Generator) -> list[Schedule]:
    """Everyone at opening, then schedules from overbooked to relaxed, then one that is packed on whole blocks."""
    schedules = [grid.snap(mixed_order(clinic, 0.9), np.zeros(clinic.patients))]
    for padding in np.geomspace(*padding_range(clinic, grid), count - 2):
        order = mixed_order(clinic, rng.uniform(0, 0.9))
        arrivals = pack(clinic, order, whole_minutes(clinic), 1) * padding
        schedules.append(grid.snap(order, arrivals + rng.uniform(0, grid.step)))
    order = mixed_order(clinic, 0.5)
    return [*schedules, grid.snap(order, pack(clinic, order, whole_minutes(clinic, _roomy(clinic)), grid.step))]


def _roomy(clinic: Clinic) -> float:
    """A multiple of the mean that few visits outlast."""
    return 1 + 2.5 * min(max(visit.service.cv for kind in clinic.types for visit in kind.route), 1.0)
