"""Puts the simulator's patients and bookings on a real calendar's clock."""

from datetime import date

import numpy as np

from sooner.planning.urgency import kernel
from sooner.planning.urgency.methods import Space
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock

CLOCK = Clock("Europe/Amsterdam")
MONDAY = date(2027, 3, 15).toordinal()  # Summer time begins two weeks later.


def random_policy(method, scenario, seed):
    space = Space(method, scenario)
    return space.policy(np.random.default_rng(seed).normal(size=space.size))


def arrival(scenario, patient, clock=CLOCK):
    """An instant at which as many slots have begun as the simulator counted."""
    day, passed = int(patient[kernel.DAY]), int(patient[kernel.PASSED])
    return clock.at(MONDAY + day, scenario.starts[day % 7][passed - 1] if passed else 0) + 1


def slot_of(scenario, resource, day, position, clock=CLOCK):
    start = clock.at(MONDAY + int(day), scenario.starts[day % 7][position])
    return Slot(resource, start, start + (scenario.slot_minutes or 0) * 60)
