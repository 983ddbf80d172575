"""How long `sooner load` takes to bring 10,000 appointments into a new, real site, beside the first release."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

from sooner.formats.book.output import write_book
from sooner.harness.baselines import release
from sooner.harness.bench.experiment import Experiment, Job, Row, Settings, Table
from sooner.harness.experiments.site_rig import COMMAND, Rig
from sooner.harness.experiments.site_traffic import synthetic_hospital
from sooner.runtime.site.store import Database
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.hospital import Hospital

_RELEASE = """
import json, subprocess, time
from pathlib import Path
from sooner.harness.experiments.site_load import _cpu_seconds
from sooner.harness.experiments.site_rig import COMMAND, Rig
from sooner.harness.experiments.site_traffic import synthetic_hospital

with Rig(Path("site").absolute(), synthetic_hospital(2, slot_minutes=10)) as rig:
    rig.start("up")
    rig.wait()
    before, began = _cpu_seconds(rig), time.perf_counter()
    failed = subprocess.run([*COMMAND, "load", rig.path, "book.csv"], capture_output=True).returncode
    seconds, cpu = time.perf_counter() - began, _cpu_seconds(rig) - before
print(json.dumps({} if failed else {"release_seconds": seconds, "release_cpu_seconds": cpu}))
"""


def jobs(settings: Settings) -> list[Job]:
    return [
        {"appointments": settings.patients(10_000, 12), "each": each} for each in (4, 1)[: 1 if settings.quick else 2]
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    hospital = synthetic_hospital(2, slot_minutes=10)
    rows = _book(hospital, job["appointments"], job["each"])
    patients = len({row.patient for row in rows})
    with tempfile.TemporaryDirectory(prefix="sooner-") as name, Rig((folder := Path(name)) / "site", hospital) as rig:
        write_book(folder / "book.csv", rows, hospital)
        book_csv, bare = (folder / "book.csv").read_text("utf-8"), _bare_seconds(folder, min(patients, 200)) * patients
        rig.start("up")
        rig.wait()
        before, began = rig.cpu_seconds(), time.perf_counter()
        subprocess.run([*COMMAND, "load", rig.path, folder / "book.csv"], check=True, capture_output=True)
        seconds, cpu = time.perf_counter() - began, rig.cpu_seconds() - before
    row: Row = {"patients": patients, "seconds": seconds, "site_cpu_seconds": cpu, "bare_seconds": bare}
    released = release.run_release(_RELEASE, book_csv=book_csv) if release.is_at_hand() and not settings.quick else {}
    return [{**row, "release_seconds": None, "release_cpu_seconds": None, **released}]


def _book(hospital: Hospital, count: int, each: int) -> list[Appointment]:
    """Every slot from tomorrow on. A patient's appointments lie far apart in that list, so that none overlap."""
    clock, now = hospital.clock, int(time.time())
    first = clock.midnight(clock.day(now) + 1)
    calendars = [Calendar(resource, clock) for resource in hospital.resources.values()]
    starts = zip(*(calendar.starts(600, first, first + 999 * DAY_SECONDS) for calendar in calendars), strict=True)
    slots = (Slot(name, at, at + 600) for row in starts for name, at in zip(hospital.resources, row, strict=True))
    patients = max(count // each, len(calendars))
    return [Appointment(f"A{n}", f"W{n % patients}", slot) for n, slot in enumerate(islice(slots, count))]


def _bare_seconds(folder: Path, count: int) -> float:
    """For one patient's store alone: to make it, and to write a vote and then a decision."""
    began = time.perf_counter()
    for number in range(count):
        with closing(Database.create(folder / f"bare{number}.db")) as database:
            for key in "vote", "decision":
                database.write({("table", key): "row"})
    return (time.perf_counter() - began) / count


def report(rows: Sequence[Row], settings: Settings) -> list[Table]:
    baselines = "release_seconds", "release_cpu_seconds", "bare_seconds"
    table = [
        {key: row[key] for key in ("appointments", "patients", "seconds", "site_cpu_seconds", *baselines)}
        | {"times_as_fast_as_release": row["release_seconds"] and row["release_seconds"] / row["seconds"]}
        | {"times_bare": row["seconds"] / row["bare_seconds"]}
        for row in rows
    ]
    note = (
        "Synthetic. Bare is the time to make that many patients' stores and write twice to each, with no agents. "
        "The release has no figure if its load broke off, or the checkout lacks its history."
    )
    return [Table("intake", "Loading a book into a new site", table, note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=("psutil",))
