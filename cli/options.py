"""The options that several commands share, and the one way from them to a book with its rules."""

import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import DateOrder, parse_date
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted

if TYPE_CHECKING:
    from sooner.formats.book.reading import BookFile
    from sooner.formats.tables.table import ReadOptions
    from sooner.schedule.appointment import Patient
    from sooner.schedule.book import Book
    from sooner.schedule.hospital import Hospital


def _rule(name: str, help: str, **more: Any) -> Any:
    return typer.Option(name, help=help, rich_help_panel="Rules", show_default=False, **more)


def _reading(name: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel="Reading files", show_default=False, **more)


_DAYS: dict[str, Any] = {"metavar": "N", "min": 0, "max": 36_500}

ColumnOption = Annotated[
    list[str] | None,
    _reading("--column", "NAME=HEADER", "Which header holds a column, as in patient=MRN. May be repeated."),
]
DateOrderOption = Annotated[
    DateOrder | None,
    _reading(
        "--date-order", "dmy|mdy|ymd", "How to read 03/04/2027, if the file does not show it.", case_sensitive=False
    ),
]
SheetOption = Annotated[str | None, _reading("--sheet", "NAME", "The workbook's sheet to read.")]
EncodingOption = Annotated[
    str | None, _reading("--encoding", "NAME", "The code page of a file that is not Unicode, such as cp1251.")
]


@dataclass(frozen=True)
class RuleOptions:
    """RULES: everything that `improve` and `check` need to judge a book alike."""

    hospital: Annotated[Path | None, _rule("--hospital", "Resources, opening hours and holidays.", metavar="FILE")] = (
        None
    )
    patients: Annotated[Path | None, _rule("--patients", "Opt-outs, availability and sites.", metavar="FILE")] = None
    today: Annotated[str | None, _rule("--today", "The day to count notice from. Default: today.", metavar="DATE")] = (
        None
    )
    notice_days: Annotated[
        int | None, _rule("--notice-days", "Days from today in which nothing moves. Default: 7.", **_DAYS)
    ] = None
    any_order: Annotated[bool, _rule("--any-order", "Rows without a step may go in any order.")] = False
    min_gap_days: Annotated[
        int | None, _rule("--min-gap-days", "Rows without a step keep their order, but gaps may shrink to N.", **_DAYS)
    ] = None
    max_delay_days: Annotated[
        int | None, _rule("--max-delay-days", "No appointment ends up more than N days later.", **_DAYS)
    ] = None
    no_extra_trips: Annotated[bool, _rule("--no-extra-trips", "No plan takes more days at the hospital.")] = False
    max_moves: Annotated[int | None, _rule("--max-moves", "No appointment moves more than N times.", **_DAYS)] = None
    any_site: Annotated[bool, _rule("--any-site", "Suppose that every patient accepts every site.")] = False
    nearby_only: Annotated[bool, _rule("--nearby-only", "Move only between sites that are near each other.")] = False
    column: ColumnOption = None
    date_order: DateOrderOption = None
    timezone: Annotated[
        str | None, _reading("--timezone", "ZONE", "The hospital's time zone, such as Europe/Amsterdam.")
    ] = None
    sheet: SheetOption = None
    encoding: EncodingOption = None


def with_rule_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every RULES option, gathered into its parameter `rules: RuleOptions`."""
    kind = inspect.Parameter.KEYWORD_ONLY
    own = [
        p.replace(kind=kind) for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "rules"
    ]
    shared = [inspect.Parameter(f.name, kind, default=f.default, annotation=f.type) for f in fields(RuleOptions)]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        rules = RuleOptions(**{parameter.name: given.pop(parameter.name) for parameter in shared})
        command(rules=rules, **given)

    run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
    return run


def warn(notes: Iterable[str]) -> None:
    notes = list(dict.fromkeys(notes))
    for note in notes[:20]:
        print(note, file=sys.stderr)
    if len(notes) > 20:
        print(f"... and {len(notes) - 20:,} more warnings.", file=sys.stderr)


def parsed(option: str, text: str, parse: Callable[[str], Any]) -> Any:
    """An option's value, read as a cell would be."""
    try:
        return parse(text.strip())
    except CellError as error:
        raise InputError(Fault(option, error.cause, error.remedy)) from None


def read_options(
    column: list[str] | None = None,
    date_order: DateOrder | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> "ReadOptions":
    from sooner.formats.tables.table import ReadOptions

    columns: dict[str, str] = {}
    for pair in column or ():
        name, equals, header = (part.strip() for part in pair.partition("="))
        name = name.lower().replace("-", "_")
        if not equals:
            raise InputError(Fault("--column", f"{quoted(pair)} has no =.", "Write it as --column patient=MRN."))
        if columns.setdefault(name, header) != header:
            raise InputError(Fault("--column", f"{quoted(name)} is given two headers.", "Keep one of them."))
    return ReadOptions(columns, date_order, sheet, encoding)


@dataclass(frozen=True)
class Loaded:
    book: "Book"
    source: "BookFile"
    notes: list[str]
    """What was printed to stderr."""


def load_book(path: Path, rules: RuleOptions) -> Loaded:
    """Read the book and the files beside it, and tell the user on stderr how they were understood."""
    from sooner.formats.book.reading import read_book
    from sooner.schedule.book import Book
    from sooner.schedule.rules import Rules

    notes: list[str] = []
    options = read_options(rules.column, rules.date_order, rules.sheet, rules.encoding)
    today = None if rules.today is None else parsed("--today", rules.today, lambda t: parse_date(t, rules.date_order))
    try:
        hospital = _hospital(rules, notes)
        try:
            source = read_book(path, hospital, options, infer_zone=not rules.hospital and not rules.timezone)
        except InputError as error:
            raise InputError(*error.faults, *_patient_faults(rules, hospital, options)) from None
        notes += source.notes
        hospital = source.hospital
        patients = _patients(rules, hospital, options, source, today, notes)
        if any(patient.busy for patient in patients.values()) and not (
            rules.hospital or rules.timezone or source.with_offsets
        ):
            notes.append("The book's times are taken as UTC when they are compared with calendars. Pass --timezone.")
        if unknown := _plans_without_referral(source):
            notes.append(
                f"{path}: {unknown:,} plan{'s have' if unknown > 1 else ' has'} no referred date, so the wait is "
                "unknown and a move could come before the referral."
            )
    finally:
        warn(notes)
    chosen = Rules(
        now=_now(source, today),
        notice_days=hospital.notice_days if rules.notice_days is None else rules.notice_days,
        any_order=rules.any_order,
        min_gap_days=rules.min_gap_days,
        max_delay_days=rules.max_delay_days,
        no_extra_trips=rules.no_extra_trips,
        max_moves=hospital.max_moves if rules.max_moves is None else rules.max_moves,
        any_site=rules.any_site,
        nearby_only=rules.nearby_only,
    )
    return Loaded(Book(source.appointments, hospital, chosen, patients), source, notes)


def load_later_book(path: Path, rules: RuleOptions, before: Loaded) -> "BookFile":
    """Read a book that is to be compared with `before`, in its zone and with its spelling of resources."""
    from sooner.formats.book.reading import read_book

    options = read_options(rules.column, rules.date_order, rules.sheet, rules.encoding)
    try:
        source = read_book(path, before.book.hospital, options)
    except InputError as error:
        # The flags describe the older file. The newer may be our own export of it, under our own names.
        if not options.columns and not options.sheet:
            raise
        try:
            source = read_book(path, before.book.hospital, replace(options, columns={}, sheet=None))
        except InputError:
            raise error from None
    said = {note.replace(str(before.source.table.path), "") for note in before.notes}
    warn(note for note in source.notes if note.replace(str(path), "") not in said)
    return source


def _hospital(rules: RuleOptions, notes: list[str]) -> "Hospital":
    from sooner.formats.values.zones import parse_zone
    from sooner.schedule.clock import Clock
    from sooner.schedule.hospital import Hospital

    hospital = Hospital()
    if rules.hospital:
        from sooner.formats.settings.hospital import read_hospital

        hospital = read_hospital(rules.hospital, notes)
    if rules.timezone:
        notes[:] = [note for note in notes if "there is no timezone" not in note]
        hospital = replace(hospital, clock=Clock(parsed("--timezone", rules.timezone, parse_zone)))
    return hospital


def _patients(
    rules: RuleOptions,
    hospital: "Hospital",
    options: "ReadOptions",
    source: "BookFile | None",
    today: date | None,
    notes: list[str],
) -> dict[str, "Patient"]:
    if not rules.patients:
        return {}
    from sooner.formats.settings.patients import patients_of, read_wishes

    days, booked = None, None
    if source and source.appointments:
        booked = {a.patient for a in source.appointments}
        instants = [t for a in source.appointments for t in (a.slot.start, a.referred, a.earliest) if t is not None]
        instants += [slot.start for slot in source.free.values()]
        first = min(hospital.clock.local(min(instants)).date(), today or date.today())
        last = max(a.end_day(a.slot, hospital.clock) for a in source.appointments)
        days = first, date.fromordinal(last + 1)
    return patients_of(read_wishes(rules.patients, hospital, options, days=days, booked=booked, notes=notes))


def _patient_faults(rules: RuleOptions, hospital: "Hospital", options: "ReadOptions") -> tuple[Fault, ...]:
    try:
        _patients(rules, hospital, options, None, None, [])
    except InputError as error:
        return error.faults
    return ()


def _plans_without_referral(source: "BookFile") -> int:
    unknown = {(a.patient, a.plan) for a in source.appointments if a.referred is None}
    return len(unknown - {(a.patient, a.plan) for a in source.appointments if a.referred is not None}) if unknown else 0


def _now(source: "BookFile", today: date | None) -> int | None:
    """None for a book that lies wholly in the past, which is a what-if study."""
    clock, now = source.hospital.clock, int(time.time())
    if today:
        return clock.midnight(today.toordinal())
    return now if any(a.end(a.slot, clock) > now for a in source.appointments) or not source.appointments else None
