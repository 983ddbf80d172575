"""What `sooner.improve` returns, and the files of a result folder."""

import json
import shutil
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import IO, Any

from sooner.books import Book, Record
from sooner.formats.book.output import write_book
from sooner.formats.inputs import Loaded, RuleChoices
from sooner.formats.tables.output import replacing, write_table
from sooner.formats.values.dates import iso_text
from sooner.runtime.local import improve as local
from sooner.runtime.local.gains import Summary, plan_gains, summarise
from sooner.runtime.local.groups import changes, groups_of
from sooner.runtime.local.staging import refuse_to_overwrite, staged
from sooner.schedule.appointment import Slot
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import counted, listed, quoted, span_of_days

FILES = ("appointments.csv", "changes.csv", "summary.json", "report.html", "trace.db")
COPIES = {"xlsx": "appointments.xlsx", "fhir": "appointments.json", "ics": "appointments.ics"}
_CHANGE_COLUMNS = (
    *("appointment", "patient", "plan", "old_resource", "old_start", "old_end"),
    *("new_resource", "new_start", "new_end", "days_moved", "plan_days_saved"),
)


class Result:
    """An improved book, and how it differs from the one that was given. `improve` makes one."""

    def __init__(self, loaded: Loaded, run: local.Result, choices: RuleChoices, trace: IO[bytes]) -> None:
        self._loaded, self._run, self._trace, self._summary = loaded, run, trace, summarise(run)
        weakref.finalize(self, trace.close)
        self.summary: dict[str, Any] = json.loads(summary_json(self._summary))
        """Equal to summary.json."""
        self.changes: list[Record] = [
            {name: iso_text(v) if isinstance(v, date) else v for name, v in zip(_columns(run), row, strict=True)}
            for row in _change_rows(run)
        ]
        """The rows of changes.csv."""
        # To a further `improve`, these slots are the booked ones, as they would be if it read them from a file.
        appointments = [replace(appointment, moved_from=None) for appointment in run.appointments]
        self.book = Book(replace(loaded, book=replace(loaded.book, appointments=appointments)), choices)

    def write(self, out: str | PathLike[str], format: str | Sequence[str] = ()) -> None:
        """Write the result folder, whole or not at all. `format` adds copies of the book: xlsx, fhir or ics."""
        copies = [format] if isinstance(format, str) else list(format)
        refuse_unfit(Path(out), copies, self._loaded.paths)
        with staged(Path(out)) as stage:
            write_files(stage, self._loaded, self._run, self._summary, copies)
            self._trace.seek(0)
            with replacing(stage / "trace.db") as path, path.open("wb") as trace:
                shutil.copyfileobj(self._trace, trace)

    def __repr__(self) -> str:
        saved, moved = span_of_days(self._summary.days_saved), counted(self._summary.moved, "appointment")
        return f"<sooner.Result: {saved} saved by moving {moved}>"


def refuse_unfit(out: Path, copies: Sequence[str], inputs: Sequence[Path | None]) -> None:
    """Refuse a folder or a format before any work is done for it."""
    for copy in copies:
        if copy not in COPIES:
            raise InputError(Fault("format", f"{quoted(copy)} is not known.", f"Choose {listed([*COPIES], 'or')}."))
    refuse_to_overwrite(out, [*FILES, *(COPIES[copy] for copy in copies)], inputs)


def write_files(
    folder: Path, loaded: Loaded, run: local.Result, summary: Summary, copies: Sequence[str], title: str | None = None
) -> None:
    """All but the trace, which the run itself writes."""
    from sooner.web.report.page import write_report

    hospital, source = loaded.book.hospital, loaded.source
    for name in "appointments.csv", *(COPIES[copy] for copy in copies):
        write_book(folder / name, run.appointments, hospital, source, count_moves="ics" in copies)
    write_table(folder / "changes.csv", _columns(run), _change_rows(run))
    (folder / "summary.json").write_text(summary_json(summary) + "\n", encoding="utf-8")
    rows = {appointment.id: source.row_number(appointment.id) for appointment in run.appointments}
    path, in_a_table = source.table.path, source.column_notes()
    write_report(
        folder / "report.html",
        run,
        title=title or path.name,
        rows=rows,
        notes=[note.replace(str(path), path.name) for note in loaded.notes if note not in in_a_table],
        contacts=None if run.groups is None else loaded.contacts(),
        columns=source.columns,
        restrictions=source.restrictions,
    )


def summary_json(summary: Summary) -> str:
    return json.dumps(asdict(summary), indent=2)


def _columns(run: local.Result) -> tuple[str, ...]:
    return _CHANGE_COLUMNS if run.groups is None else (*_CHANGE_COLUMNS, "group")


def _change_rows(run: local.Result) -> Iterator[list[str | float | date | None]]:
    """In the order of the book, or of the call list where there are independent groups."""
    clock = run.before.hospital.clock
    saved = {(gain.patient, gain.plan): gain.days_saved for gain in plan_gains(run)}

    def cells(slot: Slot) -> tuple[str, date, datetime | None]:
        where, start = " + ".join(slot.resources), clock.local(slot.start)
        return (where, start, clock.local(slot.end)) if slot.timed else (where, start.date(), None)

    parts = [changes(run)] if run.groups is None else [list(group.changes) for group in groups_of(run)]
    for number, part in enumerate(parts, 1):
        for old, new in part:
            days = round(clock.days_between(old.slot.start, new.slot.start), 4)
            gain, group = round(saved[old.patient, old.plan], 4), [] if run.groups is None else [number]
            yield [old.id, old.patient, old.plan, *cells(old.slot), *cells(new.slot), days, gain, *group]
