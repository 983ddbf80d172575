"""Reads a trace, while it is written or after, a page of rows at a time."""

import heapq
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import msgpack

from sooner.broker.traces.storing.layout import ChainEnds, not_a_trace, read_ends, refuse_other_formats
from sooner.protocols.message import CHAIR, Body, patient_address, resource_address
from sooner.protocols.notes import CalendarNote
from sooner.protocols.wire import WireError, body_of
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError

B = TypeVar("B", bound=Body)

COLUMNS = "seq, time, id, sender, recipient, conversation, cause, kind, deal, body"
_PLACES = ("trace.db", "broker/trace.db")
_PAGE = 256
_POLL_SECONDS = 0.2
_MANY = 20_000
_CLIENTS = ("operator", "desk")
"""Each client has an address of its own, which nobody knows by heart."""


class Row(NamedTuple):
    """A message as the broker recorded it. The broker reads no bodies, so one may be anything."""

    seq: int
    time: float
    id: str
    sender: str
    recipient: str
    conversation: str
    cause: str | None
    kind: str
    deal: str | None
    packed: bytes

    def fields(self) -> dict[str, Any]:
        """The body as plain data, even of a kind that this version does not know. Empty if it cannot be read."""
        try:
            fields = msgpack.unpackb(self.packed)
        except (ValueError, TypeError, msgpack.UnpackException):
            return {}
        return fields if isinstance(fields, dict) else {}

    def body(self, kind: type[B]) -> B | None:
        """The body, if it is a well-formed one of this kind."""
        if self.kind == kind.kind:
            with suppress(WireError):
                if isinstance(body := body_of(self.kind, self.packed), kind):
                    return body
        return None


@dataclass(frozen=True)
class Filter:
    """A row passes if it meets every part that is given, and of several agents or kinds any one."""

    agents: Sequence[str] = ()
    """Addresses, names without the role, or `operator` or `desk` for every client of that role."""
    kinds: Sequence[str] = ()
    """Kinds, or families such as `deal`."""
    deal: str | None = None
    conversation: str | None = None
    since: float | None = None
    until: float | None = None
    """The first instant that is left out."""


def find_trace(place: Path) -> Path:
    """The trace.db that a file, a result folder or a site stands for."""
    if place.is_file():
        return place
    if found := next((place / name for name in _PLACES if (place / name).is_file()), None):
        return found
    if place.is_dir():
        remedy = "Give the folder that `sooner improve` wrote, or a site on the host where its broker has run."
        raise InputError(Fault(str(place), "this folder holds no trace.db.", remedy))
    raise InputError(Fault(str(place), "there is no such file or folder.", not_a_trace(place).remedy))


@contextmanager
def open_trace(place: Path) -> Iterator["Trace"]:
    path = find_trace(place)
    try:
        trace = Trace(path)
        try:
            yield trace
        finally:
            trace.db.close()
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_NOTADB":
            raise InputError(not_a_trace(path)) from None
        raise DamagedError(
            Fault(str(path), f"the trace cannot be read: {error}.", "Use a copy from a backup.")
        ) from None


class DamagedError(InputError):
    """It is a trace, but not as it was written."""


class Trace:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.db = _connect(path)
        self._clock: Clock | None = None
        try:
            refuse_other_formats(self.db, path)
        except BaseException:
            self.db.close()
            raise

    @property
    def chain_ends(self) -> ChainEnds:
        return read_ends(self.db) or ChainEnds()

    @cached_property
    def of_run(self) -> bool:
        """Whether it is of a run over a book, which a chair leads and ends, and not of a site."""
        return not self.chain_ends.live and self.first("sender = ?", CHAIR) is not None

    @property
    def ends(self) -> tuple[int, int]:
        """The first and the last `seq`."""
        first, last = self.db.execute(
            "SELECT (SELECT min(seq) FROM messages), (SELECT max(seq) FROM messages)"
        ).fetchone()
        return first or 1, last or 0

    @property
    def incomplete(self) -> bool:
        """Whether a run broke off, or rows or the seal are gone. It reads no digest, so it misses a changed row."""
        if (ends := read_ends(self.db)) is None:
            return True
        if ends.live:
            return False
        return not ends.closed or self.db.execute("SELECT count(*) FROM messages").fetchone()[0] != ends.last

    @property
    def clock(self) -> Clock:
        """The hospital's zone, which calendar notes carry. UTC until there is one."""
        if self._clock is None:
            for note in *self.saved_calendars(1), *self.select("kind = ? ORDER BY seq DESC LIMIT 1", CalendarNote.kind):
                with suppress(KeyError, ValueError, TypeError, OSError):
                    self._clock = Clock(ZoneInfo(note.fields()["zone"]).key)
        return self._clock or Clock()

    def saved_calendars(self, most: int = -1) -> list[Row]:
        """The last calendar note of each resource among the rows that were trimmed."""
        saved = self.db.execute("SELECT sender, body FROM calendars LIMIT ?", (most,))
        return [Row(0, 0, "", sender, "", "", None, CalendarNote.kind, None, body) for sender, body in saved]

    def select(self, where: str, *values: object) -> Iterator[Row]:
        for fields in self.db.execute(f"SELECT {COLUMNS} FROM messages WHERE {where}", values):
            yield self._row(fields)

    def first(self, where: str, *values: object) -> Row | None:
        return next(self.select(f"{where} LIMIT 1", *values), None)

    def cause_of(self, row: Row) -> Row | None:
        return self.first("id = ? AND seq < ? ORDER BY seq", row.cause, row.seq) if row.cause else None

    def effects_of(self, row: Row, most: int = 50) -> list[Row]:
        """Only its recipient can have acted on a message, and will have soon after."""
        soon = f"SELECT seq FROM messages WHERE sender = ? AND seq > ? ORDER BY seq LIMIT {_MANY}"
        return list(
            self.select(f"seq IN ({soon}) AND cause = ? ORDER BY seq LIMIT ?", row.recipient, row.seq, row.id, most)
        )

    def distinct(self, column: str, prefix: str = "") -> Iterator[str]:
        """A column's values, in order. It hops through the index, so a million rows of few kinds cost a few steps."""
        if not self.db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (f"by_{column}",)).fetchone():
            values = self.db.execute(f"SELECT DISTINCT {column} FROM messages ORDER BY 1").fetchall()
            yield from (value for (value,) in values if isinstance(value, str) and value.startswith(prefix))
            return
        after = f"SELECT min({column}) FROM messages WHERE {column}"
        (value,) = self.db.execute(f"{after} >= ?", (prefix,)).fetchone()
        while isinstance(value, str) and value.startswith(prefix):
            yield value
            (value,) = self.db.execute(f"{after} > ?", (value,)).fetchone()

    def agents(self) -> list[str]:
        return sorted({*self.distinct("sender"), *self.distinct("recipient")})

    def rows(self, wanted: Filter, after: int = 0, before: int | None = None, backwards: bool = False) -> Iterator[Row]:
        """The matching rows between two `seq`. No query stays open, so a slow reader never holds up a site's writer."""
        first, last = self.ends
        first, last = max(first, after + 1), last if before is None else min(last, before - 1)
        tests: list[tuple[str, Sequence[object]]] = [
            (f"+time {sign} ?", [at]) for sign, at in ((">=", wanted.since), ("<", wanted.until)) if at is not None
        ]
        if tests and last - first > _MANY:
            first, last = self._narrowed(wanted, first, last)
        choices = self._choices(wanted)
        if roles := [f"{agent}:*" for agent in wanted.agents if agent in _CLIENTS]:
            agents = choices.pop()
            clients = "".join(" OR +sender GLOB ? OR +recipient GLOB ?" for _ in roles)
            values = [*(value for _, value in agents), *(role for role in roles for _ in range(2))]
            tests.append((f"({_any_of(agents)}{clients})", values))
        # Each of the rarest part's values is read through its own index, which yields it in order with no sorting.
        rarest = min(choices, key=self._count) if len(choices) > 1 else next(iter(choices), None)
        for choice in choices:
            if choice is not rarest:
                tests.append((_any_of(choice), [value for _, value in choice]))
        leads = [[]] if rarest is None else [[(f"{column} = ?", [value])] for column, value in rarest]
        branches = [self._pages([*lead, *tests], first, last, backwards) for lead in leads]
        merged = heapq.merge(*branches, key=lambda row: row.seq, reverse=backwards)
        return (next(twins) for _, twins in groupby(merged, key=lambda row: row.seq))

    def last_rows(self, wanted: Filter, count: int, before: int | None = None) -> list[Row]:
        return list(islice(self.rows(wanted, before=before, backwards=True), count))[::-1]

    def _choices(self, wanted: Filter) -> list[list[tuple[str, str]]]:
        """For each part of the filter, the columns and values of which a row must have one. Agents come last."""
        choices = []
        for column, value in ("deal", wanted.deal), ("conversation", wanted.conversation):
            if value is not None:
                choices.append([(column, value)])
        if wanted.kinds:
            kinds = {kind for family in wanted.kinds for kind in (family, *self.distinct("kind", f"{family}."))}
            choices.append([("kind", kind) for kind in sorted(kinds)])
        if wanted.agents:
            addresses = [
                address
                for agent in wanted.agents
                for address in (agent, patient_address(agent), resource_address(agent))
            ]
            choices.append([(column, address) for column in ("sender", "recipient") for address in addresses])
        return choices

    def _count(self, choice: list[tuple[str, str]]) -> int:
        capped = "SELECT count(*) FROM (SELECT 1 FROM messages WHERE {} = ? LIMIT ?)"
        return sum(self.db.execute(capped.format(column), (value, _MANY)).fetchone()[0] for column, value in choice)

    def _narrowed(self, wanted: Filter, first: int, last: int) -> tuple[int, int]:
        """A clock can be set back, so these ends only bound the search: each row's time is still tested."""
        times = (-1e18 if wanted.since is None else wanted.since, 1e18 if wanted.until is None else wanted.until)
        ends = "SELECT min(seq), max(seq) FROM messages WHERE time >= ? AND time < ?"
        low, high = self.db.execute(ends, times).fetchone()
        return max(first, low or 1), min(last, high or 0)

    def _pages(
        self, tests: Sequence[tuple[str, Sequence[object]]], first: int, last: int, backwards: bool
    ) -> Iterator[Row]:
        where = " AND ".join([*(test for test, _ in tests), "seq BETWEEN ? AND ?"])
        query = f"{where} ORDER BY seq {'DESC' if backwards else ''} LIMIT {_PAGE}"
        values = [value for _, some in tests for value in some]
        while page := list(self.select(query, *values, first, last)):
            yield from page
            if len(page) < _PAGE:
                return
            first, last = (first, page[-1].seq - 1) if backwards else (page[-1].seq + 1, last)

    def _row(self, fields: tuple[Any, ...]) -> Row:
        if not well_formed(fields):
            cause = f"row {fields[0]:,} is not as sooner wrote it."
            raise DamagedError(Fault(str(self.path), cause, "Run `sooner trace check`, and use a copy from a backup."))
        return Row._make(fields)


def well_formed(fields: tuple[Any, ...]) -> bool:
    """SQLite lets any column hold any type."""
    _, at, id, sender, recipient, conversation, cause, kind, deal, body = fields[:10]
    texts = type(id) is type(sender) is type(recipient) is type(conversation) is type(kind) is str
    return texts and type(at) is float and type(body) is bytes and type(cause or "") is type(deal or "") is str


def follow(place: Path, wanted: Filter, after: int) -> Iterator[tuple[Trace, Iterator[Row]]]:
    """Each batch of new rows. It ends with a run's trace, and never with a site's, whose broker may come back."""
    path = find_trace(place)
    while True:
        with open_trace(path) as trace:
            file = _identity(path)
            while _identity(path) in (file, None):
                ends, last = trace.chain_ends, trace.ends[1]
                if last > after:
                    yield trace, trace.rows(wanted, after, last + 1)
                    after = last
                if not ends.live:
                    return
                time.sleep(_POLL_SECONDS)
        after = 0  # the broker has begun a new file
        time.sleep(1)


def _identity(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _any_of(choice: list[tuple[str, str]]) -> str:
    """The plus keeps SQLite from taking this column's index."""
    columns = ((column, len(list(values))) for column, values in groupby(choice, key=lambda pair: pair[0]))
    return "(" + " OR ".join(f"+{column} IN ({', '.join('?' * count)})" for column, count in columns) + ")"


def _connect(path: Path) -> sqlite3.Connection:
    path.open("rb").close()  # for the system's own words on a file that may not be read
    address = f"{path.absolute().as_uri()}?mode=ro"
    db = sqlite3.connect(address, uri=True, isolation_level=None)
    try:
        db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        db.close()
        if not isinstance(error, sqlite3.OperationalError) or Path(f"{path}-wal").exists():
            raise
        # A site's trace in a folder that cannot be written, such as an archive: there is no room for side files.
        db = sqlite3.connect(f"{address}&immutable=1", uri=True, isolation_level=None)
    return db
