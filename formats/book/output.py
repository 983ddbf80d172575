"""Appointments to a file: the user's own rows with the new times in them, or a fresh book."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal

from sooner.formats.book.columns import TERMS
from sooner.formats.book.reading import BookFile
from sooner.formats.tables.output import write_table
from sooner.formats.tables.table import collector_paused
from sooner.formats.values.cells import NO_VALUE, CellError, DateText, NumberText, tidy
from sooner.formats.values.dates import iso_text
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, quoted

HEADERS = ("appointment", "patient", "resource", "start", "end", *TERMS)
SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".ndjson", ".ics")

_Offsets = Literal["none", "local", "utc"]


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
) -> None:
    """Write CSV, TSV, xlsx, FHIR (.json, .ndjson) or iCalendar, by the extension. The file appears whole or not at all.

    With `source`, the appointments are those that were read from it, and all else in it is kept. `count_moves` adds
    a `moves` column to such a table, so that a later run carries on the iCalendar SEQUENCE.
    """
    suffix = check_suffix(path)
    if suffix == ".ics":
        from sooner.formats.calendars.ics import write_ics

        write_ics(path, appointments, hospital)
    elif suffix in (".json", ".ndjson"):
        from sooner.formats.fhir.output import write_fhir

        write_fhir(path, appointments, hospital, source)
    elif source is None:
        times = _Times(hospital.clock, "local" if _any_repeated(appointments, hospital.clock) else "none")
        write_table(path, HEADERS, (_fresh_row(appointment, times) for appointment in appointments))
    else:
        with collector_paused():
            rewriter = _Rewriter(source, appointments, count_moves)
            write_table(path, rewriter.headers, rewriter.rows())


def book_row(appointment: Appointment, clock: Clock) -> dict[str, str | int | bool | None]:
    """One row under the book's column names, fit for JSON. None is a blank."""
    times = _Times(clock, "local" if _any_repeated([appointment], clock) else "none")
    return dict(zip(HEADERS, _fresh_row(appointment, times), strict=True))


def terms_of(appointment: Appointment, clock: Clock) -> dict[str, str | int | bool]:
    """The columns beyond who, where and when that say something, for formats that carry them as extras."""
    row = dict(zip(HEADERS, _fresh_row(appointment, _times_with_offsets(clock)), strict=True))
    terms = {name: value for name in TERMS if (value := row[name]) is not None and value is not False}
    if not appointment.moves:
        del terms["moves"]
    return terms


class _Times:
    """Instants as ISO 8601 text, all in one style."""

    def __init__(self, clock: Clock, offsets: _Offsets, *, seconds: bool = False) -> None:
        self.clock = clock
        self._offsets = offsets
        self._seconds = seconds
        self.moment = cache(self._moment)

    def _moment(self, instant: int) -> DateText:
        when = self.clock.local(instant)
        if self._offsets == "none" and not _is_repeated(when):
            return DateText(
                when.replace(tzinfo=None).isoformat(timespec="seconds" if self._seconds or when.second else "minutes")
            )
        # Local mean times, before zones were standard, have offsets with seconds, which few programs read.
        odd = when.utcoffset().seconds % 60  # type: ignore[union-attr]
        return DateText(iso_text(when.astimezone(UTC) if self._offsets == "utc" or odd else when))

    def day(self, day: int) -> DateText:
        return DateText(date.fromordinal(day).isoformat())

    def day_or_moment(self, instant: int) -> DateText:
        day = self.clock.day(instant)
        return self.day(day) if instant == self.clock.midnight(day) else self.moment(instant)

    def span(self, slot: Slot, days: int) -> tuple[DateText, DateText]:
        if slot.timed:
            return self.moment(slot.start), self.moment(slot.end)
        day = self.clock.day(slot.start)
        return self.day(day), self.day(day + days)


@lru_cache(maxsize=4)
def _times_with_offsets(clock: Clock) -> _Times:
    return _Times(clock, "local")


def _is_repeated(when: datetime) -> bool:
    return when.replace(fold=0).utcoffset() != when.replace(fold=1).utcoffset()


def _any_repeated(appointments: Iterable[Appointment], clock: Clock) -> bool:
    """One time in a repeated hour needs its offset. Then all get theirs, so the file reads alike in any zone."""
    instants = {instant for a in appointments if a.slot.timed for instant in (a.slot.start, a.slot.end)}
    return any(_is_repeated(clock.local(instant)) for instant in instants)


def _fresh_row(a: Appointment, times: _Times) -> list[str | int | bool | None]:
    start, end = times.span(a.slot, a.days)
    return [
        *(a.id, a.patient, a.slot.resource, start, end if a.slot.timed else None, a.plan or None),
        *(None if a.slot.timed else a.days, a.step, a.min_gap_days, a.max_gap_days),
        *(None if instant is None else times.day_or_moment(instant) for instant in (a.referred, a.earliest)),
        *(None if a.due is None else times.day(a.due), a.pinned, a.urgency, a.moves),
    ]


class _Rewriter:
    """The source's rows, in which only what we read is rewritten."""

    def __init__(self, source: BookFile, appointments: Sequence[Appointment], count_moves: bool) -> None:
        self._source = source
        table = self._table = source.table
        self._at = dict(table.positions)
        self.headers = list(table.headers)
        by_id = {appointment.id: appointment for appointment in appointments}
        if by_id.keys() != {appointment.id for appointment in source.appointments}:
            raise ValueError("the appointments are not those of the source")
        self._pairs = {
            index: (old, by_id[old.id]) for index, old in zip(source.indexes, source.appointments, strict=True)
        }
        moved = [new for old, new in self._pairs.values() if new.slot != old.slot]
        # A length that came from the old resource's slots must be written down once it differs from the new one's.
        self._needs_length = {new.id for new in moved if new.slot.timed and not self._is_slot_length(new.slot)}
        if self._needs_length and not {"end", "end_time", "minutes"} & self._at.keys():
            self._add_column("minutes")
        if count_moves and "moves" not in self._at:
            self._add_column("moves")
        starts = [tidy(table.rows[i][self._at.get("start_time", self._at["start"])]) for i in source.indexes[:1000]]
        timed = [text for text in starts if ":" in text]
        offsets: _Offsets = "local" if source.with_offsets or _any_repeated(moved, source.hospital.clock) else "none"
        if timed and all(text.endswith("Z") for text in timed):
            offsets = "utc"
        seconds = bool(timed) and all(re.search(r"\d:\d\d:\d\d", text) for text in timed)
        self._times = _Times(source.hospital.clock, offsets, seconds=seconds)
        self._iso = cache(self._as_iso)
        self._keeps_style = (offsets != "none") == source.with_offsets
        self._sides = [
            (self._at.get(side), self._at.get(f"{side}_time"), source.echoes[side]) for side in ("start", "end")
        ]
        self._dates = [self._at[name] for name in ("start", "end", "referred", "earliest", "due") if name in self._at]
        self._dates += [at for echoes in source.echoes.values() for at in echoes.dates]
        self._names = [self._at[name] for name in ("patient", "appointment", "plan") if name in self._at]

    def rows(self) -> Iterator[list[str]]:
        free = self._free_rows()
        padding = [""] * (len(self.headers) - len(self._table.headers))
        for index, cells in enumerate(self._table.rows):
            row = cells + padding
            for at in self._dates:
                if row[at]:
                    row[at] = self._iso(row[at])
            if pair := self._pairs.get(index):
                self._write_appointment(row, *pair)
            elif index in free:
                if self._source.fhir:
                    continue
                row[self._at["resource"]] = free[index].resource
                self._write_slot(row, free[index], 0, with_length=True)
            yield row

    def _add_column(self, name: str) -> None:
        self._at[name] = len(self.headers)
        self.headers.append(name)

    def _is_slot_length(self, slot: Slot) -> bool:
        resource = self._source.hospital.resources.get(slot.resource)
        return resource is not None and (resource.slot_minutes or 0) * 60 == slot.seconds

    def _as_iso(self, cell: str) -> str:
        text = tidy(cell)
        try:
            when = self._table.parse_when(text)
        except CellError:
            return cell
        return DateText(text if re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:00", text) else iso_text(when))

    def _write_appointment(self, row: list[str], old: Appointment, new: Appointment) -> None:
        for at in self._names:
            if (text := tidy(row[at])) != row[at]:
                row[at] = text
        if "moves" in self._at:
            row[self._at["moves"]] = NumberText(new.moves)
        if row[self._at["resource"]] != new.slot.resource:
            row[self._at["resource"]] = new.slot.resource
        if (new is not old and new.slot != old.slot) or not self._says_it_already(row, new.slot):
            self._write_slot(row, new.slot, new.days, with_length=new.id in self._needs_length)

    def _says_it_already(self, row: list[str], slot: Slot) -> bool:
        """Whether the cells of an appointment that has not moved can stay."""
        if not slot.timed:
            # At a resource that counts per day, any time of day that the patient was given still holds.
            resource = self._source.hospital.resources.get(slot.resource)
            return resource is not None and resource.slots is None
        for day, clock, echoes in self._sides:
            if clock is not None or echoes.times or (day is not None and row[day][10:11] != "T"):
                return False
        return self._keeps_style

    def _write_slot(self, row: list[str], slot: Slot, days: int, *, with_length: bool) -> None:
        at = self._at
        for is_end, text in enumerate(self._times.span(slot, days)):
            day_at, clock_at, echoes = self._sides[is_end]
            cells = [row[column] for column in (day_at, clock_at) if column is not None]
            if is_end and not (with_length and slot.timed) and all(tidy(cell).lower() in NO_VALUE for cell in cells):
                continue
            day, clock = DateText(text[:10]), text[11:]
            if clock_at is not None:
                row[clock_at] = clock
            if day_at is not None:
                row[day_at] = text if clock_at is None else day
            for column in echoes.dates:
                row[column] = day
            for column in echoes.times:
                row[column] = clock
        if with_length and slot.timed and "minutes" in at:
            row[at["minutes"]] = NumberText(f"{slot.seconds / 60:.10g}")

    def _free_rows(self) -> dict[int, Slot]:
        """Each free row's slot now: its own, or if that was taken, one that has been given up."""
        change = Counter(new.slot for _, new in self._pairs.values()) if self._source.free else Counter()
        change.subtract(old.slot for old, _ in self._pairs.values() if self._source.free)
        vacated = sorted((-change).elements(), reverse=True)
        free = {}
        for index, slot in self._source.free.items():
            if change[slot] > 0 and vacated:
                change[slot] -= 1
                slot = vacated.pop()
            free[index] = slot
        return free
