"""Writes trace.db: every message, in the order in which the broker saw it.

Each row's digest covers the one before it, so that an audit can tell whether the record has been changed.
"""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path
from time import monotonic

import msgpack

from sooner.broker.logs import warn
from sooner.broker.traces.storing.layout import (
    GAP,
    INDEXES,
    TABLES,
    VERSION,
    ChainEnds,
    calendars_digest,
    digest_of,
    read_ends,
    refuse_other_formats,
)
from sooner.protocols.message import BROKER, TRACE
from sooner.protocols.notes import CalendarNote
from sooner.protocols.wire import Frame

_BATCH = 2_000
_MOST_WAITING_BYTES = 32 << 20
"""While the file cannot be written, this much waits in memory. The rest is counted and let go."""
_ROW_BYTES = 500
_RETRY_SECONDS = 1.0

_Entry = tuple[float, Frame]


class TraceWriter:
    """For one run. The file is new, is indexed when it is closed, and is the same for the same messages."""

    def __init__(self, path: Path, *, simulated: bool = False) -> None:
        _create(path, os.O_EXCL)
        self._db = sqlite3.connect(path)
        self._db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {TABLES}")
        self._ends = ChainEnds(simulated=int(simulated))
        self._waiting: list[_Entry] = []
        self.flush()

    def record(self, time: float, frame: Frame) -> None:
        self._waiting.append((time, frame))
        if len(self._waiting) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        with self._db:
            self._ends = _append(self._db, self._ends, self._waiting)
            self._ends.store(self._db)
        self._waiting.clear()

    def close(self) -> None:
        self._ends = self._ends._replace(closed=1)
        self.flush()
        self._db.executescript(INDEXES)
        self._db.close()


class LiveTraceWriter:
    """For a site. It carries on after a crash, keeps to a size, and never lets a failing disk stop the routing.

    What has been flushed survives the death of the process. Whatever may be missing is marked by a gap row.
    """

    def __init__(self, path: Path, megabytes: float) -> None:
        self.path = path
        self.trouble: str | None = None
        """Why the trace cannot be written just now."""
        self._most_bytes = int(megabytes * (1 << 20))
        self._db: sqlite3.Connection | None = None
        self._ends = ChainEnds(live=1)
        self._crashed = False
        self._waiting: list[_Entry] = []
        self._waiting_bytes = 0
        self._lost = 0
        self._lost_at = 0.0
        self._retry_at = 0.0
        self._paused = False
        self._inode = 0
        self._try_to_write()

    def record(self, time: float, frame: Frame) -> None:
        if (self.trouble or self._paused) and (self._lost or self._waiting_bytes > _MOST_WAITING_BYTES):
            self._lost, self._lost_at = self._lost + 1, time
        else:
            self._waiting.append((time, frame))
            self._waiting_bytes += len(frame.body) + _ROW_BYTES
        if len(self._waiting) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        if self._waiting and not self._paused and monotonic() >= self._retry_at:
            self._try_to_write()

    def last_time(self) -> float | None:
        with suppress(sqlite3.Error):
            if self._db and (row := self._db.execute("SELECT time FROM messages ORDER BY seq DESC").fetchone()):
                return float(row[0])
        return None

    def pause(self) -> None:
        """Another connection may now change the file. What is recorded meanwhile waits in memory for `resume`."""
        self._try_to_write()
        self._let_go()
        self._paused = True

    def resume(self) -> None:
        self._try_to_write()
        self._paused = False

    def close(self) -> None:
        self._try_to_write(closed=1)
        self._let_go()

    def _let_go(self) -> None:
        if self._db:
            with suppress(sqlite3.Error):
                self._db.close()
        self._db = None

    def _try_to_write(self, closed: int = 0) -> None:
        try:
            if self._db and not (self.path.exists() and self.path.stat().st_ino == self._inode):
                warn("the trace was removed, so a new one begins", role=BROKER)
                self._let_go()
                self._crashed = True
                for suffix in "-wal", "-shm":
                    Path(f"{self.path}{suffix}").unlink(missing_ok=True)
            self._write(self._db or self._open(), closed)
        except (sqlite3.Error, OSError) as error:
            if not self.trouble:
                warn("trace not written, routing goes on", role=BROKER, error=str(error))
            self.trouble, self._retry_at = str(error), monotonic() + _RETRY_SECONDS
            if type(error) is sqlite3.DatabaseError:
                self._set_aside()
            return
        if self.trouble:
            warn("trace written again", role=BROKER, lost=str(self._lost))
        self.trouble, self._waiting_bytes, self._lost = None, 0, 0
        self._waiting.clear()

    def _write(self, db: sqlite3.Connection, closed: int) -> None:
        entries = list(self._waiting)
        if self._crashed and entries:
            entries.insert(0, _gap(entries[0][0], self._ends.last + 1, "restart", None))
        if self._lost:
            entries.append(_gap(self._lost_at, self._ends.last + len(entries) + 1, "disk", self._lost))
        still_unmarked = self._crashed and not entries
        with db:
            ends = self._trim(db, _append(db, self._ends, entries), len(entries))
            ends = ends._replace(closed=0 if still_unmarked else closed)
            ends.store(db)
        self._ends, self._crashed = ends, still_unmarked

    def _open(self) -> sqlite3.Connection:
        _create(self.path)
        db = sqlite3.connect(self.path, timeout=0.1)
        try:
            new = not db.execute("SELECT 1 FROM sqlite_master").fetchone()
            if not new:
                refuse_other_formats(db, self.path)
            db.executescript(
                "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "PRAGMA secure_delete = FAST; PRAGMA journal_size_limit = 4194304;"
                f"PRAGMA user_version = {VERSION};"
            )
            if new:
                db.executescript(f"BEGIN; {TABLES} {INDEXES}")
                ChainEnds(live=1, closed=1).store(db)
                db.commit()
            ends = read_ends(db)
            if ends is None or db.execute("SELECT 1 FROM messages WHERE seq > ?", (ends.last,)).fetchone():
                raise sqlite3.DatabaseError("the ends of the chain are wrong")
        except BaseException:
            db.close()
            raise
        self._db, self._ends, self._crashed = (
            db,
            ends._replace(live=1),
            self._crashed or not (ends.closed or self._paused),
        )
        self._inode = self.path.stat().st_ino
        return db

    def _set_aside(self) -> None:
        """A damaged file is evidence, so it is kept, and a new one begins with a gap."""
        with suppress(sqlite3.Error, OSError):
            self._let_go()
            self._crashed = True
            number = 1
            while (aside := self.path.with_name(f"{self.path.stem}-damaged-{number}.db")).exists():
                number += 1
            for suffix in "-wal", "-shm", "":
                with suppress(FileNotFoundError):
                    os.replace(f"{self.path}{suffix}", f"{aside}{suffix}")
            self._retry_at = 0
            warn("damaged trace set aside", role=BROKER, file=aside.name)

    def _trim(self, db: sqlite3.Connection, ends: ChainEnds, added: int) -> ChainEnds:
        """A little at a time, so that routing never waits long."""
        pages, free, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
        )
        used, rows = (pages - free) * size, ends.last - ends.trimmed
        if used > self._most_bytes * 0.95 and rows > 1:
            excess = int(rows * (1 - self._most_bytes * 0.94 / used)) + 1
            ends = _drop_through(db, ends, ends.trimmed + min(excess, added + _BATCH, rows - 1))
        for _ in range(min(free, pages - self._most_bytes // size, 1_000)):
            db.execute("PRAGMA incremental_vacuum(1)").fetchall()
        return ends


def _create(path: Path, flags: int = 0) -> None:
    # The trace is patient data: only its owner may read it. SQLite gives its side files the same mode.
    os.close(os.open(path, os.O_CREAT | os.O_WRONLY | flags, 0o600))


def _append(db: sqlite3.Connection, ends: ChainEnds, entries: list[_Entry]) -> ChainEnds:
    rows, last, head = [], ends.last, ends.head
    for time, frame in entries:
        last += 1
        fields = (last, float(time), *frame)
        head = digest_of(head, fields)
        rows.append((*fields, head))
    db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
    return ends._replace(last=last, head=head)


def _drop_through(db: sqlite3.Connection, ends: ChainEnds, last: int) -> ChainEnds:
    """The audit still needs to know what each resource can take, so its last calendar note is saved."""
    saved = db.execute(
        "REPLACE INTO calendars SELECT sender, body FROM messages WHERE kind = ? AND seq <= ? ORDER BY seq",
        (CalendarNote.kind, last),
    )
    calendars = calendars_digest(db) if saved.rowcount else ends.calendars
    anchor = db.execute("SELECT digest FROM messages WHERE seq = ?", (last,)).fetchone()
    if anchor is None:
        raise sqlite3.DatabaseError("a row is missing")
    db.execute("DELETE FROM messages WHERE seq <= ?", (last,))
    return ends._replace(trimmed=last, anchor=anchor[0], calendars=calendars)


def _gap(time: float, seq: int, why: str, lost: int | None) -> _Entry:
    id = f"gap-{seq}"
    return time, Frame(id, BROKER, TRACE, id, None, GAP, None, msgpack.packb({"why": why, "lost": lost}))
