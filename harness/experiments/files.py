"""Time and memory to read and write books of 100,000 and 1,000,000 rows, against the bare parser and the release."""

import csv
import json
import multiprocessing
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from sooner.formats.book.output import write_book
from sooner.formats.book.reading import read_book
from sooner.formats.tables.output import write_table
from sooner.formats.tables.table import collector_paused
from sooner.formats.values.cells import DateText
from sooner.harness.baselines import release
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital

_HOSPITAL = Hospital(Clock("Europe/Amsterdam"))
_SUFFIXES = {"csv": ".csv", "export": ".csv", "xlsx": ".xlsx", "fhir": ".ndjson"}
_IN_THE_RELEASE = """
import json, sys, time
from pathlib import Path
from sooner.formats.book import read_book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital

hospital, began = Hospital(Clock(sys.argv[2])), time.process_time()
read_book(Path(sys.argv[1]), hospital)
print(json.dumps({"release s": time.process_time() - began}))
"""


def jobs(settings: Settings) -> list[Job]:
    sizes = (200, 2_000) if settings.quick else (100_000, 1_000_000)
    return [{"form": form, "rows": rows} for rows in sizes for form in _SUFFIXES]


def run(job: Job, settings: Settings) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"book{_SUFFIXES[job['form']]}"
        _generate(path, job["form"], job["rows"], settings.seed_for(job["rows"]))
        bare, ours = (_in_a_fresh_process(measure, path) for measure in (_parse_barely, _read_and_write))
        if ours.pop("appointments") != job["rows"]:
            raise AssertionError("appointments were lost in reading")
        released = release.run_release(_IN_THE_RELEASE, path, _HOSPITAL.clock.zone) if release.is_at_hand() else {}
        return [{"file MB": path.stat().st_size / 1e6, **bare, **ours, **released}]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = [
        {
            **{key: row[key] for key in ("form", "rows", "file MB", "read s", "write s", "peak MB")},
            "read µs a row": row["read s"] / row["rows"] * 1e6,
            "peak bytes a row": row["peak MB"] / row["rows"] * 1e6,
            "time over the release": row["read s"] / max(row["release s"], 1e-6) if row.get("release s") else None,
            "time over bare": row["read s"] / max(row["bare s"], 1e-6),
            "memory over bare": row["peak MB"] / max(row["bare MB"], 0.1),
        }
        for row in sorted(rows, key=lambda row: ([*_SUFFIXES].index(row["form"]), row["rows"]))
    ]
    note = (
        "Synthetic books. CPU time, and the growth of peak memory while reading. The bare parser (csv.DictReader, "
        "calamine or json) only splits the same file into records. Writing gives the book back in the same format."
    )
    return [Table("files", "Reading and writing a book", table, note)]


def _visits(count: int, seed: int) -> Iterator[tuple[str, str, str, datetime, int, datetime]]:
    """A year of five-minute marks on 300 resources, with four visits a patient."""
    rng = random.Random(seed)
    for number in range(count):
        start = datetime(2027, 1, 4, 8) + timedelta(days=rng.randrange(360), minutes=5 * rng.randrange(108))
        patient, resource = f"{rng.randrange(count // 4):08}", f"Room-{rng.randrange(300)}"
        yield (
            f"A{number}",
            patient,
            resource,
            start,
            rng.choice((10, 15, 20, 30, 45)),
            start - timedelta(rng.randrange(90)),
        )


def _generate(path: Path, form: str, count: int, seed: int) -> None:
    visits = _visits(count, seed)
    if form == "fhir":
        with path.open("w") as file:
            file.writelines(json.dumps(_fhir(*visit[:5])) + "\n" for visit in visits)
    elif form == "export":
        with path.open("w", encoding="cp1252", newline="") as file:
            file.write("Bookings\n\nAppt ID;MRN;Room;Appt Date;Start Time;Duration;Referral date;Status;Remarks\n")
            for id, patient, room, start, minutes, referred in visits:
                file.write(
                    f"{id};{patient};{room};{start:%d/%m/%Y;%I:%M %p};{minutes};{referred:%d/%m/%Y};Booked;café\n"
                )
    else:
        rows = (
            [id, patient, room, start, start + timedelta(minutes=minutes), DateText(referred.date()), "first visit"]
            for id, patient, room, start, minutes, referred in visits
        )
        write_table(path, ["appointment", "patient", "resource", "start", "end", "referred", "note"], rows)


def _fhir(id: str, patient: str, room: str, start: datetime, minutes: int) -> dict[str, Any]:
    actors = (f"Patient/{patient}", f"Location/{room}")
    return {
        "resourceType": "Appointment",
        "id": id,
        "status": "booked",
        "start": f"{start.isoformat()}Z",
        "end": f"{(start + timedelta(minutes=minutes)).isoformat()}Z",
        "participant": [{"actor": {"reference": actor}, "status": "accepted"} for actor in actors],
    }


def _in_a_fresh_process(measure: Callable[[Path], dict[str, float]], path: Path) -> dict[str, float]:
    """Peak memory never falls, so each measurement needs a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, path).result()


def _peak_megabytes() -> float:
    # On Linux, getrusage carries the parent's peak over into a new program.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _parse_barely(path: Path) -> dict[str, float]:
    from python_calamine import CalamineWorkbook

    memory, began = _peak_megabytes(), time.process_time()
    with collector_paused(), path.open(encoding="cp1252", newline="") as file:
        if path.suffix == ".xlsx":
            CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        elif path.suffix == ".ndjson":
            list(map(json.loads, file))
        else:
            header = next(line for line in file if len(line) > 20)
            separator = ";" if ";" in header else ","
            list(csv.DictReader(file, header.split(separator), delimiter=separator))
    return {"bare s": time.process_time() - began, "bare MB": _peak_megabytes() - memory}


def _read_and_write(path: Path) -> dict[str, float]:
    memory, began = _peak_megabytes(), time.process_time()
    book = read_book(path, _HOSPITAL)
    read, peak = time.process_time(), _peak_megabytes() - memory
    write_book(path.with_stem("out"), book.appointments, book.hospital, book)
    written = time.process_time()
    return {"read s": read - began, "write s": written - read, "peak MB": peak, "appointments": len(book.appointments)}


EXPERIMENT = Experiment(jobs, run, report, timing=True)
