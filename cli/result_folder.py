"""The folder that `improve` fills: all of it appears, or none."""

import json
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date, datetime
from pathlib import Path

from sooner.cli.options import Loaded
from sooner.formats.book.output import write_book
from sooner.formats.tables.output import write_table
from sooner.runtime.local.gains import Summary, changes, plan_gains
from sooner.runtime.local.improve import Result
from sooner.runtime.local.scratch import scratch_folder
from sooner.schedule.appointment import Slot
from sooner.schedule.errors import Fault, InputError
from sooner.web.report.page import write_report

FILES = ("appointments.csv", "changes.csv", "summary.json", "report.html", "trace.db")
COPIES = {"xlsx": "appointments.xlsx", "fhir": "appointments.json", "ics": "appointments.ics"}
_CHANGE_COLUMNS = (
    *("appointment", "patient", "plan", "old_resource", "old_start", "old_end"),
    *("new_resource", "new_start", "new_end", "days_moved", "plan_days_saved"),
)


def refuse_to_overwrite(out: Path, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
    remedy = "Pass another folder as --out."
    if out.exists() and not out.is_dir():
        raise InputError(Fault(f"--out {out}", "this is a file, not a folder.", remedy))
    given = [path for path in inputs if path and path.exists()]
    if any(out.is_dir() and out.samefile(path) for path in given):
        raise InputError(Fault(f"--out {out}", "the result would be written among your input.", remedy))
    for target in (out / name for name in names):
        if target.is_dir():
            raise InputError(Fault(str(target), "a folder stands where a result file must go.", remedy))
        for path in given:
            if target.exists() and target.samefile(path):
                raise InputError(Fault(f"--out {out}", f"the result would overwrite your input, {path}.", remedy))


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write in, on the same disk as `out`. Its files move there if the block ends well."""
    nearest = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(Fault(f"--out {out}", f"{nearest} is not a folder that you can write in.", "Pass another."))
    with scratch_folder(nearest, ".sooner-") as scratch:
        (stage := scratch / "result").mkdir()
        yield stage
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        try:
            if out.exists():
                for file in stage.iterdir():
                    file.replace(out / file.name)
            else:
                out.parent.mkdir(parents=True, exist_ok=True)
                stage.rename(out)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def write_result(folder: Path, loaded: Loaded, result: Result, summary: Summary, copies: list[str], title: str) -> None:
    hospital, source = loaded.book.hospital, loaded.source
    for name in "appointments.csv", *(COPIES[copy] for copy in copies):
        write_book(folder / name, result.appointments, hospital, source, count_moves="ics" in copies)
    write_table(folder / "changes.csv", _CHANGE_COLUMNS, _change_rows(result))
    (folder / "summary.json").write_text(summary_json(summary) + "\n", encoding="utf-8")
    rows = {appointment.id: source.row_number(appointment.id) for appointment in result.appointments}
    write_report(folder / "report.html", result, title=title, rows=rows, notes=loaded.notes)


def summary_json(summary: Summary) -> str:
    return json.dumps(asdict(summary), indent=2)


def _change_rows(result: Result) -> Iterator[list[str | float | date | None]]:
    clock = result.before.hospital.clock
    saved = {(gain.patient, gain.plan): gain.days_saved for gain in plan_gains(result)}

    def cells(slot: Slot) -> tuple[str, date, datetime | None]:
        start = clock.local(slot.start)
        return (slot.resource, start, clock.local(slot.end)) if slot.timed else (slot.resource, start.date(), None)

    for old, new in changes(result):
        days = round(clock.days_between(old.slot.start, new.slot.start), 4)
        yield [
            old.id,
            old.patient,
            old.plan,
            *cells(old.slot),
            *cells(new.slot),
            days,
            round(saved[old.patient, old.plan], 4),
        ]
