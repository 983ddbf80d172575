"""The kinds of policy, each as a map from a vector of real numbers. The zero vector is a sensible first guess."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sooner.planning.urgency.kernel import Floats
from sooner.schedule.policy import Allocation, Backlog, Policy
from sooner.schedule.urgency.scenario import Scenario

Take = Callable[..., Floats]
"""Gives the vector's next numbers, in the shape that is asked for."""

_DIGITS = 3
_RESERVE_DAYS = 60


@dataclass(frozen=True)
class Space:
    """All the policies of one method for one scenario."""

    method: str
    scenario: Scenario

    @cached_property
    def size(self) -> int:
        counts = []

        def count(*shape: int) -> Floats:
            counts.append(int(np.prod(shape)))
            return np.zeros(shape)

        self._build(count)
        return sum(counts)

    def policy(self, vector: Floats) -> Policy:
        rest = np.clip(vector, -8, 8)

        def take(*shape: int) -> Floats:
            nonlocal rest
            count = int(np.prod(shape))
            taken, rest = rest[:count], rest[count:]
            return taken.reshape(shape)

        return self._build(take)

    def _build(self, take: Take) -> Policy:
        scenario = self.scenario
        choice, closing = np.zeros(len(scenario.groups)), np.zeros(7)
        rule = self._backlog(take) if self.method == "backlog" else self._allocation(take)
        if scenario.preferences:
            choice = self._for_choosers(take)
            if scenario.preferences.model != "days":
                closing = self._weekly(_share(0.05 + 0.05 * take(1, self._open.size)))[0] * scenario.slots
        return Policy(scenario.groups, scenario.slots, rule, _row(choice), tuple(closing.round().astype(int).tolist()))

    def _allocation(self, take: Take) -> Allocation:
        groups, days = len(self.scenario.groups), self._open.size
        demand = self._demand.sum(axis=3).mean(axis=1)[:, self._open] + 0.05
        weights = demand * np.exp(0.25 * take(groups, days))
        ends = (weights.cumsum(axis=0) / weights.sum(axis=0) * np.array(self.scenario.slots)[self._open]).round()
        slots = self._weekly(np.diff(ends, axis=0, prepend=0)).astype(int)
        overflow, balance = np.zeros((groups, 7)), np.zeros((groups, 7))
        if self.method in ("fcfs-dynamic", "fcfsbu-dynamic"):
            overflow[:-1] = self._weekly(_share(0.1 + 0.2 * take(groups - 1, days)))
        if self.method == "fcfsbu-dynamic":
            referring = np.flatnonzero(np.sum(self.scenario.arrivals, axis=0))
            balance[:, referring] = _share(0.15 + 0.25 * take(groups, referring.size))
        return Allocation(
            tuple(map(tuple, slots.tolist())), self.method != "fcfs-static", _rows(overflow), _rows(balance)
        )

    def _backlog(self, take: Take) -> Backlog:
        """The reserve is the demand still to come, weighted by group, weekday and place in the window."""
        groups, days = len(self.scenario.groups), self._open.size
        placing = np.exp(take(groups, 3)) * (1, 3, 1)
        coming = np.einsum("gp,gpwa->gwa", placing / placing.sum(axis=1, keepdims=True), self._demand)
        weights = self._weekly(np.exp(0.5 * take(groups, days)))
        weights[-1] *= 0.1  # Room kept for the least urgent mostly comes out of their own.
        coming = (coming * weights[:, :, None]).sum(axis=0)
        coming[:, 0] *= self._weekly(np.exp(0.5 * take(1, days)))[0]
        keep = np.exp(0.3 * take(groups))
        # The most urgent are never refused a free slot.
        floor = keep * np.append(0, _share(np.linspace(0.35, 0.75, groups - 1) + 0.15 * take(groups - 1)))
        spread = self._for_choosers(take) if self.scenario.preferences else np.zeros(groups)
        return Backlog(_rows(coming.cumsum(axis=1)), _row(keep), _row(floor), _row(spread))

    def _for_choosers(self, take: Take) -> Floats:
        choosers = [not group.urgent for group in self.scenario.groups]
        values = np.zeros(len(choosers))
        values[choosers] = _share(0.6 + 0.4 * take(sum(choosers)))
        return values

    @cached_property
    def _open(self) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        return np.flatnonzero(self.scenario.slots)

    def _weekly(self, on_open_days: Floats) -> Floats:
        table = np.zeros((len(on_open_days), 7))
        table[:, self._open] = on_open_days
        return table

    @cached_property
    def _demand(self) -> Floats:
        """Patients a week by group, placing, weekday and days ahead.

        The three placings put a patient on the first open day of the window, evenly over all, and on the last.
        """
        scenario = self.scenario
        windows = [scenario.windows_of(group) for group in range(len(scenario.groups))]
        reach = min(_RESERVE_DAYS, max(0, *(window.due for own in windows for window in own)))
        demand = np.zeros((len(windows), 3, 7, reach + 1))
        for group, own in enumerate(windows):
            total = sum(window.count for window in own)
            for window in own:
                for referred, mean in enumerate(scenario.arrivals[group]):
                    days = [day for day in range(window.ready, window.due + 1) if scenario.slots[(referred + day) % 7]]
                    for placing, chosen in enumerate((days[:1], days, days[-1:])):
                        for day in chosen:
                            share = window.count / total / len(chosen)
                            demand[group, placing, (referred + day) % 7, min(day, reach)] += mean * share
        return demand


def _share(values: Floats) -> Floats:
    return np.clip(values, 0, 1)


def _row(values: Floats) -> tuple[float, ...]:
    """Rounded here, so that the policy file holds exactly what was simulated."""
    return tuple(values.round(_DIGITS).tolist())


def _rows(table: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, table.round(_DIGITS).tolist()))
