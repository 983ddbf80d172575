"""What befalls a small synthetic diagnostic centre. It is drawn beforehand, so every policy meets the same events.

Five resources have 16 slots a weekday in all, and referrals just fill them: 380 in about eight weeks, behind 190 who
are already waiting. Plans have one to three appointments and are booked first come, first served. 5% of patients cancel
within two weeks, and on each weekday each resource breaks down for the day with a chance of 2%. Notice is 7 days. Where
patients are asked, offers are answered every two hours of a working day, and those who decline always do.
"""

from dataclasses import dataclass
from datetime import date
from random import Random

from sooner.protocols.requests import Referral, Step
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.hospital import Hospital, Resource

FIRST_DAY = date(2027, 3, 1).toordinal()
_OPENS = 9 * 60
# For each resource: the minutes and the number of its slots on a weekday.
_RESOURCES = {"CT": (20, 4), "MRI": (40, 3), "Ultrasound": (20, 4), "Endoscopy": (45, 2), "Consult": (20, 3)}
# For each plan: its referrals on a weekday, which together just fill every resource, and whether it is ordered.
_PLANS = {
    ("CT",): (1, False),
    ("MRI",): (1, False),
    ("Ultrasound",): (1, False),
    ("Consult",): (1, False),
    ("CT", "Ultrasound"): (1, False),
    ("CT", "MRI", "Endoscopy"): (1, False),
    ("Ultrasound", "Consult"): (1, True),
    ("CT", "MRI"): (0.5, False),
    ("Ultrasound", "Endoscopy"): (1, False),
    ("CT", "Consult"): (0.5, True),
    ("MRI", "Consult"): (0.5, True),
}
_GAP_DAYS = 2
_CANCELLING_SHARE = 0.05
_BREAKDOWN_CHANCE = 0.02


@dataclass(frozen=True)
class Arrival:
    day: int
    referral: Referral
    cancels_on: int | None
    reluctance: float
    """From 0 to 1. Where a share of the patients decline, it is those whose reluctance is highest."""


@dataclass(frozen=True)
class Stream:
    hospital: Hospital
    backlog: list[Arrival]
    """Those who were already waiting on the first day."""
    arrivals: list[Arrival]
    breakdowns: list[tuple[int, str]]
    """A day, and the resource that is found in the morning to be out for that day."""


def generate(seed: int, patients: int) -> Stream:
    """`patients` arrive at random on weekdays, behind half as many who are already waiting."""
    random = Random(seed)
    resources = {
        name: Resource(
            name, name, name, slot_minutes=minutes, hours=(((_OPENS, _OPENS + minutes * count),),) * 5 + ((), ())
        )
        for name, (minutes, count) in _RESOURCES.items()
    }

    def arrival(patient: str, day: int) -> Arrival:
        (plan,) = random.choices(list(_PLANS), [rate for rate, _ in _PLANS.values()])
        ordered = _PLANS[plan][1]
        referral = Referral(patient, tuple(map(Step, plan)), ordered, min_gap_days=_GAP_DAYS if ordered else 0)
        cancels_on = day + random.randint(1, 14) if random.random() < _CANCELLING_SHARE else None
        return Arrival(day, referral, cancels_on, random.random())

    backlog = [arrival(f"W{number + 1}", FIRST_DAY) for number in range(patients // 2)]
    arrivals, weekdays = [], 0.0
    for number in range(patients):
        weekdays += random.expovariate(sum(rate for rate, _ in _PLANS.values()))
        weeks, days = divmod(int(weekdays), 5)
        arrivals.append(arrival(f"P{number + 1}", FIRST_DAY + 7 * weeks + days))
    open_days = [day for day in range(FIRST_DAY + 1, 2 * arrivals[-1].day - FIRST_DAY + 1) if weekday(day) < 5]
    breakdowns = [(day, name) for day in open_days for name in resources if random.random() < _BREAKDOWN_CHANCE]
    return Stream(Hospital(Clock("Europe/Amsterdam"), resources), backlog, arrivals, breakdowns)
