"""`best` beside the first release, CP-SAT and greedy backfill, on copies of a real book and on a timed one."""

import csv
import io
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from sooner.formats.book.reading import read_book
from sooner.harness.baselines import release
from sooner.harness.baselines.backfill import backfill
from sooner.harness.bench.estimate import grouped, pivot, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.exchanges import AMC, days_saved
from sooner.harness.experiments.timings import afresh, cpu_seconds, peak_gigabytes, ratios, timed
from sooner.harness.instances import waiting_list
from sooner.harness.instances.case_mixes import GENERAL
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import Book, with_opening
from sooner.schedule.errors import SoonerError

_TIMED = "timed"
_SOLVER_SECONDS = 600
_TIMED_SOLVER_SECONDS = 120
_PROVED_UNAIDED = 5_000
"""With more appointments CP-SAT may run out of time, so it starts from the backfill's result."""
_FIGURES = ("days_saved", "moved", "seconds", "cpu_seconds", "peak_gigabytes")


def jobs(settings: Settings) -> list[Job]:
    def systems(book: str) -> list[str]:
        ours = ["sim", "processes"] if book == "x1" and not settings.quick else ["sim"]
        released = [f"release-{run}" for run in ours if book != _TIMED and release.is_at_hand()]
        return [*ours, *released, "backfill", "backfill-swaps", "cp-sat"]

    books = ("x2", _TIMED) if settings.quick else ("x1", "x4", "x12", "x40", _TIMED)
    return [
        {"instance": instance, "book": book, "system": system}
        for instance in range(settings.count(1))
        for book in books
        for system in systems(book)
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    system, seed = job["system"], settings.seed_for(job["instance"])
    if job["book"] == _TIMED:
        book = waiting_list.generate(GENERAL, settings.patients(300, quick=8), seed)
    else:
        text = _copies(int(job["book"][1:]), settings)
        if system.startswith("release-"):
            return [release.timed_release(text, system.removeprefix("release-"))]
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "book.csv")).write_text(text, encoding="utf-8")
            source = read_book(path)
        book = Book(source.appointments, source.hospital)
    if system in ("sim", "processes"):
        return [afresh(timed, book, "best", system, seed)]
    return [afresh(_central, book, system)]


def _copies(count: int, settings: Settings) -> str:
    """Each copy has its own patients, and all share the resources."""
    with (settings.data_set(AMC) / "appointments.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))[: 120 if settings.quick else None]
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for copy in range(count):
        writer.writerows({**row, **{id: f"{row[id]}-{copy}" for id in ("appointment", "patient")}} for row in rows)
    return text.getvalue()


def _central(book: Book, system: str) -> Row:
    """Unlike ours, its time leaves out the check of the result."""
    more: dict[str, object] = {}
    solve: Callable[[Book], Sequence[Appointment]] = partial(backfill, swaps=system == "backfill-swaps")
    if system == "cp-sat":
        from sooner.harness.baselines.exact import book_optimum, timed_optimum

        def solve(book: Book) -> Sequence[Appointment]:
            if any(appointment.slot.timed for appointment in book.appointments):
                solved = timed_optimum(book, _TIMED_SOLVER_SECONDS)
            else:
                start = backfill(book, swaps=True) if len(book.appointments) > _PROVED_UNAIDED else None
                solved = book_optimum(book, _SOLVER_SECONDS, start=start)
            more["proved"] = solved.proved
            return solved.schedule

    began, cpu_before = time.monotonic(), cpu_seconds()
    after = solve(book)
    took = {"seconds": time.monotonic() - began, "cpu_seconds": cpu_seconds() - cpu_before}
    if objections := with_opening(book).objections(after):
        raise SoonerError(f"The schedule from {system} is no yardstick: {objections[0].reason.text}.")
    moved = sum(old.slot != new.slot for old, new in zip(book.appointments, after, strict=True))
    return {"days_saved": days_saved(book, after), "moved": moved, **took, "peak_gigabytes": peak_gigabytes(), **more}


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    proofs = [row["proved"] for row in rows if "proved" in row]
    note = (
        f"xN is N copies of {AMC} on the same resources. `timed` is a synthetic waiting list. "
        f"CP-SAT uses every core, and proved {sum(proofs)} of {len(proofs)} results optimal."
    )
    tables = [Table("systems", "Side by side", summarise(rows, ["book", "system"], _FIGURES), note, digits=5)]
    faster = [
        {"book": book, "run": run, **{v: ratios(group, v, "system", f"release-{run}", run) for v in _FIGURES[2:4]}}
        for (book,), group in grouped(rows, "book").items()
        for run in ("sim", "processes")
        if {run, f"release-{run}"} <= {row["system"] for row in group}
    ]
    if faster:
        tables.append(Table("release", "The first release's time over ours", faster))
    times, systems = pivot(rows, ["book"], "system", "cpu_seconds"), [name for (name,) in grouped(rows, "system")]
    everywhere = [name for name in systems if all(row.get(name) is not None for row in times)]
    return [*tables, Plot("cpu", lambda figure: bars(figure.subplots(), times, "book", everywhere, "CPU seconds"))]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=("ortools",), data_sets=(AMC,))
