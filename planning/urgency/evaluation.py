"""How good a policy is: the objective that tuning climbs, and a report on runs that tuning never saw."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import psutil

from sooner.planning.urgency import kernel
from sooner.planning.urgency.arrivals import draw_patients
from sooner.planning.urgency.kernel import Bits, Floats
from sooner.planning.urgency.simulator import Simulator
from sooner.schedule.policy import Policy
from sooner.schedule.urgency.scenario import Scenario

# Part of every run's seed, so that no --seed can make an evaluation repeat a run from tuning.
TUNING_STREAM, EVALUATION_STREAM = 1, 2


@dataclass(frozen=True)
class Runs:
    """The tallies of one or more runs. Each measure has the run as its first axis, and the group as its second."""

    scenario: Scenario
    tallies: Bits

    @property
    def service_levels(self) -> Floats:
        """A group that a run never saw had nobody late."""
        patients = self.tallies[..., kernel.PATIENTS]
        return np.where(patients > 0, self.tallies[..., kernel.ON_TIME] / np.maximum(patients, 1), 1.0)

    @property
    def msl(self) -> Floats:
        return np.asarray(self.service_levels.min(axis=1))

    @property
    def preferences_met(self) -> Floats:
        choosers = self.tallies[:, [not group.urgent for group in self.scenario.groups]].sum(axis=1)
        return np.asarray(choosers[:, kernel.PREFERRED] / np.maximum(choosers[:, kernel.PATIENTS], 1))

    @property
    def objective(self) -> Floats:
        """Each level counts against its best possible, or the rest would be given up for a group that cannot gain."""
        level = np.asarray((self.service_levels / _best_possible(self.scenario)).min(axis=1))
        wishes = self.scenario.preferences
        return wishes.beta * level + (1 - wishes.beta) * self.preferences_met if wishes else level

    @property
    def mean_wait_days(self) -> Floats:
        """By group, over all runs, as are the measures below."""
        total = self.tallies.sum(axis=0)
        return np.asarray(total[:, kernel.DAYS_WAITED] / np.maximum(total[:, kernel.PATIENTS], 1))

    @property
    def mean_days_late(self) -> Floats:
        """Among those who were late."""
        total = self.tallies.sum(axis=0)
        return np.asarray(
            total[:, kernel.DAYS_LATE] / np.maximum(total[:, kernel.PATIENTS] - total[:, kernel.ON_TIME], 1)
        )

    @property
    def most_days_late(self) -> Bits:
        return np.asarray(self.tallies[..., kernel.MOST_DAYS_LATE].max(axis=0))

    @property
    def slots_used(self) -> Floats:
        """By group, then weekday: the mean number booked."""
        total = self.tallies.sum(axis=0)
        booked = total[:, kernel.BY_WEEKDAY :]
        arriving = total[:, kernel.PATIENTS].sum() / np.sum(self.scenario.arrivals)
        # A backlog fills more weeks than its patients took to arrive.
        filled = (booked.sum(axis=0) / np.maximum(self.scenario.slots, 1)).max()
        return np.asarray(booked / max(arriving, filled))

    @property
    def unbooked(self) -> Floats:
        """The share for whom there was no slot within the policy's horizon."""
        total = self.tallies.sum(axis=0)
        patients = total[:, kernel.PATIENTS]
        return np.asarray((patients - total[:, kernel.BY_WEEKDAY :].sum(axis=1)) / np.maximum(patients, 1))


@lru_cache(maxsize=8)
def _best_possible(scenario: Scenario) -> Floats:
    return np.array([scenario.best_possible(group) or 1.0 for group in range(len(scenario.groups))])


def evaluate(policy: Policy, scenario: Scenario, runs: int, seed: int, workers: int | None = None) -> Runs:
    simulator = Simulator(policy, scenario)

    def run(number: int) -> Bits:
        return simulator.tally(draw_patients(scenario, (EVALUATION_STREAM, number, seed)))

    with ThreadPoolExecutor(workers or cores()) as pool:
        return Runs(scenario, np.array(list(pool.map(run, range(runs)))))


def interval(values: Floats) -> tuple[float, float] | None:
    """The 95% interval of the mean (Student's t), within 0 to 1. One run gives none."""
    if len(values) < 2:
        return None
    from scipy.special import stdtrit

    margin = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return max(0.0, float(values.mean() - margin)), min(1.0, float(values.mean() + margin))


def cores() -> int:
    """Those that this process may use, which in a container can be fewer than the machine has."""
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1
