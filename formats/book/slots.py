"""A row's resources, start and end, as a slot.

Whether a resource is booked by the clock or by the day shows only in all its rows together, and so does the time
zone. So the rows are surveyed once before any of them is read.
"""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from operator import itemgetter
from zoneinfo import ZoneInfo

from sooner.formats.book.layout import TimeOfDay, parse_times
from sooner.formats.book.resource_names import ResourceNames
from sooner.formats.tables.table import Row, Table
from sooner.formats.values.cells import NO_VALUE, CellError, DateText, parse_days, parse_minutes, tidy
from sooner.formats.values.dates import in_zone, is_serial, parse_time
from sooner.formats.values.zones import zone_agreeing_with
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS, Clock
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.spans import Span
from sooner.schedule.wording import quoted

_NO_LENGTH = 60
"""The seconds that stand for a length that nobody gave. Such a row never moves."""
_SLOT_COLUMNS = ("start", "start_time", "end", "end_time", "minutes", "days")
_LONGEST_NIGHT = timedelta(hours=16)


class _RowFaultError(Exception):
    """The row's fault is in the table, and it has no slot."""


class SlotReader:
    def __init__(
        self,
        table: Table,
        rows: Sequence[list[str]],
        names: ResourceNames,
        hospital: Hospital,
        minutes: float | None,
        *,
        infer_zone: bool,
    ) -> None:
        """`rows` are those that hold or offer a slot, and `minutes` is the length of those that have none."""
        self._table = table
        self._minutes = minutes
        self._key = itemgetter(*(table.positions[name] for name in _SLOT_COLUMNS if table.has(name)))
        self._has_ends, self._has_days, self._has_buffers = map(table.has, ("end", "days", "buffer_minutes"))
        self._has_time_columns = table.has("start_time") or table.has("end_time")
        self.without_length: set[int] = set()
        """The numbers of the timed rows whose length is not known."""
        self._read: dict[object, tuple[int, int, int, int]] = {}
        self._plain_days: dict[int, int] = {}
        self._described = {name: resource for name, resource in hospital.resources.items() if resource.slots is None}
        self._sorts = {name: (r.slot_minutes, _opens_at_midnight(r)) for name, r in self._described.items()}
        self.names = names
        self._has_times, self.offsets = self._survey(rows)
        self.clock = self._inferred_clock() if infer_zone and self.offsets else hospital.clock
        self._zone = ZoneInfo(self.clock.zone)

    def slot(self, row: Row) -> tuple[Slot, int] | None:
        """The row's slot and its `days`, or None if it has a fault."""
        names = self.names.in_row(row.cells)
        # Times recur all through a book, and mean the same at every resource of one sort.
        key = self._key(row.cells), names and (self._sorts.get(names[0]) or names[0] in self._has_times)
        if known := self._read.get(key):
            start, end, buffer, days = known
            return Slot(names[0], start, end, names[1:], buffer), days
        try:
            slot, days = self._slot(row)
        except _RowFaultError:
            return None
        if row.number not in self.without_length:
            self._read[key] = slot.start, slot.end, slot.buffer, days
        return slot, days

    def blocked(self, row: Row) -> Span | None:
        """The time that a row with no patient takes: whole days if it has no time, and with no end, the day's rest."""
        start, end = self._start_and_end(row)
        if start is None:
            return None
        day, minutes = self.day(start), row.get("minutes", parse_minutes)
        if _is_midnight(start) and _is_midnight(end or start) and not (minutes and isinstance(start, datetime)):
            # With times, midnight is where it ends. A date alone is its last day.
            last = self.day(end) - bool(row.text("end_time")) if end else day + (row.get("days", parse_days) or 0)
            return self.clock.midnight(day), self.clock.midnight(max(last, day) + 1)
        if (first := self.instant(row, "start", start)) is None:
            return None
        if end and not isinstance(end, datetime):
            return first, self.clock.midnight(max(end.toordinal(), day) + 1)
        resource = next((self._described.get(name) for name in self.names.in_row(row.cells)), None)
        try:
            span = self._timed(row, resource, start, end, minutes)
        except _RowFaultError:
            return None
        if row.number in self.without_length:
            self.without_length.remove(row.number)
            return first, self.clock.midnight(day + 1)
        return span

    def offset_differs(self, row: Row) -> bool:
        """Whether the row's start is written in local time, but not in that of the hospital's zone."""
        clock = row.get("start_time", parse_times)
        return self._is_foreign(_joined(row.when("start"), clock and clock[0]))

    @property
    def has_foreign_offsets(self) -> bool:
        return any(map(self._is_foreign, self.offsets))

    def _is_foreign(self, when: date | None) -> bool:
        if not isinstance(when, datetime) or not when.utcoffset():
            return False
        return when.utcoffset() != when.astimezone(self._zone).utcoffset()

    def instant(self, row: Row, column: str, when: date | datetime) -> int | None:
        if not isinstance(when, datetime):
            return self.clock.midnight(when.toordinal())
        if when.tzinfo:
            return int(when.timestamp())
        if (instant := self._on_plain_day(when)) is not None:
            return instant
        try:
            return int(in_zone(when, self._zone).timestamp())
        except CellError as error:
            row.fault(column, error.cause, error.remedy)
            return None

    def _on_plain_day(self, when: datetime) -> int | None:
        """The quick way, for a local time with no change of the clocks near it."""
        day = when.toordinal()
        if (midnight := self._plain_days.get(day)) is None:
            if self.clock.midnight(day + 2) - self.clock.midnight(day - 1) != 3 * DAY_SECONDS:
                return None
            midnight = self._plain_days[day] = self.clock.midnight(day)
        return midnight + when.hour * 3600 + when.minute * 60 + when.second

    def day(self, when: date | datetime) -> int:
        """Midnight stands for its own date whatever its offset, as databases write a date that way."""
        if isinstance(when, datetime) and when.tzinfo and not _is_midnight(when):
            return self.clock.day(int(when.timestamp()))
        return when.toordinal()

    def _slot(self, row: Row) -> tuple[Slot, int]:
        table = self._table
        faults = len(table.faults)
        names = self.names.of(row)
        start, end = self._start_and_end(row)
        days = row.get("days", parse_days) if self._has_days else None
        if names is None or start is None or len(table.faults) > faults:
            row.get("minutes", parse_minutes)
            raise _RowFaultError
        name = names[0]
        resource = self._described.get(name)
        timed = self._is_timed(row, name, resource, start, end)
        minutes = row.get("minutes", parse_minutes) if timed else None
        if len(table.faults) > faults:
            raise _RowFaultError
        if not timed:
            return self._day_level(row, names, start, end, days)
        if days:
            raise _refuse(row, "days", "a timed appointment cannot last whole days.", "Remove the days or the time.")
        first, last = self._timed(row, resource, start, end, minutes)
        buffer = round((row.get("buffer_minutes", parse_minutes) or 0) * 60) if self._has_buffers else 0
        return Slot(name, first, last, names[1:], buffer), 0

    def _start_and_end(self, row: Row) -> tuple[date | None, date | None]:
        start, end = row.when("start", required=True), row.when("end") if self._has_ends else None
        if not self._has_time_columns:
            return start, end
        start_time, end_time = row.get("start_time", parse_times) or (None, None)
        start, end_time = _joined(start, start_time), row.get("end_time", parse_time) or end_time
        if end is not None or not end_time:
            return start, _joined(end, end_time)
        end = _joined(start, end_time)
        if isinstance(start, datetime) and isinstance(end, datetime) and _wall(end) < _wall(start):
            end += timedelta(days=1)
            if start.hour <= 12 or _wall(end) - _wall(start) > _LONGEST_NIGHT:
                column = "end_time" if self._table.has("end_time") else "start_time"
                row.fault(column, "it ends before it starts.", "Correct it, or add AM or PM.")
                return None, None
        return start, end

    def _is_timed(self, row: Row, name: str, resource: Resource | None, start: date, end: date | None) -> bool:
        table = self._table
        if resource and resource.slot_minutes is None:
            if not _is_midnight(start) and table.first_time(f"times at {name}"):
                table.notes.append(
                    f"{table.place(row.number)}: {quoted(name)} counts per day, so its times are not used."
                )
            return False
        if isinstance(start, datetime):
            # A database writes a date as midnight. A real midnight has other times beside it, or a length.
            if resource or name in self._has_times or end not in (None, start):
                return True
            return row.get("minutes", parse_minutes) not in (None, 0)
        if not resource and name not in self._has_times and (end is None or _is_midnight(end)):
            return False
        minutes = row.get("minutes", parse_minutes)
        if _may_be_midnight(row, "start") and (isinstance(end, datetime) or minutes or _opens_at_midnight(resource)):
            return True
        if resource or isinstance(end, datetime) or minutes:
            column = "start_time" if table.has("start_time") else "start"
            raise _refuse(row, column, f"there is no time, but {quoted(name)} is booked by the clock.", "Add the time.")
        if table.first_time(f"dates at {name}"):
            table.notes.append(
                f"{table.place(row.number)}: {quoted(name)} has rows with a time and rows without. "
                "Those without count per day, and only change places with each other."
            )
        return False

    def _day_level(
        self, row: Row, names: tuple[str, ...], start: date, end: date | None, days: int | None
    ) -> tuple[Slot, int]:
        day = self.day(start)
        if end is not None:
            between = self.day(end) - day
            if between < 0:
                raise _refuse(row, "end", "it ends before it starts.", "Correct the start or the end.")
            if days is not None and days != between:
                raise _refuse(
                    row, "days", f"it says {days}, but the end is {between} days after the start.", "Correct one."
                )
            days = between
        if row.text("minutes") and self._table.first_time("minutes"):
            place = self._table.place(row.number, "minutes")
            self._table.notes.append(
                f"{place}: not used where the start has no time. For days, pass --column days=HEADER."
            )
        midnight = self.clock.midnight(day)
        return Slot(names[0], midnight, midnight, names[1:]), days or 0

    def _timed(
        self, row: Row, resource: Resource | None, start: date, end: date | None, minutes: float | None
    ) -> tuple[int, int]:
        table = self._table
        end_column = "end_time" if table.has("end_time") else "end"
        first = self.instant(row, "start", start)
        if isinstance(end, datetime) and not end.tzinfo and isinstance(start, datetime) and not row.text("end"):
            end = end.replace(tzinfo=start.tzinfo) if start.tzinfo else end
        if end is not None and not isinstance(end, datetime) and not _may_be_midnight(row, "end"):
            end = None
        if first is None:
            raise _RowFaultError
        last = first if end is None else self._end_instant(row, end_column, end, first)
        if last < first:
            raise _refuse(row, end_column, "it ends before it starts.", "Correct the start or the end.")
        if last > first:
            if minutes and abs(last - first - minutes * 60) >= 60:
                cause = f"it says {minutes:g} minutes, but from start to end is {(last - first) / 60:g}."
                raise _refuse(
                    row, "minutes", cause, "Correct one, or pass --column minutes= to leave this column unread."
                )
            return first, last
        seconds = round((minutes or (resource and resource.slot_minutes) or self._minutes or 0) * 60)
        if not seconds:
            self.without_length.add(row.number)
        return first, first + (seconds or _NO_LENGTH)

    def _end_instant(self, row: Row, column: str, end: date, first: int) -> int:
        if isinstance(end, datetime) and not end.tzinfo:
            if (last := self._on_plain_day(end)) is not None:
                return last
            # Of a repeated time, only one may come after the start.
            readings = {int(end.replace(tzinfo=self._zone, fold=fold).timestamp()) for fold in (0, 1)}
            after = [reading for reading in readings if first < reading < first + DAY_SECONDS]
            if len(after) == 1 and _wall(self.clock.local(after[0])) == end:
                return after[0]
        if (last := self.instant(row, column, end)) is None:
            raise _RowFaultError
        return last

    def _survey(self, rows: Sequence[list[str]]) -> tuple[set[str], list[datetime]]:
        """The resources that have a start other than midnight, and the starts that have an offset."""
        table = self._table
        day_at = table.positions["start"]
        texts_of = itemgetter(day_at, table.positions.get("start_time", day_at))
        timed, offsets = set(), {}
        for day, clock in set(map(texts_of, rows)):
            try:
                has_clock = table.has("start_time") and tidy(clock).lower() not in NO_VALUE
                when = _joined(table.parse_when(tidy(day)), parse_times(tidy(clock))[0] if has_clock else None)
            except CellError:
                continue  # It is reported with its row.
            if isinstance(when, datetime):
                if when.tzinfo:
                    offsets[day, clock] = when
                if not _is_midnight(when):
                    timed.add((day, clock))
        return self.names.first_in(cells for cells in rows if texts_of(cells) in timed), list(offsets.values())

    def _inferred_clock(self) -> Clock:
        zone = zone_agreeing_with(self.offsets)
        name = (
            next(iter(self.offsets)).tzname() if zone and zone.startswith("Etc/") else zone
        )  # Etc/GMT-1 is UTC+01:00.
        how = f"{name}, which fits the times' offsets" if zone else "UTC, since no one zone fits the times' offsets"
        self._table.notes.append(
            f"{self._table.path}: days and local times are those of {how}. --timezone names the hospital's zone."
        )
        return Clock(zone or "UTC")


def _refuse(row: Row, column: str, cause: str, remedy: str) -> _RowFaultError:
    row.fault(column, cause, remedy)
    return _RowFaultError()


def _joined(day: date | None, clock: TimeOfDay | None) -> date | None:
    if day is None or clock is None:
        return day
    return datetime.combine(day, time(), clock[1]) + clock[0]


def _wall(when: datetime) -> datetime:
    return when.replace(tzinfo=None)


def _is_midnight(when: date) -> bool:
    return not isinstance(when, datetime) or not (when.hour or when.minute or when.second)


def _may_be_midnight(row: Row, side: str) -> bool:
    """To a spreadsheet, midnight and no time are the same number."""
    cell = row.cells[row.table.positions[side]]
    return not row.table.has(f"{side}_time") and (isinstance(cell, DateText) or is_serial(tidy(cell)))


def _opens_at_midnight(resource: Resource | None) -> bool:
    return resource is not None and any(a == 0 or b > 1440 for day in resource.hours for a, b in day)
