"""Everything that chance decides about a day, drawn before any schedule is tried on it.

The draws belong to the first, second, ... patient of each type, so all schedules meet the same days: common random
numbers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sooner.planning.clinic.model import Clinic, Lognormal, Observed

Floats = NDArray[np.float64]


class Days(NamedTuple):
    service: Floats
    """Minutes, by day and visit. Visits are listed patient by patient, and patients type by type."""
    lateness: Floats
    """Minutes, by day and patient; infinite for one who does not come."""

    @property
    def size(self) -> int:
        return len(self.service)

    def part(self, start: int, size: int) -> "Days":
        return Days(self.service[start : start + size], self.lateness[start : start + size])


def mean_day(clinic: Clinic) -> Days:
    """The day on which everybody comes on time and every visit takes its mean."""
    service = [visit.service.mean for kind in clinic.types for _ in range(kind.count) for visit in kind.route]
    return Days(np.array([service], dtype=np.float64), np.zeros((1, clinic.patients)))


def random_days(clinic: Clinic, size: int, rng: np.random.Generator) -> Days:
    """Independent days, as confidence intervals need."""
    return _draw(clinic, size, lambda columns: rng.random((size, columns)))


def balanced_days(clinic: Clinic, size: int, rng: np.random.Generator) -> Days:
    """A Latin hypercube: each visit meets its whole range of lengths, which leaves a search less luck to exploit."""

    def quantiles(columns: int) -> Floats:
        strata = rng.permuted(np.tile(np.arange(size)[:, None], columns), axis=0)
        return np.asarray((strata + rng.random((size, columns))) / size)

    return _draw(clinic, size, quantiles)


def _draw(clinic: Clinic, size: int, quantiles: Callable[[int], Floats]) -> Days:
    if clinic.is_certain:
        return mean_day(clinic)
    service, lateness = [], []
    for kind in clinic.types:
        visits = [_service_minutes(visit.service, quantiles(kind.count)) for visit in kind.route]
        service.append(np.stack(visits, axis=2).reshape(size, -1))
        late = np.zeros((size, kind.count))
        if kind.late_share:
            # The lowest quantiles are the latecomers, and among them the delay is exponential.
            late -= kind.late_minutes * np.log(np.clip(quantiles(kind.count) / kind.late_share, 1e-300, 1))
        if kind.no_show:
            late[quantiles(kind.count) < kind.no_show] = np.inf
        lateness.append(late)
    return Days(np.ascontiguousarray(np.hstack(service)), np.ascontiguousarray(np.hstack(lateness)))


def _service_minutes(service: Lognormal | Observed, quantiles: Floats) -> Floats:
    if isinstance(service, Observed):
        ranks = (quantiles * len(service.minutes)).astype(np.int64)
        return np.asarray(np.sort(service.minutes).take(ranks, mode="clip"), dtype=np.float64)
    sigma = math.sqrt(math.log1p(service.cv**2))
    return np.asarray(service.mean * np.exp(sigma * ndtri(np.maximum(quantiles, 1e-300)) - sigma**2 / 2))
