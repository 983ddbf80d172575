"""The one way from a user's files and options to a book with its rules.

The commands and `import sooner` both come through here, so that a flag and its keyword mean the same. Nothing is
printed: what the user should hear is added to a list of notes.
"""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from typing_extensions import TypedDict

from sooner.formats.book.reading import BookFile, read_book, read_records
from sooner.formats.rows.personal import Details
from sooner.formats.tables.options import Pairs, parsed, read_options
from sooner.formats.tables.table import ReadOptions
from sooner.formats.values.dates import DateOrder, parse_date
from sooner.formats.values.zones import parse_zone
from sooner.schedule.appointment import Patient
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules

Records = Iterable[Mapping[str, Any]]
"""One mapping for each row. A data frame is taken too."""

_Days = Annotated[int, Field(ge=0, le=36_500)]


class RuleChoices(TypedDict, total=False):
    """The options that shape "not worse". Each is a field of `Rules`, and None leaves it to the hospital file."""

    notice_days: _Days | None
    any_order: bool
    min_gap_days: _Days | None
    max_delay_days: _Days | None
    max_advance_days: _Days | None
    no_extra_trips: bool
    max_moves: _Days | None
    any_site: bool
    nearby_only: bool


class RuleOptions(RuleChoices, total=False):
    """Everything that `improve` and `check` need in order to judge a book alike."""

    hospital: Path | str | None
    patients: Path | str | None
    today: str | date | None
    timezone: str | None
    column: Pairs | None
    date_order: DateOrder | None
    sheet: str | None
    encoding: str | None
    minutes: float | None
    use_cancelled: bool
    status: Pairs | None


@dataclass(frozen=True)
class Loaded:
    book: Book
    source: BookFile
    options: RuleOptions
    notes: list[str]
    """How the files were understood, and what is doubtful in them."""
    path: Path | None = None
    """None for a book that came from records."""

    @property
    def paths(self) -> list[Path | None]:
        """The files that were read."""
        return [self.path, *files_beside(self.options)]

    def contacts(self) -> Details:
        """Names and ways to reach patients. The patients file knows better than the book."""
        from sooner.formats.settings.patients import read_contacts

        found = self.source.contacts()
        if path := self.options.get("patients"):
            for patient, stated in read_contacts(Path(path), _reading(self.options)).items():
                found[patient] = found.get(patient, {}) | stated
        return found


def files_beside(options: RuleOptions) -> list[Path]:
    return [Path(path) for path in (options.get("hospital"), options.get("patients")) if path]


def with_choices(book: Book, choices: RuleChoices) -> Book:
    given: dict[str, Any] = {name: value for name, value in choices.items() if name in RuleChoices.__optional_keys__}
    return replace(book, rules=replace(book.rules, **{name: v for name, v in given.items() if v is not None}))


def load_book(given: Path | Records, options: RuleOptions, notes: list[str] | None = None) -> Loaded:
    """Read a file or records, and the files beside the book. `notes` is filled even if they are refused."""
    notes = [] if notes is None else notes
    reading, today = _reading(options), _today(options)
    zone_given = bool(options.get("hospital") or options.get("timezone"))
    hospital = _hospital(options, notes)
    try:
        if isinstance(given, Path):
            source = read_book(given, hospital, reading, infer_zone=not zone_given)
        else:
            source = read_records(given, hospital, reading, infer_zone=not zone_given)
    except InputError as error:
        raise InputError(*error.faults, *_patient_faults(options, hospital)) from None
    hospital, at = source.hospital, len(notes)
    try:
        wishes = _patients(options, hospital, source, notes)
        patients = source.heed(wishes)
    finally:
        notes[at:at] = source.notes
    if any(patient.busy for patient in wishes.values()) and not (zone_given or source.with_offsets):
        notes.append("The book's times are taken as UTC when they are compared with calendars. Pass --timezone.")
    if unknown := _plans_without_referral(source):
        notes.append(
            f"{source.table.path}: {unknown:,} plan{'s have' if unknown > 1 else ' has'} no referred date, so the "
            "wait is unknown and a move could come before the referral."
        )
    rules = Rules(_now(source, today), hospital.notice_days, max_moves=hospital.max_moves, cautious=True)
    book = with_choices(Book(source.appointments, hospital, rules, patients), options)
    return Loaded(book, source, options, notes, given if isinstance(given, Path) else None)


def load_later_book(path: Path, before: Loaded) -> Loaded:
    """Read a book that is to be compared with `before`, in its zone and with its spelling of resources.

    Its notes leave out what was said of the earlier book.
    """
    reading = _reading(before.options)
    try:
        source = read_book(path, before.book.hospital, reading)
    except InputError as error:
        # The flags describe the older file. The newer may be our own export of it, under our own names.
        if not reading.columns and not reading.sheet:
            raise
        try:
            source = read_book(path, before.book.hospital, replace(reading, columns={}, sheet=None))
        except InputError:
            raise error from None
    said = {note.replace(str(before.source.table.path), "") for note in before.notes}
    notes = [note for note in source.notes if note.replace(str(path), "") not in said]
    return Loaded(replace(before.book, appointments=source.appointments), source, before.options, notes, path)


def _reading(options: RuleOptions) -> ReadOptions:
    names = ("column", "date_order", "sheet", "encoding", "minutes", "use_cancelled", "status")
    given: dict[str, Any] = {name: value for name, value in options.items() if name in names}
    return read_options(**given)


def _today(options: RuleOptions) -> date | None:
    if isinstance(today := options.get("today"), str):
        return parsed("--today", today, lambda text: parse_date(text, options.get("date_order")))
    return today and date.fromordinal(today.toordinal())


def _hospital(options: RuleOptions, notes: list[str]) -> Hospital:
    zone = parsed("--timezone", text, parse_zone) if (text := options.get("timezone")) else None
    if path := options.get("hospital"):
        from sooner.formats.settings.hospital import read_hospital

        return read_hospital(Path(path), notes, zone)
    return Hospital(Clock(zone or "UTC"))


def _patients(
    options: RuleOptions, hospital: Hospital, source: BookFile | None, notes: list[str]
) -> dict[str, Patient]:
    if not (path := options.get("patients")):
        return {}
    from sooner.formats.settings.patients import patients_of, read_wishes

    days, booked = None, None
    if source and source.appointments:
        booked = {a.patient for a in source.appointments}
        instants = [t for a in source.appointments for t in (a.slot.start, a.referred, a.earliest) if t is not None]
        instants += [slot.start for slot in source.free.values()]
        first = min(hospital.clock.local(min(instants)).date(), _today(options) or date.today())
        last = max(a.end_day(a.slot, hospital.clock) for a in source.appointments)
        days = first, date.fromordinal(last + 1)
    return patients_of(read_wishes(Path(path), hospital, _reading(options), days=days, booked=booked, notes=notes))


def _patient_faults(options: RuleOptions, hospital: Hospital) -> tuple[Fault, ...]:
    try:
        _patients(options, hospital, None, [])
    except InputError as error:
        return error.faults
    return ()


def _plans_without_referral(source: BookFile) -> int:
    unknown = {(a.patient, a.plan) for a in source.appointments if a.referred is None}
    return len(unknown - {(a.patient, a.plan) for a in source.appointments if a.referred is not None}) if unknown else 0


def _now(source: BookFile, today: date | None) -> int | None:
    """None for a book that lies wholly in the past, which is a what-if study."""
    clock, now = source.hospital.clock, int(time.time())
    if today:
        return clock.midnight(today.toordinal())
    return now if any(a.end(a.slot, clock) > now for a in source.appointments) or not source.appointments else None
