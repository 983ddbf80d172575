"""A clinic's day: its stages, and the patients who pass through them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

DAY_MINUTES = 24 * 60

Schedule = NDArray[np.int32]
"""Two rows with a column for each patient, in order of arrival. A batch of schedules adds a first axis."""
TYPE, MINUTE = 0, 1

Scores = NDArray[np.float64]
"""The two objectives, in minutes, along the last axis."""
WAIT, COMPLETION = 0, 1
DECIMALS = 3
"""Of a minute, in reported figures."""


@dataclass(frozen=True)
class Stage:
    servers: int
    rooms: tuple[str, ...] = ()
    """The servers' names, where they have any."""
    waiting_room: bool = True
    """Without one, a patient who finds the stage full stays in the room before it, and blocks that."""


@dataclass(frozen=True)
class Lognormal:
    mean: float
    cv: float


@dataclass(frozen=True)
class Observed:
    minutes: tuple[float, ...]

    @cached_property
    def mean(self) -> float:
        return fmean(self.minutes)

    @cached_property
    def cv(self) -> float:
        return float(np.std(self.minutes)) / self.mean if len(set(self.minutes)) > 1 else 0.0


@dataclass(frozen=True)
class Visit:
    stage: str
    service: Lognormal | Observed
    rooms: tuple[str, ...] = ()
    """The rooms that suit, first choice first; empty if any will do."""
    surgeon: str | None = None


@dataclass(frozen=True)
class PatientType:
    name: str
    count: int
    route: tuple[Visit, ...]
    no_show: float = 0.0
    late_share: float = 0.0
    late_minutes: float = 0.0

    @property
    def route_minutes(self) -> float:
        return sum(visit.service.mean for visit in self.route)


@dataclass(frozen=True)
class Pool:
    """Servers that some visits compete for: a whole stage, a set of its rooms, or one surgeon."""

    label: str
    servers: int
    visits: tuple[tuple[int, int], ...]
    """Each as (index of the type, index in its route)."""


@dataclass(frozen=True)
class Clinic:
    """`opens` counts from midnight. Every other time counts from opening."""

    stages: Mapping[str, Stage]
    types: tuple[PatientType, ...]
    opens: int = 8 * 60
    block_minutes: int = 15
    closes: int = DAY_MINUTES
    last_arrival: int | None = None

    @property
    def patients(self) -> int:
        return sum(kind.count for kind in self.types)

    @property
    def visits(self) -> int:
        return sum(kind.count * len(kind.route) for kind in self.types)

    @property
    def surgeons(self) -> list[str]:
        return sorted({visit.surgeon for kind in self.types for visit in kind.route if visit.surgeon})

    @property
    def is_certain(self) -> bool:
        """Whether every day runs the same way."""
        return not any(
            kind.no_show or kind.late_share * kind.late_minutes or any(visit.service.cv for visit in kind.route)
            for kind in self.types
        )

    @cached_property
    def has_rooms(self) -> bool:
        """Whether it matters which server a patient gets, or who else is needed, or where the patient waits."""
        return any(
            visit.rooms or visit.surgeon or not self.stages[visit.stage].waiting_room
            for kind in self.types
            for visit in kind.route
        )

    @cached_property
    def pools(self) -> tuple[Pool, ...]:
        visits = {(t, step): visit for t, kind in enumerate(self.types) for step, visit in enumerate(kind.route)}
        pools = []
        for name, stage in self.stages.items():
            here = {key: frozenset(visit.rooms) for key, visit in visits.items() if visit.stage == name}
            pools.append(Pool(f'stage "{name}"', stage.servers, tuple(here)))
            for rooms in Counter(rooms for rooms in here.values() if rooms):
                confined = tuple(key for key, allowed in here.items() if allowed and allowed <= rooms)
                pools.append(Pool(f'{", ".join(sorted(rooms))} of stage "{name}"', len(rooms), confined))
        for surgeon in self.surgeons:
            own = tuple(key for key, visit in visits.items() if visit.surgeon == surgeon)
            pools.append(Pool(f'surgeon "{surgeon}"', 1, own))
        return tuple(pool for pool in pools if pool.visits)

    def busy_minutes(self, pool: Pool) -> float:
        """The mean work that falls to each of a pool's servers."""
        booked = ((self.types[t], step) for t, step in pool.visits)
        work = sum(kind.count * (1 - kind.no_show) * kind.route[step].service.mean for kind, step in booked)
        return work / pool.servers

    def clock(self, minute: float) -> str:
        hours, minutes = divmod(round(self.opens + minute) % DAY_MINUTES, 60)
        return f"{hours:02}:{minutes:02}"


@dataclass(frozen=True)
class Estimate:
    """A schedule's means over fresh days, with the half-widths of their 95% intervals."""

    schedule: Schedule
    wait: float
    wait_margin: float
    completion: float
    completion_margin: float
    completion_p90: float


def schedule_of(types: NDArray[np.integer] | list[int], minutes: NDArray[np.number] | list[int]) -> Schedule:
    """Put patients in order of arrival. Those who arrive together keep their order, as do fractions of a minute."""
    order = np.argsort(minutes, kind="stable")
    return np.array([np.asarray(types)[order], np.asarray(minutes)[order]], dtype=np.int32)


@dataclass(frozen=True)
class Grid:
    """The times at which a patient may be asked to come: every `step` minutes from opening to `last`."""

    step: int
    last: int

    def snap(self, types: NDArray[np.integer] | list[int], minutes: NDArray[np.number] | list[int]) -> Schedule:
        """The schedule that starts at opening, with each arrival moved back to the start of its block."""
        schedule = schedule_of(types, minutes)
        blocks = schedule[MINUTE] // self.step
        schedule[MINUTE] = np.minimum((blocks - blocks[0]) * self.step, self.last)
        return schedule


def patient_types(clinic: Clinic) -> NDArray[np.int32]:
    """The index of each patient's type."""
    return np.repeat(np.arange(len(clinic.types), dtype=np.int32), [kind.count for kind in clinic.types])
