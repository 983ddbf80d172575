"""The patients file: who may be moved, and to when and where."""

import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any

from sooner.formats import limits
from sooner.formats.calendars.busy import read_busy
from sooner.formats.rows.columns import PATIENT
from sooner.formats.rows.personal import DETAILS, Details, personal_columns, personal_details
from sooner.formats.tables.headers import header_key
from sooner.formats.tables.table import Column, ReadOptions, Row, Table, parse_table
from sooner.formats.values.cells import CellError, folded, parse_yes_no
from sooner.formats.values.week import parse_available
from sooner.schedule.appointment import Consent, Patient
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import Spans
from sooner.schedule.wording import counted, listed, nearest, quoted

COLUMNS = (
    Column(PATIENT.name, PATIENT.aliases, required=True, fallbacks=("id", *PATIENT.fallbacks), pattern=PATIENT.pattern),
    Column("consent", ("move consent", "consent to move")),
    Column("opt_out", ("opted out", "do not move")),
    Column("short_notice", ("accepts short notice", "short notice ok")),
    Column("available", ("availability", "available times")),
    Column("calendar", ("calendar file", "ics", "ics file", "ical")),
    Column("sites", ("accepted sites", "other sites"), fallbacks=("site",)),
)
_CONSENTS: dict[str, Consent] = {"auto": "auto", "automatic": "auto", "ask": "ask", "never": "never"}
_OPTED_OUT = ("no", "optout", "optedout", "false", "refused", "declined")
CALENDAR_YEARS = 5


def parse_consent(text: str) -> Consent:
    if (word := header_key(text)) in _OPTED_OUT:
        return "never"
    if word not in _CONSENTS:
        raise CellError(f"{quoted(text)} is not a kind of consent.", "Write auto, ask, or never to opt out.")
    return _CONSENTS[word]


def parse_sites(text: str, hospital: Hospital) -> tuple[str, ...]:
    """`north; east`, spelled as the hospital file does. Where that names no sites, any name is taken."""
    known = {folded(resource.site): resource.site for resource in hospital.resources.values() if resource.site}
    names = [name for part in text.split(";") for name in ([part] if folded(part) in known else re.split("[,|]", part))]
    sites = []
    for name in filter(None, map(str.strip, names)):
        if known and folded(name) not in known:
            meant = nearest(name, known.values())
            remedy = f"Did you mean {meant}?" if meant else f"The sites are {listed([*known.values()])}."
            raise CellError(f"{quoted(name)} is not a site in the hospital file.", remedy)
        sites.append(known.get(folded(name), name))
    return tuple(dict.fromkeys(sites))


def patients_of(wishes: Mapping[str, Mapping[str, Any]]) -> dict[str, Patient]:
    """With the default for whatever is not stated."""
    return {id: Patient(id, **stated) for id, stated in wishes.items()}


def read_wishes(
    path: Path,
    hospital: Hospital,
    options: ReadOptions | None = None,
    *,
    days: tuple[date, date] | None = None,
    booked: Collection[str] | None = None,
    notes: list[str] | None = None,
) -> dict[str, dict[str, Any]]:
    """For each patient, the fields of `Patient` that the file states. Calendars are read for `days`, or five years.

    `booked` holds the patients of the book, against whom the identifiers are checked.
    """
    table = _read(path, options or ReadOptions())
    first, last = days or (date.today(), date.today() + timedelta(days=366 * CALENDAR_YEARS))

    @cache
    def busy_in(name: str) -> Spans:
        file = path.parent / name.replace("\\", "/")
        if not os.path.isfile(file):
            remedy = f"Name an .ics file on this machine; a relative path starts at {path.parent.resolve()}."
            raise CellError(f"there is no file {quoted(name)}.", remedy)
        try:
            return read_busy(file, hospital.clock, first, last, table.notes)
        except InputError as error:
            table.faults += error.faults
            return ()

    sites = partial(parse_sites, hospital=hospital)
    patients: dict[str, dict[str, Any]] = {}
    rows: dict[str, Row] = {}
    for row in table:
        id = row.identifier("patient", required=True)
        _question_none(row)
        cells: dict[str, Any] = {
            "consent": _consent(row),
            "short_notice": row.get("short_notice", parse_yes_no),
            "available": row.get("available", parse_available),
            "busy": row.get("calendar", busy_in),
            "sites": row.get("sites", sites),
        }
        stated = {name: value for name, value in cells.items() if value is not None}
        if id and Patient(id, **patients.setdefault(id, stated)) != Patient(id, **stated):
            row.fault("patient", f"{quoted(id)} is also in row {rows[id].number}, with other wishes.", "Keep one row.")
        elif id:
            patients[id] |= stated
            rows.setdefault(id, row)
    if booked is not None:
        _check_against_book(table, rows, booked)
    table.raise_faults()
    used = {*personal_columns(table).values(), *table.positions.values()}
    if unread := [quoted(header) for at, header in enumerate(table.headers) if header and at not in used]:
        known = listed([*(column.name for column in COLUMNS[1:]), *DETAILS], most=20)
        table.notes.append(f"{path}: not read: {listed(unread, most=100)}. Beside patient, the columns are {known}.")
    if notes is not None:
        notes += [*table.renamings(), *table.notes]
    return patients


def read_contacts(path: Path, options: ReadOptions | None = None, notes: list[str] | None = None) -> Details:
    """The names, birth dates and ways to reach patients that the file states."""
    table = _read(path, options or ReadOptions())
    patients = {index: id for index, row in enumerate(table) if (id := row.text("patient"))}
    return personal_details(table, personal_columns(table), patients, [] if notes is None else notes)


def _read(path: Path, options: ReadOptions) -> Table:
    """The options are also the book's, so they count only as far as they fit this file."""
    data = limits.read_bytes(path, limits.TABLE_BYTES)
    own = {column.name: options.columns[column.name] for column in COLUMNS[1:] if column.name in options.columns}
    shared = {name: options.columns[name] for name in ("patient", *DETAILS) if options.headers(name)}
    for names in dict.fromkeys([tuple(shared), tuple(shared.keys() & {"patient"}), tuple(shared.keys() - {"patient"})]):
        if names:
            columns = [*COLUMNS, *(Column(name) for name in names if name != "patient")]
            chosen = own | {name: shared[name] for name in names}
            with suppress(InputError):
                return parse_table(data, path, columns, replace(options, columns=chosen, sheet=None))
    return parse_table(data, path, COLUMNS, replace(options, columns=own, sheet=None))


def _consent(row: Row) -> Consent | None:
    consent = row.get("consent", parse_consent)
    return "never" if row.get("opt_out", parse_yes_no) else consent


def _question_none(row: Row) -> None:
    """`none` is a blank in most columns, but here it may as well be a refusal."""
    for column in ("consent", "available"):
        if row.text(column).lower() == "none":
            row.fault(column, '"none" could mean no wishes, or no moves.', "Leave it blank, or set consent to never.")


def _check_against_book(table: Table, rows: dict[str, Row], booked: Collection[str]) -> None:
    """An opt-out under `7` would do nothing for patient `007`."""
    absent = [id for id in rows if id not in booked]
    if not absent:
        return
    alike = {_loose(id): id for id in sorted(booked) if id not in rows}
    for id in absent:
        if twin := alike.get(_loose(id)):
            cause = f"{quoted(id)} is not in the book, but {quoted(twin)} is."
            rows[id].fault("patient", cause, "Write it as the book does, or give that patient a row of their own.")
    numbers = listed([rows[id].number for id in absent])
    table.notes.append(f"{table.path}: {counted(len(absent), 'patient')} not in the book (row {numbers}).")


def _loose(id: str) -> str:
    return id.casefold().removesuffix(".0").lstrip("0")
