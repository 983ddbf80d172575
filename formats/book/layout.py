"""Where a book keeps its times and resources: in one column or in several, under whichever headers."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, tzinfo
from itertools import islice

from sooner.formats.rows.columns import COLUMNS, TERMS
from sooner.formats.tables.headers import header_key, which_one
from sooner.formats.tables.table import Table
from sooner.formats.values.cells import NO_VALUE, CellError, tidy
from sooner.formats.values.dates import is_time_alone, parse_time
from sooner.formats.values.periods import time_range
from sooner.schedule.errors import InputError

TimeOfDay = tuple[timedelta, tzinfo | None]

_BY_NAME = {column.name: column for column in COLUMNS}


@dataclass
class Echoes:
    """Columns that only repeat the date or the time of `start` or `end`. They must follow a move, or they would lie."""

    dates: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)


@dataclass
class Layout:
    """What was made of a table's columns, beyond the one position that the table keeps for each of ours."""

    echoes: dict[str, Echoes] = field(default_factory=dict)
    resources: list[int] = field(default_factory=list)
    """The columns that name what an appointment needs."""
    followers: list[int] = field(default_factory=list)
    """Columns that the first of those settles, such as a room's name or site. They follow a move to another room."""
    units: list[int] = field(default_factory=list)
    """Columns that say where a resource is at the time, such as the site at which a doctor works that day."""
    personal: dict[str, int] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)
    """What a column that is not read looks like."""
    ignored: set[int] = field(default_factory=set)

    @property
    def repeating(self) -> set[int]:
        return {*self.followers, *(at for echoes in self.echoes.values() for at in (*echoes.dates, *echoes.times))}


def settle_times(table: Table, chosen: Collection[str]) -> dict[str, Echoes]:
    """Leave `start` and `end` in the table only where they hold dates, and `start_time` and `end_time` for times.

    Headers cannot tell this: "Start" may hold 09:30, and "Start time" a date as well.
    """
    for name, others in table.passed_over.items():
        # A documented column keeps its meaning beside any other.
        if name not in ("patient", "resource", "start", "end", "minutes", "appointment", "status", *TERMS):
            _ask(table, name, [table.positions[name], *others])
    return {side: _settle(table, side, chosen) for side in ("start", "end")}


def parse_times(text: str) -> tuple[TimeOfDay, TimeOfDay | None]:
    """A cell of the start time's column, which may hold the end as well: `09:00-09:30`."""
    try:
        return parse_time(text), None
    except CellError:
        if both := time_range(text):
            return parse_time(both[0]), parse_time(both[1])
        raise


def is_clock(text: str) -> bool:
    return is_time_alone(text) or (len(text) < 30 and not text[:5].count("/") and time_range(text) is not None)


def _ask(table: Table, name: str, positions: list[int]) -> None:
    raise InputError(which_one(str(table.path), _BY_NAME[name], [table.headers[at] for at in positions]))


def _settle(table: Table, side: str, chosen: Collection[str]) -> Echoes:
    names = [name for name in (side, f"{side}_date", f"{side}_time") if table.has(name)]
    found = {name: table.positions[name] for name in sorted(names, key=lambda name: name not in chosen)}
    samples = {at: _sample(table, at) for at in found.values()}
    filled = [at for at in found.values() if samples[at]] or list(found.values())[:1]
    clocks = [at for at in filled if sum(map(is_clock, samples[at])) * 2 > len(samples[at])]
    days = [at for at in filled if at not in clocks]
    certain = {at for name, at in found.items() if name in chosen or header_key(table.headers[at]) == side}
    # Beside a date column, a time column is one whatever it holds, so that its faults are told as those of times.
    has_time = {at: any(_has_time(table, text) for text in samples[at]) for at in days}
    at = found.get(f"{side}_time", -1)
    if len(days) > 1 and at in days and not has_time[at] and (at in certain or not certain.intersection(days)):
        days.remove(at)
        clocks.append(at)
    days.sort(key=lambda at: (not has_time[at], at not in certain))
    sure = [at for at in days if at in certain]
    if sure and days[0] not in sure and not same_days(table, days[0], sure[0]):
        days = sure
    echoes = Echoes()
    for at in days[1:]:
        if same_days(table, days[0], at):
            echoes.dates.append(at)
        elif days[0] not in certain:
            _ask(table, side, days)
    if days and has_time[days[0]]:
        echoes.times = [at for at in clocks if same_times(table, days[0], at)]
        if days[0] not in certain and echoes.times != clocks:
            _ask(table, side, [days[0], *clocks])
        clocks = []
    if len(clocks) > 1 and clocks[0] not in certain:
        _ask(table, f"{side}_time", clocks)
    for name in names:
        del table.positions[name]
    table.positions |= {name: at[0] for name, at in ((side, days), (f"{side}_time", clocks)) if at}
    return echoes


def _sample(table: Table, at: int) -> list[str]:
    texts = (tidy(cells[at]) for cells in table.rows)
    return list(islice((text for text in texts if text.lower() not in NO_VALUE), 200))


def _when(table: Table, text: str) -> date | datetime | None:
    try:
        return table.parse_when(tidy(text))
    except CellError:
        return None


def _has_time(table: Table, text: str) -> bool:
    if is_clock(text):
        return False
    when = _when(table, text)
    return (
        (when.hour, when.minute) != (0, 0)
        if isinstance(when, datetime)
        else when is None and ":" in text and " " in text
    )


def same_days(table: Table, one: int, other: int) -> bool:
    pairs = ((_when(table, a), _when(table, b)) for a, b in {(cells[one], cells[other]) for cells in table.rows})
    return {a.toordinal() == b.toordinal() for a, b in pairs if a and b} == {True}


def same_times(table: Table, whole: int, clock: int) -> bool:
    for text, time in {(cells[whole], tidy(cells[clock])) for cells in table.rows}:
        when = _when(table, text) if is_time_alone(time) else None
        if isinstance(when, datetime) and parse_time(time)[0].seconds // 60 != when.hour * 60 + when.minute:
            return False
    return True
