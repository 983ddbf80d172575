"""trace.db as it lies on disk.

`messages` has a row for each message, in the broker's order and counted from 1. `time` is in seconds since 1970, and
`body` is msgpack, as on the wire. A row's digest covers the digest before it (nothing, for row 1) and the msgpack array
of its other columns in order. The table `seal` is one `ChainEnds`, written in the same transaction as the rows.
`calendars` keeps each resource's last `note.calendar` among the trimmed rows, chained the same way in order of sender.

Messages to the address `trace` go no further: `note.calendar` is a resource's whole calendar, `note.plans` a patient's
appointments, and `trace.gap` the broker's own mark, with `why` (`restart` or `disk`) and `lost` (a count, or null).
"""

import sqlite3
from collections.abc import Iterable
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

import msgpack

from sooner.schedule.errors import Fault, InputError

VERSION = 2
"""Version 2 has the tables of version 1, and bodies as in version 2 of the wire."""
APPLICATION_ID = int.from_bytes(b"sntr")
GAP = "trace.gap"
"""The kind of row with which the broker says that messages may have passed unrecorded."""

TABLES = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE messages (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, id TEXT NOT NULL, sender TEXT NOT NULL, recipient TEXT NOT NULL,
    conversation TEXT NOT NULL, cause TEXT, kind TEXT NOT NULL, deal TEXT, body BLOB NOT NULL, digest BLOB NOT NULL
);
CREATE TABLE calendars (sender TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE seal (
    live INTEGER NOT NULL, simulated INTEGER NOT NULL, closed INTEGER NOT NULL, trimmed INTEGER NOT NULL,
    anchor BLOB NOT NULL, calendars BLOB NOT NULL, last INTEGER NOT NULL, head BLOB NOT NULL, digest BLOB NOT NULL
);
"""
INDEXES = "".join(
    f"CREATE INDEX by_{column} ON messages ({column}){' WHERE deal IS NOT NULL' if column == 'deal' else ''};"
    for column in ("time", "id", "sender", "recipient", "conversation", "kind", "deal")
)


def digest_of(previous: bytes, fields: Iterable[object]) -> bytes:
    """Each row's digest covers the one before, so that a changed, added or missing row shows."""
    return blake2b(previous + msgpack.packb(fields), digest_size=16).digest()


class ChainEnds(NamedTuple):
    """Where the chain of digests begins and ends. Without it, rows could be cut from either end unseen."""

    live: int = 0
    simulated: int = 0
    """Its times are virtual."""
    closed: int = 0
    """The writer stopped in good order."""
    trimmed: int = 0
    """How many of the oldest rows the size limit has taken."""
    anchor: bytes = b""
    """The digest of the last of those."""
    calendars: bytes = b""
    """The digest of the calendar notes that were saved from among them."""
    last: int = 0
    head: bytes = b""
    """The digest of row `last`."""

    @property
    def digest(self) -> bytes:
        return digest_of(b"", self)

    def store(self, db: sqlite3.Connection) -> None:
        db.execute("DELETE FROM seal")
        db.execute("INSERT INTO seal VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*self, self.digest))


def read_ends(db: sqlite3.Connection) -> ChainEnds | None:
    """None if it is missing or was changed."""
    rows = db.execute("SELECT * FROM seal LIMIT 2").fetchall()
    if len(rows) != 1 or [type(value) for value in rows[0][:-1]] != [type(value) for value in ChainEnds()]:
        return None
    ends = ChainEnds._make(rows[0][:-1])
    return ends if ends.digest == rows[0][-1] else None


def calendars_digest(db: sqlite3.Connection) -> bytes:
    digest = b""
    for row in db.execute("SELECT sender, body FROM calendars ORDER BY sender"):
        digest = digest_of(digest, row)
    return digest


def refuse_other_formats(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(not_a_trace(path))
    if not 1 <= (version := db.execute("PRAGMA user_version").fetchone()[0]) <= VERSION:
        cause = f"this trace has format version {version}, and this sooner knows version {VERSION}."
        raise InputError(Fault(str(path), cause, "Upgrade sooner."))


def not_a_trace(path: Path) -> Fault:
    return Fault(str(path), "this is not a trace.", "Give a trace.db, a result folder or a site.")
