"""The MPAEX paper's instances: each patient needs one activity on each of a few resources, in any order.

Time counts in whole units from 0. Slot `k` of a resource whose activities take `d` units runs from `k * d`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from random import Random

from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Rules
from sooner.schedule.workload import theil_index

SCHEMES = {
    "equal": (1, 1, 1, 1, 1, 1, 1, 1),
    "small": (1, 1, 2, 2, 3, 3, 4, 4),
    "reasonable": (1, 2, 3, 4, 5, 6, 7, 8),
    "large": (1, 3, 5, 7, 9, 11, 13, 15),
}
THEIL_BINS = tuple((tenth / 10, (tenth + 1) / 10) for tenth in range(6))

UNIT_SECONDS = 600
ORIGIN = int(datetime(2024, 1, 1, tzinfo=UTC).timestamp())
_MOST_DRAWS = 200_000

Placement = Sequence[Mapping[int, int]]
"""For each patient, the slot number on each resource of the plan."""


@dataclass(frozen=True)
class OpenShop:
    durations: tuple[int, ...]
    plans: tuple[tuple[int, ...], ...]
    """The resources that each patient needs, in order of arrival."""

    @cached_property
    def counts(self) -> list[int]:
        return [sum(resource in plan for plan in self.plans) for resource in range(len(self.durations))]

    @cached_property
    def workloads(self) -> list[int]:
        return [count * duration for count, duration in zip(self.counts, self.durations, strict=True)]

    @property
    def theil(self) -> float:
        return theil_index(self.workloads)

    @property
    def activities_per_patient(self) -> float:
        return sum(self.counts) / len(self.plans)

    def slot_count(self, resource: int) -> int:
        """Enough slots that the last patient finds one, whichever the plan's other activities overlap."""
        own = self.durations[resource]
        return self.counts[resource] + sum(math.ceil(other / own) + 1 for other in self.durations)

    def clashes(self, resource: int, slot: int, taken: Mapping[int, int]) -> bool:
        """Whether this slot overlaps one that the patient has already taken."""
        durations = self.durations
        start = slot * durations[resource]
        end = start + durations[resource]
        return any(k * durations[other] < end and start < (k + 1) * durations[other] for other, k in taken.items())

    def completion(self, slots: Mapping[int, int]) -> int:
        return max((slot + 1) * self.durations[resource] for resource, slot in slots.items())

    def total(self, placement: Placement) -> int:
        """The paper's objective: the sum of completion times."""
        return sum(map(self.completion, placement))

    def book(self, placement: Placement | None = None) -> Book:
        """As a book. Without a placement every activity stands in its resource's first slot, waiting to be booked."""
        resources = {}
        for resource in range(len(self.durations)):
            slots = [self._slot(resource, k) for k in range(self.slot_count(resource))]
            name = slots[0].resource
            resources[name] = Resource(name, name, name, slots=tuple((slot.start, slot.end) for slot in slots))
        width = len(str(len(self.plans)))
        appointments = [
            Appointment(
                id=f"P{patient + 1:0{width}}-R{resource + 1}",
                patient=f"P{patient + 1:0{width}}",
                slot=self._slot(resource, placement[patient][resource] if placement else 0),
                step=1,
                referred=ORIGIN,
            )
            for patient, plan in enumerate(self.plans)
            for resource in plan
        ]
        return Book(appointments, Hospital(resources=resources), Rules(opens=ORIGIN))

    def placement(self, appointments: Sequence[Appointment]) -> Placement:
        """Where the appointments of `book` stand now."""
        placement: list[dict[int, int]] = [{} for _ in self.plans]
        for appointment in appointments:
            slot = appointment.slot
            number = (slot.start - ORIGIN) // slot.seconds
            placement[int(appointment.patient[1:]) - 1][int(slot.resource[1:]) - 1] = number
        return placement

    def _slot(self, resource: int, number: int) -> Slot:
        seconds = self.durations[resource] * UNIT_SECONDS
        return Slot(f"R{resource + 1}", ORIGIN + number * seconds, ORIGIN + (number + 1) * seconds)


def exponential_demand(resources: int, alpha: float, beta: float) -> list[float]:
    weights = [alpha**j for j in range(resources)]
    return _capped([beta * weight / sum(weights) for weight in weights])


def step_demand(resources: int, gamma: int, delta: float, beta: float) -> list[float]:
    low = beta / (resources + gamma * delta)
    return _capped([low] * (resources - gamma) + [(1 + delta) * low] * gamma)


def _capped(chances: list[float]) -> list[float]:
    """The paper's formulas can pass 1. The excess goes to the other resources, which keeps the sum."""
    while (excess := sum(chance - 1 for chance in chances if chance > 1)) > 0:
        rest = sum(chance for chance in chances if chance < 1)
        chances = [1.0 if chance >= 1 else chance * (1 + excess / rest) for chance in chances]
    return chances


def generate(
    seed: int,
    scheme: str = "equal",
    patients: int = 200,
    *,
    theil: tuple[float, float] | None = None,
    activities: tuple[float, float] | None = None,
    resources: int = 8,
    shuffled: bool = True,
) -> OpenShop:
    """Draw instances until one has its Theil index, and its mean activities per patient, in the given ranges.

    Unless `shuffled`, demand rises with duration, and the unequal schemes then never reach the low Theil bins.
    """
    random = Random(seed)
    durations = SCHEMES[scheme][:resources]
    for _ in range(_MOST_DRAWS):
        # A plan is never empty, which raises a low mean: so sample from below the range as well.
        beta = random.uniform(activities[0] - 0.5, activities[1]) if activities else 2.5
        if random.random() < 0.5:
            chances = exponential_demand(resources, random.uniform(1, 1.6), beta)
        else:
            chances = step_demand(resources, random.randint(1, resources), random.uniform(2, 6), beta)
        if shuffled:
            random.shuffle(chances)
        expected = theil_index([chance * duration for chance, duration in zip(chances, durations, strict=True)])
        # Most draws for a rare bin miss it by more than chance could make up.
        if theil and not theil[0] - 2 / patients**0.5 < expected < theil[1] + 2 / patients**0.5:
            continue
        shop = OpenShop(durations, tuple(_plan(chances, random) for _ in range(patients)))
        if theil and not theil[0] <= shop.theil < theil[1]:
            continue
        if not activities or activities[0] <= shop.activities_per_patient <= activities[1]:
            return shop
    wanted = f"a Theil index in {theil}" if theil else f"a mean number of activities in {activities}"
    raise InputError(
        Fault(f"the {scheme} scheme", f"no draw of {patients} patients had {wanted}.", "Try another size.")
    )


def _plan(chances: list[float], random: Random) -> tuple[int, ...]:
    while not (plan := tuple(j for j, chance in enumerate(chances) if random.random() < chance)):
        pass
    return plan
