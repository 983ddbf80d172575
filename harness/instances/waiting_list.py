"""A synthetic hospital of any size, with some eight weeks of appointments booked. All its figures are invented.

The general mix has 12 specialties, 12 kinds of test and 4 of treatment, on 1 March 2027. Patients wait for a visit, a
follow-up, tests and their result, or a treatment. Each was booked on the first day with room after a random
postponement (mean 7 days). Then 3% cancelled. 5% have opted out, and 15% accept short notice. Rooms and hours grow with
demand; a resource has at least one slot a day, so a small hospital has more room to spare.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from random import Random

from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.book import Book
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import DAY_MINUTES, Clock
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Rules
from sooner.schedule.spans import Week

TODAY = date(2027, 3, 1).toordinal()
_WEEKS = 8
_OPENS, _OPEN_MINUTES = 8 * 60, 9 * 60
_MEAN_POSTPONEMENT_DAYS = 7
_CANCELLED_SHARE = 0.03
_OPTED_OUT_SHARE = 0.05
_SHORT_NOTICE_SHARE = 0.15


@dataclass(frozen=True)
class Service:
    """A kind of resource."""

    department: str
    minutes: int | None
    """None counts patients per day."""


@dataclass(frozen=True)
class Pathway:
    """What a doctor orders at one time."""

    name: str
    weight: float
    steps: tuple[tuple[str, ...], ...]
    """The services of each step, which go in any order."""
    gap_days: int = 2
    """From one step to the next, for results to come in."""
    follow_up: bool = False
    """Due on a set date, so it cannot come much sooner."""


@dataclass(frozen=True)
class CaseMix:
    services: Mapping[str, Service]
    pathways: Sequence[Pathway]


def generate(mix: CaseMix, patients: int, seed: int) -> Book:
    """Book each referral in turn, as a desk does; then a few cancel. Rooms and hours grow with the demand."""
    random, clock = Random(seed), Clock("Europe/Amsterdam")
    booked = math.ceil(patients / (1 - _CANCELLED_SHARE))
    pathways = random.choices(mix.pathways, [pathway.weight for pathway in mix.pathways], k=booked)
    demand = Counter(kind for pathway in pathways for step in pathway.steps for kind in step)
    resources = {
        resource.name: resource
        for kind, service in mix.services.items()
        for resource in _resources(kind, service, math.ceil(demand[kind] / (5 * _WEEKS)))
    }
    desk = _Desk(list(resources.values()), clock, random)
    cancelled = set(random.sample(range(booked), booked - patients))
    appointments: list[Appointment] = []
    people = {}
    for number, pathway in enumerate(pathways):
        patient = f"P{number + 1:0{len(str(booked))}}"
        referred = TODAY - 7 * _WEEKS + 7 * _WEEKS * number // booked
        plan = desk.book(patient, pathway, referred)
        if number not in cancelled:
            appointments += plan
            if (draw := random.random()) < _OPTED_OUT_SHARE:
                people[patient] = Patient(patient, consent="never")
            elif draw < _OPTED_OUT_SHARE + _SHORT_NOTICE_SHARE:
                people[patient] = Patient(patient, short_notice=True)
    return Book(appointments, Hospital(clock, resources), Rules(now=clock.midnight(TODAY)), people)


def _resources(kind: str, service: Service, per_day: int) -> list[Resource]:
    if service.minutes is None:
        hours = _weekdays(0, DAY_MINUTES)
        return [Resource(kind, kind, service.department, capacity=per_day, hours=hours)] if per_day else []
    rooms = math.ceil(per_day / (_OPEN_MINUTES // service.minutes))
    return [
        Resource(
            f"{kind} {room + 1}" if rooms > 1 else kind,
            kind,
            service.department,
            slot_minutes=service.minutes,
            hours=_weekdays(_OPENS, _OPENS + len(range(room, per_day, rooms)) * service.minutes),
        )
        for room in range(rooms)
    ]


def _weekdays(opens: int, closes: int) -> Week:
    return (((opens, closes),),) * 5 + ((), ())


class _Desk:
    """Gives each appointment a random time on the first day with room, after a while that suits the patient."""

    def __init__(self, resources: Sequence[Resource], clock: Clock, random: Random) -> None:
        self._calendars = [Calendar(resource, clock) for resource in resources]
        self._clock = clock
        self._random = random
        self._free: dict[tuple[str, int], list[Slot]] = {}

    def book(self, patient: str, pathway: Pathway, referred: int) -> list[Appointment]:
        clock = self._clock
        earliest = TODAY + self._random.randrange(7 * _WEEKS) if pathway.follow_up else None
        ready = earliest or TODAY
        plan: list[Appointment] = []
        for number, step in enumerate(pathway.steps, 1):
            for kind in step:
                postponed = ready + int(self._random.expovariate(1 / _MEAN_POSTPONEMENT_DAYS))
                plan.append(
                    Appointment(
                        id=f"{patient}-{len(plan) + 1}",
                        patient=patient,
                        slot=self._take(kind, postponed, [appointment.slot for appointment in plan]),
                        plan=pathway.name,
                        step=number,
                        min_gap_days=pathway.gap_days if number > 1 else 0,
                        referred=clock.midnight(referred),
                        earliest=earliest and clock.midnight(earliest),
                    )
                )
            ready = max(clock.day(appointment.slot.start) for appointment in plan) + pathway.gap_days
        return plan

    def _take(self, kind: str, day: int, taken: Sequence[Slot]) -> Slot:
        while True:
            free = self._free_on(kind, day)
            for at, slot in enumerate(free):
                if not (slot.timed and any(other.start < slot.end and slot.start < other.end for other in taken)):
                    return free.pop(at)
            day += 1

    def _free_on(self, kind: str, day: int) -> list[Slot]:
        if (kind, day) not in self._free:
            first, last = self._clock.midnight(day), self._clock.midnight(day + 1) - 1
            free = self._free[kind, day] = []
            for calendar in self._calendars:
                if (resource := calendar.resource).kind == kind:
                    seconds = 60 * (resource.slot_minutes or 0)
                    for start in calendar.starts(seconds, first, last):
                        free += [Slot(resource.name, start, start + seconds)] * resource.capacity
            self._random.shuffle(free)
        return self._free[kind, day]
