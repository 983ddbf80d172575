"""Journeys paper, without hindsight: bidding as patients are admitted, with and without the week's notice."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.journey_settings import cohort_of
from sooner.harness.instances import cohort
from sooner.protocols.bidding import Bid
from sooner.protocols.message import Message
from sooner.runtime.local.improve import improve
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.book import Book
from sooner.schedule.hospital import Exchange

_EVERY_DAYS = 7
_WAIVED = "a week but for newcomers"
"""In the paper the week binds only those who give way. Ours binds the asker too, unless they take short notice."""
_NOTICES = {"hindsight": None, "none": 0, "a week": 7, _WAIVED: 7}


def jobs(settings: Settings) -> list[Job]:
    return [{"instance": instance, "notice": notice} for instance in range(settings.count(3)) for notice in _NOTICES]


def run(job: Job, settings: Settings) -> list[Row]:
    journeys, seed = cohort_of(job["instance"], settings), settings.seed_for(job["instance"])
    book = cohort.after_deaths(journeys, cohort.recorded(journeys))
    admitted = {journey.patient: journey.admitted for journey in journeys}
    refusals = 0
    if (notice_days := _NOTICES[job["notice"]]) is None:
        after = improve(book, Exchange("bidding"), seed=seed).appointments
    else:
        after, refusals = week_by_week(book, admitted, notice_days, seed, waived=job["notice"] == _WAIVED)
    was, now = cohort.journey_ends(book.appointments), cohort.journey_ends(after)
    return [
        {
            "mean_before": fmean(end - admitted[patient] for patient, end in was.items()),
            "reduction": fmean(was[patient] - now[patient] for patient in was),
            "longest": max(end - admitted[patient] for patient, end in now.items()),
            "plans_later": sum(now[patient] > was[patient] for patient in was),
            "moved": sum(old.slot != new.slot for old, new in zip(book.appointments, after, strict=True)),
            "noti_bids": refusals,
        }
    ]


def week_by_week(
    book: Book, admitted: dict[str, int], notice_days: int, seed: int, *, waived: bool
) -> tuple[list[Appointment], int]:
    """Each week, those who have been admitted and are not yet done may exchange. Other patients' slots are taken.

    If `waived`, patients take short notice in their first week. It also returns how many bids Noti made infinite.
    """
    refusals: list[bool] = []

    def count(message: Message) -> None:
        refusals.append(isinstance(message.body, Bid) and message.body.noti)

    clock, rows = book.hospital.clock, {appointment.id: appointment for appointment in book.appointments}
    for day in range(min(admitted.values()), max(cohort.journey_ends(book.appointments).values()), _EVERY_DAYS):
        now = clock.midnight(day)
        waiting = {a.patient for a in rows.values() if admitted[a.patient] <= day and a.slot.start > now}
        if not (known := [a for a in rows.values() if a.patient in waiting]):
            continue
        slots = {name: Counter(resource.slots) for name, resource in book.hospital.resources.items()}
        for slot in (a.slot for a in rows.values() if a.patient not in waiting):
            slots[slot.resource][slot.start, slot.end] -= 1
        resources = {n: replace(r, slots=tuple(slots[n].elements())) for n, r in book.hospital.resources.items()}
        rules = replace(book.rules, now=now, notice_days=notice_days)
        new = (id for id in waiting if waived and admitted[id] > day - _EVERY_DAYS)
        patients = {id: Patient(id, short_notice=True) for id in new}
        week = Book(known, replace(book.hospital, resources=resources), rules, patients)
        rows.update((a.id, a) for a in improve(week, Exchange("bidding"), seed=seed, tap=count).appointments)
    return list(rows.values()), sum(refusals)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["notice"], ["mean_before", "reduction", "longest", "moved", "noti_bids"])
    note = "Setting 1, on the synthetic cohort. Except with hindsight, patients bid once a week from their admission."
    return [
        Table("notice", "Journeys in days, by the notice that a move needs", table, note),
        Plot("notice", lambda figure: panels(figure, table, "notice", ["reduction", "moved"]), (7, 3)),
    ]


EXPERIMENT = Experiment(jobs, run, report)
