"""A whole book into a live site, and out of it."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.options import ColumnOption, DateOrderOption, EncodingOption, SheetOption, read_options, warn
from sooner.cli.site_access import PANEL, JsonOption, SiteArgument, perform, print_json, session_for, shown
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.wording import counted, listed, nearest, quoted

if TYPE_CHECKING:
    from sooner.formats.book.reading import BookFile
    from sooner.schedule.hospital import Hospital


def register(app: typer.Typer) -> None:
    for command in load, export:
        app.command(rich_help_panel=PANEL)(command)


def load(
    site: SiteArgument,
    book: Annotated[Path, typer.Argument(metavar="BOOK", show_default=False)],
    patients: Annotated[Path | None, typer.Option(metavar="FILE", help="Consent, availability and sites.")] = None,
    column: ColumnOption = None,
    date_order: DateOrderOption = None,
    sheet: SheetOption = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Load an existing book. Loading it again adds nothing twice."""
    from sooner.agents.live.client import transfer
    from sooner.agents.live.patient.reloading import lasting_ids
    from sooner.formats.book.reading import read_book
    from sooner.formats.settings.patients import read_wishes

    session = session_for(site)
    hospital, options = session.hospital, read_options(column, date_order, sheet, encoding)
    source = read_book(book, hospital, options)
    notes = list(source.notes)
    try:
        _refuse_strange_resources(source, hospital)
        booked = {appointment.patient for appointment in source.appointments}
        wishes = read_wishes(patients, hospital, options, booked=booked, notes=notes) if patients else {}
    finally:
        warn(notes)
    made = lasting_ids(row for row in source.appointments if re.fullmatch(r"row-\d+", row.id))
    appointments = [replace(row, id=made[row.id]) if row.id in made else row for row in source.appointments]

    def progress(rows: int) -> None:
        if sys.stderr.isatty():
            print(f"\r{rows:,} of {len(appointments):,}", end="\n" * (rows == len(appointments)), file=sys.stderr)

    loaded = perform(session, transfer.load(session.client, appointments, wishes, progress, set(made.values())))
    left_out = [
        {"appointment": given.id, "row": source.row_number(given.id), "why": why}
        for given, sent in zip(source.appointments, appointments, strict=True)
        if (why := loaded.misfits.get(sent.id))
    ]
    if as_json:
        print_json({"added": loaded.added, "already_there": loaded.already_there, "left_out": left_out})
    else:
        print(f"Added {counted(loaded.added, 'appointment')}; {loaded.already_there:,} were there already.")
        for row in left_out:
            print(shown(f"{source.place(str(row['appointment']))}: left out, because {row['why']}."))
    if left_out:
        raise SoonerError(f"{counted(len(left_out), 'row')} left out.\n  Put them right, and load them again.")


def export(
    site: SiteArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help=".csv, .xlsx, .json (FHIR) or .ics", show_default=False)],
) -> None:
    """Write the book as it stands."""
    from sooner.agents.live.client import transfer
    from sooner.formats.book.output import check_suffix, write_book

    check_suffix(out)
    session = session_for(site)
    unreadable: list[str] = []
    appointments = perform(session, transfer.export(session.client, unreadable))
    write_book(out, appointments, session.hospital)
    warn(
        f"patient {quoted(id)}: this patient's file cannot be read, so the rows are pinned and lack their plans.\n"
        "  `sooner status` names the file. Put it right, and export again."
        for id in unreadable
    )
    print(f"Wrote {counted(len(appointments), 'appointment')} to {out}.")


def _refuse_strange_resources(source: "BookFile", hospital: "Hospital") -> None:
    faults: dict[str, Fault] = {}
    for appointment in source.appointments:
        if (name := appointment.slot.resource) not in hospital.resources and name not in faults:
            meant = nearest(name, hospital.resources)
            hint = f"Did you mean {meant}?" if meant else f"It has {listed(list(hospital.resources))}."
            remedy = f"{hint} To add one, change the hospital file and run `sooner update`."
            faults[name] = Fault(source.place(appointment.id), f"this site has no resource {quoted(name)}.", remedy)
    if faults:
        raise InputError(*faults.values())
