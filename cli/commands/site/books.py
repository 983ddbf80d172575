"""A whole book into a live site, and out of it."""

import re
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sooner.cli.contact_options import load_details
from sooner.cli.options import (
    ColumnOption,
    DateOrderOption,
    EncodingOption,
    MinutesOption,
    SheetOption,
    StatusOption,
    read_options,
    warn,
)
from sooner.cli.site_access import PANEL, JsonOption, SiteArgument, perform, print_json, session_for, shown
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.wording import counted, listed, nearest, quoted

if TYPE_CHECKING:
    from sooner.formats.book.reading import BookFile
    from sooner.runtime.site.session import Session
    from sooner.schedule.appointment import Appointment
    from sooner.schedule.hospital import Hospital

_NUMBERED = re.compile(r"row-\d+")
"""The id that the reader gives to a row that has none."""
_LINE_SECONDS = 3


def register(app: typer.Typer) -> None:
    for command in load, export:
        app.command(rich_help_panel=PANEL)(command)


def load(
    site: SiteArgument,
    book: Annotated[Path, typer.Argument(metavar="BOOK", show_default=False)],
    patients: Annotated[Path | None, typer.Option(metavar="FILE", help="Consent, availability and sites.")] = None,
    sync: Annotated[bool, typer.Option("--sync", help="Also apply the book's moves and cancellations.")] = False,
    column: ColumnOption = None,
    date_order: DateOrderOption = None,
    sheet: SheetOption = None,
    encoding: EncodingOption = None,
    minutes: MinutesOption = None,
    status: StatusOption = None,
    as_json: JsonOption = False,
) -> None:
    """Load an existing book. Loading it again adds nothing twice."""
    from sooner.agents.live.client import loading
    from sooner.agents.live.patient.reloading import lasting_ids
    from sooner.formats.book.reading import read_book
    from sooner.formats.settings.patients import read_contacts, read_wishes

    session = session_for(site)
    hospital, options = session.hospital, read_options(column, date_order, sheet, encoding, minutes, status=status)
    source = read_book(book, hospital, options)
    notes: list[str] = []
    try:
        _refuse_strange_resources(source, hospital)
        booked = {appointment.patient for appointment in source.appointments}
        wishes = read_wishes(patients, hospital, options, booked=booked, notes=notes) if patients else {}
        details = source.contacts(notes), read_contacts(patients, options, notes) if patients else {}
        rows = _heeded(source, wishes, notes)
    finally:
        warn(dict.fromkeys([*source.notes, *notes]))
    warn(_look_alike_notes(session, source, [*wishes, *details[1]], patients))
    made = lasting_ids(row for row in rows if _NUMBERED.fullmatch(row.id))
    sent = [replace(row, id=made[row.id]) if row.id in made else row for row in rows]
    unnamed = {*made.values(), *(row.id for row in source.cancelled if _NUMBERED.fullmatch(row.id))}
    task = loading.load(session.client, sent, wishes, _progress(len(sent)), unnamed, source.cancelled, sync)
    loaded = perform(session, task)
    load_details(session, *details)
    whys = {row.id: why for row in (*rows, *source.cancelled) if (why := loaded.misfits.get(made.get(row.id, row.id)))}
    left_out = [
        {"appointment": id, "row": source.row_number(id), "why": whys[id]} for id in sorted(whys, key=source.row_number)
    ]
    if as_json:
        changed = {"moved": loaded.moved, "cancelled": loaded.cancelled} if sync else {}
        print_json({"added": loaded.added, "already_there": loaded.already_there, **changed, "left_out": left_out})
    else:
        synced = f", moved {loaded.moved:,} and cancelled {loaded.cancelled:,}" if sync else ""
        print(f"Added {counted(loaded.added, 'appointment')}{synced}; {loaded.already_there:,} were there already.")
        for row in left_out:
            print(shown(f"{source.place(str(row['appointment']))}: left out, because {row['why']}."))
    if left_out:
        raise SoonerError(f"{counted(len(left_out), 'row')} left out.\n  Put them right, and load them again.")


def export(
    site: SiteArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help=".csv, .xlsx, .json (FHIR) or .ics", show_default=False)],
) -> None:
    """Write the book as it stands."""
    from sooner.agents.live.client import listing
    from sooner.formats.book.output import check_suffix, write_book
    from sooner.formats.calendars.ics import sequence_at

    check_suffix(out)
    session = session_for(site)
    book = perform(session, listing.snapshot(session.client))
    # A restore may have undone moves, and a calendar ignores an event whose SEQUENCE has fallen.
    sequence = 0 if book.restored is None else sequence_at(book.restored)
    write_book(out, book.appointments, session.hospital, cancelled=book.cancelled, sequence_from=sequence)
    warn(
        f"patient {quoted(id)}: this patient's file cannot be read, so the rows are pinned and lack their plans.\n"
        "  `sooner status` names the file. Put it right, and export again."
        for id in book.unreadable
    )
    print(f"Wrote {counted(len(book.appointments), 'appointment')} to {out}.")


def _look_alike_notes(session: "Session", source: "BookFile", others: list[str], file: Path | None) -> list[str]:
    """`others` are the patients in the patients file."""
    from sooner.agents.live.client.look_alikes import look_alikes

    rows: dict[str, list[str]] = {}
    for row in source.appointments:
        rows.setdefault(row.patient, []).append(row.id)
    notes = []
    for id, alike in perform(session, look_alikes(session.client, [*rows, *others])).items():
        cause = f"{quoted(id)} is taken as a new patient, but looks like {listed([quoted(other) for other in alike])}."
        fault = Fault(str(file), cause, "If they are one patient, correct the id and load again.")
        if ids := rows.get(id):
            numbers = listed([str(source.row_number(row)) for row in ids])
            remedy = (
                f"If they are one patient, cancel what row{'s' * (len(ids) > 1)} {numbers} booked, and book it anew."
            )
            fault = Fault(source.place(ids[0]), cause, remedy)
        notes.append(str(fault))
    return notes


def _heeded(source: "BookFile", wishes: Mapping[str, Mapping[str, Any]], notes: list[str]) -> "list[Appointment]":
    """The rows, pinned where the book limits their times in a way that a site has no place for."""
    from sooner.schedule.appointment import Patient

    source.heed({id: Patient(id, **stated) for id, stated in wishes.items()})
    if limited := [row.id for row in source.appointments if source.ruled_out.get(row.patient) and not row.pinned]:
        cause = f"the book rules out some times for this patient, so {counted(len(limited), 'row')} will be pinned."
        notes.append(str(Fault(source.place(limited[0]), cause, "`sooner pin --undo` lets one move.")))
    return [replace(row, pinned=True) if source.ruled_out.get(row.patient) else row for row in source.appointments]


def _progress(total: int) -> Callable[[int], None]:
    """A count on a terminal, and otherwise a line every few seconds."""
    shown_at = time.monotonic()

    def show(rows: int) -> None:
        nonlocal shown_at
        if sys.stderr.isatty():
            print(f"\r{rows:,} of {total:,} rows", end="\n" * (rows == total), file=sys.stderr)
        elif time.monotonic() > shown_at + _LINE_SECONDS:
            shown_at = time.monotonic()
            print(f"{rows:,} of {total:,} rows", file=sys.stderr)

    return show


def _refuse_strange_resources(source: "BookFile", hospital: "Hospital") -> None:
    faults: dict[str, Fault] = {}
    for appointment, name in ((a, name) for a in source.appointments for name in a.slot.resources):
        if name not in hospital.resources and name not in faults:
            meant = nearest(name, hospital.resources)
            hint = f"Did you mean {meant}?" if meant else f"It has {listed(list(hospital.resources))}."
            remedy = f"{hint} To add one, change the hospital file and run `sooner update`."
            faults[name] = Fault(source.place(appointment.id), f"this site has no resource {quoted(name)}.", remedy)
    if faults:
        raise InputError(*faults.values())
