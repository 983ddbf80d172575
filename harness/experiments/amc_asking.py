"""A real hospital's book on a live site where everyone must be asked, and many say no."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

from sooner.harness.baselines.exact import book_optimum
from sooner.harness.bench.estimate import grouped, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.amc_replay import Replay
from sooner.harness.experiments.answering import answer_all, draw_days, question_counts
from sooner.harness.experiments.exchanges import AMC, amc_book
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.book import Book
from sooner.schedule.errors import SoonerError
from sooner.schedule.spans import merged

_PATIENTS = {"likely": (0.25, 0.7), "pessimistic": (0.55, 0.5)}
"""The share who refuse everything, and the share of days that the others can make."""
_WAYS = ("optimum", "known-beforehand", "days", "moves-shown", "known-beforehand-as-referred", "days-as-referred")
_NOTICE_DAYS = 1
"""Without hindsight."""
_ANSWERING_HOURS = (9, 12, 15, 18, 21)


def jobs(settings: Settings) -> list[Job]:
    cases = list(product(("likely",), ("optimum", "days")) if settings.quick else product(_PATIENTS, _WAYS))
    return [{"instance": n, "patients": p, "way": way} for n in range(settings.count(3)) for p, way in cases]


def run(job: Job, settings: Settings) -> list[Row]:
    book, seed, way = amc_book(settings, quick=40), settings.seed_for(job["instance"]), job["way"]
    days = [book.hospital.clock.day(appointment.slot.start) for appointment in book.appointments]
    period = range(min(days), max(days) + 1)
    can_make = draw_days(book.by_patient(), period, *_PATIENTS[job["patients"]], seed)
    known = replace(book, patients=_profiles(book, can_make, period))
    if way == "optimum":
        solved = book_optimum(known)
        if not solved.proved:
            raise SoonerError("CP-SAT did not prove its optimum in time.")
        return [_outcome(known, solved.schedule)]
    asking, as_referred = not way.startswith("known"), way.endswith("as-referred")
    replay = Replay(book if asking else known, _NOTICE_DAYS if as_referred else 0, seed, "ask" if asking else "auto")
    site, rounds = replay.site, 0

    def answer() -> int:
        return answer_all(site, lambda patient, day: day in can_make[patient], by_days=way != "moves-shown")

    if as_referred:
        replay.as_referred(dict.fromkeys(_ANSWERING_HOURS if asking else (), answer))
    else:
        replay.all_at_once()
        while answer():
            rounds += 1
            site.run_until_quiet()
    plans = {appointment.id: (appointment.patient, appointment.plan) for appointment in book.appointments}
    outcome = _outcome(known, replay.result().appointments)
    counts = question_counts(replay.follower.questions, plans.get)
    return [{**outcome, **counts, "rounds": None if as_referred else rounds, "messages": site.messages}]


def _profiles(book: Book, can_make: Mapping[str, frozenset[int]], period: range) -> dict[str, Patient]:
    """What the patients would say if they said it all beforehand."""
    midnight = book.hospital.clock.midnight
    return {
        id: Patient(id, busy=merged((midnight(day), midnight(day + 1)) for day in period if day not in days))
        for id, days in can_make.items()
    }


def _outcome(known: Book, after: Sequence[Appointment]) -> Row:
    """It also checks that nobody is worse off, or on a day that they cannot make."""
    if objections := known.objections(after):
        raise SoonerError(f"A rule was broken for {objections[0].appointment}: {objections[0].reason.text}.")
    clock, ends = known.hospital.clock, list[dict[tuple[str, str], int]]()
    for appointments in known.appointments, after:
        in_order = sorted(appointments, key=lambda a: a.end(a.slot, clock))
        ends.append({(a.patient, a.plan): a.end(a.slot, clock) for a in in_order})
    moved = {new.patient for old, new in zip(known.appointments, after, strict=True) if old.slot != new.slot}
    days_saved = sum(clock.days_between(ends[1][plan], end) for plan, end in ends[0].items())
    return {"days_saved": days_saved, "patients_moved": len(moved)}


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    optima = grouped((row for row in rows if row["way"] == "optimum"), "instance", "patients")
    best = {key: group[0]["days_saved"] for key, group in optima.items()}
    rows = [
        {**row, "percent_of_optimum": 100 * row["days_saved"] / most if most else None}
        for row in rows
        for most in [best.get((row["instance"], row["patients"]))]
    ]
    values = ["days_saved", "percent_of_optimum", "questions", "most_about_a_plan", "rounds", "messages"]
    table = summarise(rows, ["patients", "way"], values)
    note = (
        "The patients' answers are made up. `optimum` is CP-SAT's, knowing them all. `known-beforehand` is the site "
        "with those answers as profiles. `as-referred` has no hindsight: each plan arrives on its referral day."
    )
    by_way = [
        {"way": str(way).replace("-as-", ",\nas ").replace("-", " "), **{r["patients"]: r["days_saved"] for r in group}}
        for (way,), group in grouped(table, "way").items()
    ]
    cases = list(dict.fromkeys(row["patients"] for row in rows))
    return [
        Table("asking", f"{AMC}, where everyone must be asked", table, note),
        Plot("asking", lambda figure: bars(figure.subplots(), by_way, "way", cases, "Days saved"), (10, 4.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, needs=("ortools",), data_sets=(AMC,))
