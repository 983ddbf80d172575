"""A synthetic cohort of cancer journeys, in the shape of the journeys paper's private data.

From the paper: the number of patients, six months of admissions, seven sites with three units each, and mean journeys
of 90.7 days as recorded and 83.3 after simulated booking. Everything else is invented. Two constants are set so that
those two means come out; none is set with a view to what exchange gains.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from random import Random

from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Rules

PATIENTS = 5_819
_FIRST_DAY = date(2024, 1, 1).toordinal()
_ADMISSION_DAYS = 182
_CLOCK = Clock()

SITE_SHARES = {"C1": 11, "C2": 14, "C3": 18, "C4": 10, "C5": 19, "C6": 16, "C7": 12}
_NEIGHBOURS = (("C1", "C2"), ("C2", "C3"), ("C3", "C4"), ("C3", "C5"), ("C4", "C6"), ("C5", "C7"), ("C6", "C7"))
_TREATMENT_DAYS = {"surgery": 7, "chemotherapy": 21, "radiotherapy": 28}
_PLAN_SHARES = {
    ("surgery",): 12,
    ("radiotherapy",): 10,
    ("chemotherapy",): 8,
    ("surgery", "chemotherapy"): 15,
    ("surgery", "radiotherapy"): 13,
    ("chemotherapy", "radiotherapy"): 11,
    ("chemotherapy", "surgery"): 6,
    ("surgery", "chemotherapy", "radiotherapy"): 15,
    ("chemotherapy", "surgery", "radiotherapy"): 6,
    ("radiotherapy", "surgery", "chemotherapy"): 4,
}
_DEATH_SHARE = 0.08
MEAN_WAIT_DAYS = 28
"""Before each treatment, as recorded. Set for a mean journey near 90.7 days."""
_CAPACITY_OVER_DEMAND = 0.77
"""A unit's daily capacity over its daily admissions. Set for a mean journey near 83.3 days after simulated booking."""


@dataclass(frozen=True)
class Journey:
    patient: str
    site: str
    admitted: int
    treatments: tuple[str, ...]
    recorded: tuple[int, ...]
    """The day of each treatment in the cohort's own records."""
    survives: float
    """The share of the journey that the patient lives to see, or infinity."""

    def appointments(self, days: Iterable[int], lag_days: int = 1) -> list[Appointment]:
        return [
            Appointment(
                id=f"{self.patient}-{step}",
                patient=self.patient,
                slot=Slot(_unit(self.site, treatment), _CLOCK.midnight(day), _CLOCK.midnight(day)),
                days=_TREATMENT_DAYS[treatment],
                step=step,
                min_gap_days=lag_days if step > 1 else 0,
                referred=_CLOCK.midnight(self.admitted),
                earliest=_CLOCK.midnight(self.admitted + 1),
            )
            for step, (treatment, day) in enumerate(zip(self.treatments, days, strict=True), 1)
        ]


def generate(seed: int, patients: int = PATIENTS) -> list[Journey]:
    """In order of admission."""
    random = Random(seed)
    journeys = []
    for number, admitted in enumerate(sorted(_FIRST_DAY + random.randrange(_ADMISSION_DAYS) for _ in range(patients))):
        (site,) = random.choices(list(SITE_SHARES), list(SITE_SHARES.values()))
        (treatments,) = random.choices(list(_PLAN_SHARES), list(_PLAN_SHARES.values()))
        days, ended = [], admitted
        for treatment in treatments:
            days.append(_working_day(ended + max(1, round(random.gammavariate(2, MEAN_WAIT_DAYS / 2)))))
            ended = days[-1] + _TREATMENT_DAYS[treatment]
        survives = random.random() if random.random() < _DEATH_SHARE else math.inf
        journeys.append(Journey(f"P{number + 1:05}", site, admitted, treatments, tuple(days), survives))
    return journeys


def recorded(journeys: Sequence[Journey]) -> list[Appointment]:
    return [appointment for journey in journeys for appointment in journey.appointments(journey.recorded)]


def waiting(journeys: Sequence[Journey], lag_days: int, extra_capacity: float = 0) -> Book:
    """The cohort before first booking, with empty calendars. A fraction of a slot a day carries over to the next."""
    appointments = [a for journey in journeys for a in journey.appointments(journey.recorded, lag_days)]
    demand = Counter(appointment.slot.resource for appointment in appointments)
    days = [day for day in range(_FIRST_DAY, _FIRST_DAY + 5 * _ADMISSION_DAYS) if day == _working_day(day)]
    slots = []
    for unit, count in demand.items():
        # In a tiny cohort a unit still has a slot a week, or its queue would outlast the calendar.
        per_day = max(count / (_ADMISSION_DAYS * 5 / 7) * _CAPACITY_OVER_DEMAND, 1 / 5) * (1 + extra_capacity)
        midnights = (_CLOCK.midnight(days[int(number / per_day)]) for number in range(int(len(days) * per_day)))
        slots += [Slot(unit, midnight, midnight) for midnight in midnights]
    return _book(appointments, slots)


def after_deaths(journeys: Sequence[Journey], appointments: Sequence[Appointment]) -> Book:
    """The survivors' book. As in the paper, the only free slots are those that a death released."""
    completed = journey_ends(appointments)
    died = {
        journey.patient: journey.admitted + journey.survives * (completed[journey.patient] - journey.admitted)
        for journey in journeys
        if journey.survives < math.inf
    }
    slots = [a.slot for a in appointments if _CLOCK.day(a.slot.start) > died.get(a.patient, 0)]
    # A lag belongs to first booking alone: the paper's exchanges only keep one treatment after another.
    survivors = [replace(a, min_gap_days=min(a.min_gap_days or 0, 1)) for a in appointments if a.patient not in died]
    return _book(survivors, slots)


def journey_ends(appointments: Iterable[Appointment]) -> dict[str, int]:
    """The day on which each patient's last treatment ends."""
    ends: dict[str, int] = {}
    for appointment in appointments:
        ends[appointment.patient] = max(ends.get(appointment.patient, 0), appointment.end_day(appointment.slot, _CLOCK))
    return ends


def _book(appointments: Sequence[Appointment], slots: Iterable[Slot]) -> Book:
    listed = Hospital().with_slots(slots).resources
    resources = {
        unit: Resource(unit, treatment, site, site, slots=listed[unit].slots)
        for site in SITE_SHARES
        for treatment in _TREATMENT_DAYS
        if (unit := _unit(site, treatment)) in listed
    }
    nearby = {
        site: frozenset(other for pair in _NEIGHBOURS if site in pair for other in pair) - {site}
        for site in SITE_SHARES
    }
    return Book(appointments, Hospital(_CLOCK, resources, nearby=nearby), Rules(any_site=True))


def _unit(site: str, treatment: str) -> str:
    return f"{site} {treatment}"


def _working_day(day: int) -> int:
    """This day, or the Monday after a weekend."""
    return day if weekday(day) < 5 else day + 7 - weekday(day)
