"""Runs a policy on a scenario's patients, through the compiled kernel."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sooner.planning.urgency import kernel
from sooner.planning.urgency.arrivals import tastes
from sooner.planning.urgency.kernel import WORD, Bits, Ints
from sooner.schedule.policy import HORIZON_DAYS, Allocation, Policy
from sooner.schedule.urgency.scenario import Scenario

_NO_BOOKINGS = np.zeros((0, 2), np.int32)


class Simulator:
    """One policy in one scenario. Several threads may run it at once."""

    def __init__(self, policy: Policy, scenario: Scenario) -> None:
        self.policy = policy
        self.scenario = scenario
        self._slots = np.array(scenario.slots, np.int32)
        self._liked, self._reach = _liked_and_reach(scenario)
        self._positions = np.arange(self._slots.max())
        self._exists = self._positions < self._slots[:, None]

    def tally(self, patients: Ints, bookings: Ints = _NO_BOOKINGS) -> Bits:
        """Book these patients into an empty calendar, and count the outcomes by group."""
        policy, rule = self.policy, self.policy.rule
        groups = len(policy.groups)
        weeks = (int(patients[-1, kernel.DAY]) + self._reach + HORIZON_DAYS) // 7 + 2
        free = np.tile(_packed(self._exists), (weeks, 1))
        days, offered = np.zeros(self._reach + 1, np.int32), np.zeros((self._reach + 1, free.shape[1]), np.int64)
        tally = np.zeros((groups, kernel.BY_WEEKDAY + 7), np.int64)
        choice = _floats(policy.choice)
        if isinstance(rule, Allocation):
            owners, owned, overflow, allowed = self._allot(rule)
            kernel.book_by_allocation(
                patients,
                self._slots,
                timed=self.scenario.slot_minutes is not None,
                liked=self._liked,
                choice=choice,
                owners=owners,
                owned=owned,
                overflow=overflow,
                balance=_floats(rule.balance),
                free=free,
                allowed=np.tile(allowed, (weeks, 1, 1)),
                booked=np.zeros((len(free), groups + 1), np.int32),
                days=days,
                offered=offered,
                room=np.zeros_like(days),
                used=np.zeros(len(days)),
                full=np.zeros((groups, 2), np.int32),
                tally=tally,
                bookings=bookings,
            )
        else:
            kernel.book_by_backlog(
                patients,
                self._slots,
                liked=self._liked,
                choice=choice,
                reserve=_floats(rule.reserve),
                keep=_floats(rule.keep),
                floor=_floats(rule.floor),
                spread=_floats(rule.spread),
                closing=_packed(self._positions >= (self._slots - policy.closing)[:, None]),
                free=free,
                days=days,
                offered=offered,
                tally=tally,
                bookings=bookings,
            )
        return tally

    def bookings(self, patients: Ints) -> Ints:
        """Each patient's day, and position in that day."""
        bookings = np.zeros((len(patients), 2), np.int32)
        self.tally(patients, bookings)
        return bookings

    def _allot(self, rule: Allocation) -> tuple[Ints, Bits, kernel.Floats, Bits]:
        groups = range(len(rule.slots))
        owners = np.full(self._exists.shape, -1, np.int32)
        for weekday, count in enumerate(self.scenario.slots):
            owners[weekday, :count] = rule.owners(weekday, count, self.policy.closing[weekday])
        owned = _packed(owners[:, None, :] == np.array(groups)[:, None])
        may_use = np.array(
            [[[rule.may_use(g, o, day, 0, rule.slots[o][day]) for o in groups] for g in groups] for day in range(7)]
        )
        allowed = (may_use[..., None] * owned[:, None]).sum(axis=2)
        return owners, owned, _floats(rule.overflow) * np.array(rule.slots), allowed


def _floats(values: object) -> kernel.Floats:
    return np.array(values, np.float64)


@lru_cache(maxsize=8)
def _liked_and_reach(scenario: Scenario) -> tuple[Bits, int]:
    windows = [window for group in range(len(scenario.groups)) for window in scenario.windows_of(group)]
    return _packed(tastes(scenario)[0]), max(max(window.ready, window.due) for window in windows)


def _packed(flags: NDArray[np.bool_]) -> Bits:
    """The last axis as words of bits."""
    count = flags.shape[-1]
    values = flags * (1 << (np.arange(count, dtype=np.int64) % WORD))
    return np.ascontiguousarray(np.add.reduceat(values, np.arange(0, count, WORD), axis=-1))
