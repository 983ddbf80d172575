"""Appointments to a file, in the format that its name asks for."""

from collections.abc import Sequence
from pathlib import Path

from sooner.formats.book.book_file import BookFile
from sooner.formats.book.rewriting import Rewriter
from sooner.formats.calendars.ics import write_ics
from sooner.formats.fhir.output import fresh_entries, write_fhir
from sooner.formats.fhir.revising import revised_entries
from sooner.formats.rows.columns import LATER_TERMS
from sooner.formats.rows.writing import HEADERS, Times, any_repeated, book_row, fresh_row, later_terms
from sooner.formats.tables.output import write_table
from sooner.formats.tables.table import collector_paused
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, quoted

__all__ = ["book_row", "check_suffix", "write_book"]

SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".ndjson", ".ics")


def check_suffix(path: Path) -> str:
    """Refuse a name that `write_book` would, before any work is done."""
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        cause = f"{quoted(path.suffix)} is not a kind of book that sooner writes."
        raise InputError(Fault(str(path), cause, f"End the name in {listed(SUFFIXES, 'or')}."))
    return suffix


def write_book(
    path: Path,
    appointments: Sequence[Appointment],
    hospital: Hospital,
    source: BookFile | None = None,
    *,
    count_moves: bool = False,
    cancelled: Sequence[Appointment] = (),
    sequence_from: int = 0,
) -> None:
    """Write CSV, TSV, xlsx, FHIR (.json, .ndjson) or iCalendar, by the extension. The file appears whole or not at all.

    With `source`, the appointments are those that were read from it, and all else in it is kept. `count_moves` adds
    a `moves` column to such a table, so that a later run carries on the iCalendar SEQUENCE. The `cancelled` go only
    to iCalendar and FHIR, whose importers would otherwise keep them. For `sequence_from`, see `ics.sequence_at`.
    """
    suffix = check_suffix(path)
    if suffix == ".ics":
        write_ics(path, appointments, hospital, cancelled, sequence_from)
    elif suffix in (".json", ".ndjson") and source and source.fhir:
        by_id = {appointment.id: appointment for appointment in appointments}
        pairs = {index: (old, by_id[old.id]) for index, old in zip(source.indexes, source.appointments, strict=True)}
        write_fhir(path, revised_entries(source.fhir, pairs, source.free, source.hospital.clock))
    elif suffix in (".json", ".ndjson"):
        write_fhir(path, fresh_entries(appointments, cancelled, hospital.clock))
    elif source is None:
        _write_fresh_table(path, appointments, hospital.clock)
    else:
        with collector_paused():
            rewriter = Rewriter(source, appointments, count_moves)
            write_table(path, rewriter.headers, rewriter.rows())


def _write_fresh_table(path: Path, appointments: Sequence[Appointment], clock: Clock) -> None:
    times = Times(clock, "local" if any_repeated(appointments, clock) else "none")
    stated = {
        name for a in appointments for name, cell in zip(LATER_TERMS, later_terms(a), strict=True) if cell is not None
    }
    kept = [at for at, name in enumerate(HEADERS) if name in stated or name not in LATER_TERMS]
    rows = (fresh_row(appointment, times) for appointment in appointments)
    write_table(path, [HEADERS[at] for at in kept], ([row[at] for at in kept] for row in rows))
