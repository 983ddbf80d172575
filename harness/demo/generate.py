"""Makes the demo's synthetic book: `python -m sooner.harness.demo.generate`.

Referrals arrive every weekday, about as fast as the hospital can see them, on top of a backlog. The desk books each
plan on the day of its referral and offers the first free slots that fit. Nothing here looks at what exchange gains.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from random import Random
from typing import NamedTuple

from sooner.formats.settings.hospital import read_hospital
from sooner.formats.tables.output import write_table
from sooner.formats.values.week import parse_available
from sooner.harness.demo import TODAY
from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.book import booking_of
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import DAY_SECONDS, weekday
from sooner.schedule.diary import Diary
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules

FOLDER = Path(__file__).parent
HISTORY_DAYS = 70
BACKLOG_DAYS = 28
REFERRALS_A_DAY = 3
DECLINED = 0.15
"""How often a patient cannot make the slot that is offered, and takes a later one."""


class Visit(NamedTuple):
    resource: str
    step: int = 1
    min_gap_days: int = 0
    days: int = 0


PATHWAYS = {
    "Bowel cancer": (
        7,
        [Visit("Colonoscopy"), Visit("CT North"), Visit("Surgical clinic", 2, 2), Visit("Operating theatre", 3, 3, 2)],
    ),
    "Breast cancer": (
        10,
        [Visit("Ultrasound"), Visit("MRI"), Visit("Oncology clinic", 2, 2), Visit("Chemotherapy", 3, 3)],
    ),
    "Chest pain": (16, [Visit("Echocardiogram"), Visit("CT North"), Visit("Cardiology clinic", 2, 1)]),
    "Knee injury": (8, [Visit("MRI"), Visit("Surgical clinic", 2, 1)]),
    "Gallstones": (9, [Visit("Ultrasound"), Visit("Surgical clinic", 2), Visit("Operating theatre", 3, 3)]),
    "CT scan": (20, [Visit("CT North")]),
    "Headache": (7, [Visit("MRI")]),
    "Thyroid lump": (6, [Visit("Ultrasound")]),
    "Heart murmur": (8, [Visit("Echocardiogram")]),
    "Bowel screening": (11, [Visit("Colonoscopy")]),
}
"""Each pathway's share of the referrals, and its visits."""

AVAILABILITY = ("mon-thu", "tue-fri", "mon-fri 09:00-14:30", "mon-fri 10:00-17:00")


def generate(folder: Path, seed: int = 1) -> None:
    hospital, random = read_hospital(FOLDER / "hospital.toml"), Random(seed)
    calendars = {name: Calendar(resource, hospital.clock) for name, resource in hospital.resources.items()}
    today = TODAY.toordinal()
    opens = hospital.clock.midnight(today - HISTORY_DAYS + BACKLOG_DAYS)
    book: list[Appointment] = []
    stated: dict[str, tuple[Patient, str | None]] = {}
    for number, day in enumerate(_referral_days(today), 1001):
        available = random.choice(AVAILABILITY) if random.random() < 0.15 else None
        patient = Patient(
            f"P{number}",
            short_notice=random.random() < 0.2,
            available=parse_available(available) if available else None,
            sites=("north", "south") if random.random() < 0.6 else (),
        )
        [pathway] = random.choices(list(PATHWAYS), [share for share, _ in PATHWAYS.values()])
        plan = _book_plan(patient, pathway, day, opens, hospital, calendars, random)
        if to_come := [a for a in plan if hospital.clock.day(a.slot.start) >= today]:
            book += to_come
            stated[patient.id] = patient, available
    pinned = random.choice([a for a in book if a.slot.resource == "Operating theatre"])
    opted_out = random.choice([id for id in stated if id != pinned.patient])
    headers = "appointment patient plan step min_gap_days resource start end days referred pinned note".split()  # noqa: SIM905
    write_table(folder / "appointments.csv", headers, (_row(a, hospital, a is pinned) for a in book))
    write_table(
        folder / "patients.csv",
        ["patient", "consent", "short_notice", "available", "sites"],
        (
            [id, "never" if id == opted_out else None, patient.short_notice, available, "; ".join(patient.sites)]
            for id, (patient, available) in stated.items()
        ),
    )


def _referral_days(today: int) -> Iterator[int]:
    for day in range(today - HISTORY_DAYS, today):
        if weekday(day) < 5:
            yield from [day] * REFERRALS_A_DAY


def _book_plan(
    patient: Patient,
    pathway: str,
    day: int,
    opens: int,
    hospital: Hospital,
    calendars: dict[str, Calendar],
    random: Random,
) -> list[Appointment]:
    first = max(opens, hospital.clock.midnight(day + 2))
    plan = [
        Appointment(
            f"A{patient.id[1:]}-{index}",
            patient.id,
            Slot(visit.resource, first, first + (hospital.resources[visit.resource].slot_minutes or 0) * 60),
            pathway,
            visit.days,
            visit.step,
            visit.min_gap_days,
            referred=hospital.clock.midnight(day),
        )
        for index, visit in enumerate(PATHWAYS[pathway][1], 1)
    ]
    diary = Diary(patient, plan, hospital, Rules())
    placed: dict[str, Slot] = {}
    for wanted in plan:
        free = [
            wanted.slot.at(start, resource)
            for since, until in diary.booking_window(wanted.id, placed, first, first + 120 * DAY_SECONDS)
            for resource in diary.resources(wanted.id)
            for start in calendars[resource].free(wanted.slot.seconds, since, until - 1)
        ]
        free.sort(key=lambda slot: slot.start)
        slot = placed[wanted.id] = next(slot for slot in free if random.random() >= DECLINED)
        calendars[slot.resource].add(booking_of(replace(wanted, slot=slot)))
    return [replace(wanted, slot=placed[wanted.id]) for wanted in plan]


def _row(a: Appointment, hospital: Hospital, pinned: bool) -> list[object]:
    start, end = (hospital.clock.local(instant).replace(tzinfo=None) for instant in (a.slot.start, a.slot.end))
    when: list[date | None] = [start, end] if a.slot.timed else [start.date(), None]
    referred = hospital.clock.local(a.referred or 0).date()
    note = "Interpreter booked" if pinned else None
    terms = [a.plan, a.step, a.min_gap_days or None]
    return [a.id, a.patient, *terms, a.slot.resource, *when, a.days or None, referred, pinned or None, note]


if __name__ == "__main__":
    generate(FOLDER)
