"""One agent's SQLite file: rows of plain data, by table and key.

SQLite goes on writing to a file that has been deleted, and says nothing when another process has written. Either would
let an agent confirm what is not on the disk, so each write checks for both.
"""

import errno
import os
import sqlite3
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

import msgpack

from sooner.broker.site.files import sync, write_private
from sooner.schedule.errors import Fault, SoonerError

VERSION = 2
"""Version 2 has the schema of version 1, and rows that its reader would misread. The first write marks a file so."""
_APPLICATION = int.from_bytes(b"soon")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
CREATE TABLE rows (
    seq INTEGER PRIMARY KEY, name TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, crc INTEGER NOT NULL,
    UNIQUE (name, key)
);
"""
# An update keeps its row's place, so a table comes back in the order that it had in memory.
_WRITE = (
    "INSERT INTO rows VALUES (NULL, ?, ?, ?, ?) "
    "ON CONFLICT (name, key) DO UPDATE SET value = excluded.value, crc = excluded.crc"
)

Rows = Mapping[tuple[str, str], object]
"""Plain data by (table, key). None deletes."""
Saved = dict[str, dict[str, object]]

OWN = "store"
"""The table of what is kept about the file itself, which no agent sees."""
ADDRESS = OWN, "address"

_RESTORE = "Stop the daemon, and run `sooner restore` with a backup, or with --rebuild if there is none."


class StoreError(SoonerError):
    def __init__(self, path: Path | str, cause: str, remedy: str) -> None:
        super().__init__(path, cause, remedy)  # from which another process makes it again

    def __str__(self) -> str:
        return str(Fault(*map(str, self.args)))


class DamagedError(StoreError):
    def __init__(self, path: Path, cause: str = "this database is damaged.", remedy: str = _RESTORE) -> None:
        super().__init__(path, cause, remedy)


class MissingError(DamagedError):
    def __init__(self, path: Path, cause: str = "this database is missing.", remedy: str = _RESTORE) -> None:
        super().__init__(path, cause, remedy)


class ChangedError(StoreError):
    """Whoever has the rows in memory must read them again."""

    def __init__(self, path: Path, cause: str = "another process has changed it.", remedy: str = "Try again.") -> None:
        super().__init__(path, cause, remedy)


class Database:
    def __init__(self, path: Path, wait_seconds: float = 5) -> None:
        """It waits so long for another writer."""
        self.path = path
        with _explained(path):
            if not path.exists():
                raise MissingError(path)
            self._files = str(path), f"{path}-wal"
            inode = _inode_of(self._files[0])
            self._db = sqlite3.connect(_uri_of(path), wait_seconds, isolation_level=None, uri=True)
            try:
                self._version = self._checked_version()
                self._db.execute("PRAGMA synchronous = FULL")
                self._inodes = inode, _inode_of(self._files[1])
                self._seen = self._data_version()
            except BaseException:
                self._db.close()
                raise

    @classmethod
    def create(cls, path: Path) -> "Database":
        with _explained(path):
            # A log that outlived its database would be played into this one.
            for log in logs_of(path):
                log.unlink(missing_ok=True)
            write_private(path, empty_file())
        return cls(path)

    def read(self) -> Saved:
        saved: Saved = defaultdict(dict)
        with _explained(self.path):
            self._seen = self._data_version()
            if self._db.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
                raise DamagedError(self.path)
            for name, key, value, crc in self._db.execute("SELECT name, key, value, crc FROM rows ORDER BY seq"):
                if not isinstance(value, bytes) or crc != _crc(name, key, value):
                    raise DamagedError(self.path)
                saved[name][key] = msgpack.unpackb(value)
        return dict(saved)

    def write(self, rows: Rows) -> None:
        """All of the rows are on the disk when this returns, or else none is."""
        gone = [place for place, row in rows.items() if row is None]
        packed = [(*place, msgpack.packb(row)) for place, row in rows.items() if row is not None]
        with _explained(self.path), self._db:
            self.lock()
            self.check()
            if self._version < VERSION:
                self._db.execute(f"PRAGMA user_version = {VERSION}")
            if gone:
                self._db.executemany("DELETE FROM rows WHERE name = ? AND key = ?", gone)
            self._db.executemany(_WRITE, [(*row, _crc(*row)) for row in packed])
        self._version = VERSION
        self._check_files()

    def lock(self) -> None:
        """Keep other writers out until the next `write`, or `close`."""
        with _explained(self.path):
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")

    def changed(self) -> bool:
        """Whether another process has written since this one last read."""
        with _explained(self.path):
            return self._data_version() != self._seen

    def check(self) -> None:
        self._check_files()
        if self.changed():
            raise ChangedError(self.path)

    def purge(self) -> None:
        """Deleted rows linger in free pages and in the log, until this."""
        with _explained(self.path):
            self._db.execute("PRAGMA temp_store = MEMORY")
            self._db.execute("VACUUM")
            if self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise StoreError(self.path, "another process is reading it, so its log stays.", "Close that process.")

    def copy_to(self, path: Path) -> None:
        """A copy as of one instant, even while the agent is writing."""
        with _explained(path):
            write_private(path, b"")
            with closing(sqlite3.connect(path)) as copy:
                self._db.backup(copy)
            sync(path)

    def close(self) -> None:
        self._db.close()

    def _data_version(self) -> object:
        return self._db.execute("PRAGMA data_version").fetchone()

    def _check_files(self) -> None:
        if (inodes := tuple(map(_inode_of, self._files))) != self._inodes:
            # What the log holds goes to its own database, and cannot be played into another that is put here.
            with suppress(sqlite3.Error):
                self._db.rollback()
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            raise MissingError(self.path) if inodes[0] is None else ChangedError(self.path)

    def _checked_version(self) -> int:
        if self._db.execute("PRAGMA application_id").fetchone() != (_APPLICATION,):
            raise DamagedError(self.path)
        [version] = self._db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            cause = f"this is a version {version} database, and this sooner reads version {VERSION}."
            raise StoreError(self.path, cause, "Upgrade sooner.")
        return int(version)


def read_whole(path: Path) -> Saved:
    with closing(Database(path)) as database:
        return database.read()


def logs_of(path: Path) -> tuple[Path, Path]:
    return Path(f"{path}-wal"), Path(f"{path}-shm")


def flat(saved: Saved) -> dict[tuple[str, str], object]:
    return {(name, key): row for name, rows in saved.items() for key, row in rows.items()}


def _inode_of(path: str) -> int | None:
    try:
        return os.stat(path).st_ino
    except FileNotFoundError:
        return None


def _uri_of(path: Path) -> str:
    """On a read-only disk, as a backup may be, SQLite opens the file only if told that nobody is changing it."""
    frozen = not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)) and not logs_of(path)[0].exists()
    return f"{path.absolute().as_uri()}?{'immutable=1' if frozen else 'mode=rw'}"


def _crc(name: str, key: str, value: bytes) -> int:
    """SQLite checks its own structure, and not what a row says."""
    return zlib.crc32(value, zlib.crc32(f"{name}\0{key}".encode()))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error, UnicodeDecodeError) as error:
        name = getattr(error, "sqlite_errorname", "") or errno.errorcode.get(getattr(error, "errno", 0), "")
        if name in ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE", "ENOSPC", "EDQUOT"):
            raise StoreError(
                path, "the disk is full.", "Free some space. Nothing that was confirmed is lost."
            ) from None
        if isinstance(error, OSError) or name.startswith(_NOT_THE_FILE):
            cause = f"it cannot be written ({getattr(error, 'strerror', None) or error})."
            raise StoreError(path, cause, "Check the free space, the permissions and the disk.") from None
        if "syntax error" in str(error):
            raise StoreError(path, f"SQLite {sqlite3.sqlite_version} is too old.", "Use 3.34 or later.") from None
        raise DamagedError(path) from None


_NOT_THE_FILE = tuple(f"SQLITE_{name}" for name in ("IOERR", "CANTOPEN", "READONLY", "BUSY", "PERM", "NOMEM"))


@cache
def empty_file() -> bytes:
    """Writing these bytes is several times faster than having SQLite make each new patient's file."""
    with tempfile.TemporaryDirectory() as folder:
        with closing(sqlite3.connect(path := Path(folder, "empty.db"))) as db:
            db.executescript(f"PRAGMA synchronous = OFF; {_SCHEMA} PRAGMA journal_mode = WAL;")
        return path.read_bytes()
