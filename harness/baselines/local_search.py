"""Hill climbing and simulated annealing. A move takes one activity to another slot, swapping with whoever is there."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from sooner.harness.instances.open_shop import OpenShop, Placement

_Integers = NDArray[np.int64]
_NONE = -1
_TRIES_PER_ACTIVITY = 20_000


def hill_climb(shop: OpenShop, start: Placement, seed: int) -> Placement:
    """Take every move that does not raise the total. Level moves count, since most moves change no last activity."""
    return _improve(shop, start, seed, temperature=0, not_worse=False)


def anneal(shop: OpenShop, start: Placement, seed: int, *, not_worse: bool = False) -> Placement:
    """With `not_worse`, nobody may finish later than in `start`."""
    return _improve(shop, start, seed, temperature=0.02 * max(shop.workloads), not_worse=not_worse)


def _improve(shop: OpenShop, start: Placement, seed: int, temperature: float, not_worse: bool) -> Placement:
    resources = range(len(shop.durations))
    slots = np.array([[taken.get(resource, _NONE) for resource in resources] for taken in start])
    deadlines = np.array([shop.completion(taken) if not_worse else 1 << 60 for taken in start])
    slot_counts = np.array([shop.slot_count(resource) for resource in resources])
    activities = np.argwhere(slots != _NONE)
    holders = np.full((len(resources), slot_counts.max()), _NONE)
    for patient, resource in activities:
        holders[resource, slots[patient, resource]] = patient
    _search(slots, holders, activities, np.array(shop.durations), slot_counts, deadlines, float(temperature), seed)
    found = [{resource: int(row[resource]) for resource in plan} for plan, row in zip(shop.plans, slots, strict=True)]
    return min(found, start, key=shop.total)


@numba.njit(cache=True)
def _search(
    slots: _Integers,
    holders: _Integers,
    activities: _Integers,
    durations: _Integers,
    slot_counts: _Integers,
    deadlines: _Integers,
    temperature: float,
    seed: int,
) -> None:
    np.random.seed(seed)
    tries = _TRIES_PER_ACTIVITY * len(activities)
    # By the last try it is too cold to accept a loss of one unit.
    cooling = (0.1 / temperature) ** (1 / tries) if temperature > 0.1 else 1.0
    for _ in range(tries):
        temperature *= cooling
        at = int(np.random.random() * len(activities))
        patient, resource = activities[at, 0], activities[at, 1]
        old = slots[patient, resource]
        # Near moves are the likelier to be taken, so the distance is drawn with a heavy head.
        reach = 2 * np.random.random() - 1
        new = old + int(reach**3 * slot_counts[resource]) + (1 if reach > 0 else -1)
        if not 0 <= new < slot_counts[resource]:
            continue
        holder = holders[resource, new]
        loss = _loss(slots, durations, deadlines, patient, resource, new)
        if holder != _NONE:
            loss += _loss(slots, durations, deadlines, holder, resource, old)
        if loss <= 0 or (loss < 20 * temperature and np.random.random() < math.exp(-loss / temperature)):
            slots[patient, resource], holders[resource, new], holders[resource, old] = new, patient, holder
            if holder != _NONE:
                slots[holder, resource] = old


@numba.njit(cache=True)
def _loss(
    slots: _Integers, durations: _Integers, deadlines: _Integers, patient: int, resource: int, slot: int
) -> float:
    """How much later the patient would finish with this activity in `slot`: infinite if it cannot go there."""
    start = slot * durations[resource]
    end = start + durations[resource]
    if end > deadlines[patient]:
        return math.inf
    rest = 0
    for other in range(len(durations)):
        if other != resource and slots[patient, other] != _NONE:
            other_end = (slots[patient, other] + 1) * durations[other]
            if other_end - durations[other] < end and start < other_end:
                return math.inf
            rest = max(rest, other_end)
    return float(max(rest, end) - max(rest, (slots[patient, resource] + 1) * durations[resource]))
