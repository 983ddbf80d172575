"""Synthetic patients for a scenario: when each comes, how urgent, and what each would prefer."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from sooner.planning.urgency.kernel import DAY, DUE, FIRST, GROUP, PASSED, PICK, PICK_BITS, TASTE, Ints
from sooner.schedule.urgency.scenario import NOON, PERIOD_DAYS, Scenario

Seed = int | tuple[int, ...]

_OFFICE_HOURS = (9 * 60, 16 * 60)
_MIDDAY = (10 * 60, 15 * 60)


def draw_patients(scenario: Scenario, seed: Seed) -> Ints:
    """One run: a row for each patient, in order of arrival. Arrivals are Poisson, even through each day's slots."""
    random = np.random.default_rng(seed)
    count = scenario.patients
    rates = np.array(scenario.arrivals)
    daily = rates.sum(axis=0)
    # On a clock that runs at the arrival rate, the gaps are exponential with mean 1.
    moments = random.standard_exponential(count).cumsum()
    cycle = np.outer(scenario.swings, np.tile(daily, PERIOD_DAYS // 7)).ravel()
    means = np.tile(cycle, int(moments[-1] / cycle.sum()) + 2)
    weeks, ends = len(means) // 7, means.cumsum()
    day = np.repeat(np.arange(7 * weeks), np.diff(np.searchsorted(moments, ends), prepend=0))
    weekday = np.tile(np.arange(7), weeks)[day]

    patients = np.zeros((count, 7), np.int32)
    patients[:, DAY] = day
    if scenario.slot_minutes is not None:
        slots = np.array(scenario.slots)[weekday]
        during = ((1 - (ends[day] - moments) / means[day]) * slots).astype(np.int64)
        patients[:, PASSED] = _passed(scenario.starts)[weekday, during]

    draws = random.random(count) * daily[weekday]
    group = np.zeros(count, np.int32)
    for threshold in rates.cumsum(axis=0)[:-1]:
        group += draws >= threshold[weekday]
    patients[:, GROUP] = group

    windows = [scenario.windows_of(rank) for rank in range(len(rates))]
    window = np.cumsum([0, *map(len, windows)])[group]
    for rank, own in enumerate(windows):
        if len(own) > 1:
            weights = np.array([each.count for each in own])
            members = np.flatnonzero(group == rank)
            window[members] += random.choice(len(own), len(members), p=weights / weights.sum())
    patients[:, FIRST] = np.array([each.ready for own in windows for each in own])[window]
    patients[:, DUE] = np.array([each.due for own in windows for each in own])[window]

    patients[:, PICK] = random.integers(1 << PICK_BITS, size=count, dtype=np.int32)
    if scenario.preferences:
        shares = tastes(scenario)[1]
        patients[:, TASTE] = random.choice(len(shares), count, p=shares)
    return patients


@lru_cache(maxsize=8)
def _passed(starts: tuple[tuple[int, ...], ...]) -> Ints:
    """For a patient who arrives during each slot: how many places have begun."""
    table = np.zeros((7, max(map(len, starts)) + 1), np.int32)
    for weekday, minutes in enumerate(starts):
        table[weekday] = len(minutes)
        table[weekday, : len(minutes)] = np.searchsorted(minutes, minutes, side="right")
    return table


@lru_cache(maxsize=8)
def tastes(scenario: Scenario) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Each kind of patient's preferred slots, by weekday and position, and how common each kind is."""
    minutes = np.full((7, max(scenario.slots)), -1)
    for weekday, starts in enumerate(scenario.starts):
        minutes[weekday, : len(starts)] = starts
    exists = minutes >= 0
    wishes = scenario.preferences
    if wishes is None:
        return np.zeros((1, *minutes.shape), bool), np.ones(1)
    if wishes.model == "work":
        midday = (minutes >= _MIDDAY[0]) & (minutes < _MIDDAY[1])
        rush = (minutes < _OFFICE_HOURS[0]) | (minutes >= _OFFICE_HOURS[1])
        return np.array([midday, rush & exists]), np.array([wishes.value, 1 - wishes.value])
    parts = np.arange(7)[:, None] * 2 + ((minutes >= NOON) if wishes.model == "calendar" else 0 * minutes)
    named = np.array([np.isin(parts, chosen) for chosen in combinations(np.unique(parts[exists]), int(wishes.value))])
    return (named if wishes.model == "days" else ~named) & exists, np.full(len(named), 1 / len(named))
