"""One agent's SQLite file."""

import errno
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import msgpack

from sooner.broker.site.files import sync, write_private
from sooner.schedule.errors import Fault, SoonerError

VERSION = 1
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
    "INSERT INTO rows VALUES (NULL, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value, crc = excluded.crc"
)

Rows = Mapping[tuple[str, str], object]
"""Plain data by (table, key). None deletes."""
Saved = dict[str, dict[str, object]]

OWN = "store"
"""The table of what is kept about the file itself, which no agent sees."""
ADDRESS = OWN, "address"

_RESTORE = "Stop the daemon, and run `sooner restore` with a backup, or with --rebuild if there is none."


class StoreError(SoonerError):
    def __init__(self, path: Path, cause: str, remedy: str) -> None:
        super().__init__(path, cause, remedy)  # from which another process makes it again

    def __str__(self) -> str:
        return str(Fault(*map(str, self.args)))


class DamagedError(StoreError):
    def __init__(self, path: Path, cause: str = "this database is damaged.", remedy: str = _RESTORE) -> None:
        super().__init__(path, cause, remedy)


class MissingError(DamagedError):
    def __init__(self, path: Path, cause: str = "this database is missing.", remedy: str = _RESTORE) -> None:
        super().__init__(path, cause, remedy)


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        with _explained(path):
            if not path.exists():
                raise MissingError(path)
            self._db = sqlite3.connect(path, isolation_level=None)
            try:
                self._check_version()
                self._db.execute("PRAGMA synchronous = FULL")
            except BaseException:
                self._db.close()
                raise

    @classmethod
    def create(cls, path: Path) -> "Database":
        with _explained(path):
            # A log that outlived its database would be played into this one.
            for log in logs_of(path):
                log.unlink(missing_ok=True)
            write_private(path, _empty_file())
        return cls(path)

    def read(self) -> Saved:
        saved: Saved = defaultdict(dict)
        with _explained(self.path):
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
            self._db.execute("BEGIN IMMEDIATE")
            self._db.executemany("DELETE FROM rows WHERE name = ? AND key = ?", gone)
            self._db.executemany(_WRITE, [(*row, _crc(*row)) for row in packed])

    def copy_to(self, path: Path) -> None:
        """A copy as of one instant, even while the agent is writing."""
        with _explained(path):
            write_private(path, b"")
            with closing(sqlite3.connect(path)) as copy:
                self._db.backup(copy)
            sync(path)

    def close(self) -> None:
        self._db.close()

    def _check_version(self) -> None:
        if self._db.execute("PRAGMA application_id").fetchone() != (_APPLICATION,):
            raise DamagedError(self.path)
        [version] = self._db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            cause = f"this is a version {version} database, and this sooner reads version {VERSION}."
            raise StoreError(self.path, cause, "Upgrade sooner.")


def read_whole(path: Path) -> Saved:
    with closing(Database(path)) as database:
        return database.read()


def logs_of(path: Path) -> tuple[Path, Path]:
    return Path(f"{path}-wal"), Path(f"{path}-shm")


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
        raise DamagedError(path) from None


_NOT_THE_FILE = tuple(f"SQLITE_{name}" for name in ("IOERR", "CANTOPEN", "READONLY", "BUSY", "PERM", "NOMEM"))


@cache
def _empty_file() -> bytes:
    """Writing these bytes is several times faster than having SQLite make each new patient's file."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        image = bytearray(db.serialize())
    image[18:20] = 2, 2  # the header's mark of WAL mode, which a database in memory cannot be put in
    return bytes(image)
