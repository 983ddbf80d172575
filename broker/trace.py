"""Writes trace.db: every message, in the order in which the broker saw it."""

import os
import sqlite3
from hashlib import blake2b
from pathlib import Path

import msgpack

from sooner.protocols.wire import Frame

VERSION = 1
_BATCH = 2_000
_SCHEMA = f"""
PRAGMA user_version = {VERSION};
CREATE TABLE messages (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, id TEXT NOT NULL, sender TEXT NOT NULL, recipient TEXT NOT NULL,
    conversation TEXT NOT NULL, cause TEXT, kind TEXT NOT NULL, deal TEXT, body BLOB NOT NULL, digest BLOB NOT NULL
);
"""


def digest_of(previous: bytes, time: float, frame: Frame) -> bytes:
    """Each row's digest covers the one before, so that a changed or missing row shows."""
    return blake2b(previous + msgpack.packb((time, *frame)), digest_size=8).digest()


class TraceWriter:
    def __init__(self, path: Path) -> None:
        # The trace is patient data: only its owner may read it.
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        self._db = sqlite3.connect(path)
        self._db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}")
        self._rows: list[tuple[object, ...]] = []
        self._digest = b""

    def record(self, time: float, frame: Frame) -> None:
        self._digest = digest_of(self._digest, time, frame)
        self._rows.append((time, *frame, self._digest))
        if len(self._rows) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        with self._db:
            self._db.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", self._rows)
        self._rows.clear()

    def close(self) -> None:
        self.flush()
        self._db.close()
