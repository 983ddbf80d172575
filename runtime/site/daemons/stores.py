"""What an agent needs of its store, and the two kinds of SQLite file that provide it. See also `shared_store`."""

from contextlib import suppress
from pathlib import Path
from typing import Protocol

from sooner.agents.live.factory import UNFINISHED
from sooner.broker.site.files import sync, touch
from sooner.runtime.site.databases import PatientFiles
from sooner.runtime.site.store import Database, Rows, Saved, logs_of


class Store(Protocol):
    place: str
    """How a message names it."""

    def read(self) -> Saved: ...

    def write(self, rows: Rows) -> None:
        """All of the rows are safe when this returns, or else none is."""

    def check(self) -> None:
        """Raise an error if it has been removed, or changed by somebody else."""

    def purge(self) -> None:
        """Leave no trace of the rows that have been deleted."""

    def close(self) -> None:
        """It opens again when it is next used."""


class PatientStore(Store, Protocol):
    def rest(self, unfinished: bool) -> None:
        """The agent has gone quiet. Without unfinished business it need not start at the next boot."""

    def destroy(self) -> None:
        """Afterwards it is that of somebody whom the site has never known."""


class PatientStores(Protocol):
    def open(self, stem: str) -> PatientStore: ...

    def losses(self) -> list[Path]:
        """The files that should be there, and are not."""

    def untouched_since(self, instant: float) -> list[str]: ...


class AgentFile:
    def __init__(self, path: Path) -> None:
        self.path, self.place = path, str(path)
        self._database: Database | None = None

    @property
    def database(self) -> Database:
        if self._database is None:
            self._database = self._open()
        return self._database

    def read(self) -> Saved:
        return self.database.read()

    def write(self, rows: Rows) -> None:
        self.database.write(rows)

    def check(self) -> None:
        if self._database:
            self._database.check()

    def purge(self) -> None:
        self.database.purge()

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _open(self) -> Database:
        return Database(self.path)


class PatientFile(AgentFile):
    """It is made by the first write, so that asking after someone who is not a patient leaves nothing behind."""

    def __init__(self, files: PatientFiles, stem: str) -> None:
        super().__init__(files.database(stem))
        self._files, self._stem = files, stem
        self._marked = files.rest_mark(stem).exists()
        self._enrolled = files.enrolled(stem)

    def read(self) -> Saved:
        return {} if self._is_new() else super().read()

    def write(self, rows: Rows) -> None:
        if self._marked and any(table in UNFINISHED and row is not None for (table, _), row in rows.items()):
            self._files.rest_mark(self._stem).unlink(missing_ok=True)
            sync(self.path.parent)
            self._marked = False
        super().write(rows)

    def rest(self, unfinished: bool) -> None:
        self.close()
        if self._enrolled and not (unfinished or self._marked):
            self._marked = True
            with suppress(OSError):  # without the mark, the agent is only started once more than it need be
                touch(self._files.rest_mark(self._stem))

    def destroy(self) -> None:
        self.close()
        # The roll comes first, or the database would count as lost.
        for path in self._files.roll / self._stem, self._files.rest_mark(self._stem), self.path, *logs_of(self.path):
            path.unlink(missing_ok=True)
        sync(self.path.parent)
        self._marked = self._enrolled = False

    def _is_new(self) -> bool:
        return not (self._enrolled or self.path.exists() or self._files.enrolled(self._stem))

    def _open(self) -> Database:
        database = Database.create(self.path) if self._is_new() else Database(self.path)
        if not self._enrolled:
            with suppress(OSError):  # it is tried again when the file is next opened
                self._files.enrol(self._stem)
                self._enrolled = True
        return database


class FolderStores:
    def __init__(self, folder: Path) -> None:
        self.files = PatientFiles(folder)
        self._seen: object = None
        self._losses: list[Path] = []

    def open(self, stem: str) -> PatientFile:
        return PatientFile(self.files, stem)

    def losses(self) -> list[Path]:
        files = self.files
        stamp = [folder.exists() and folder.stat().st_mtime_ns for folder in (files.folder, files.roll)]
        if stamp != self._seen:
            self._losses = list(map(files.database, files.missing())) if stamp[0] else [files.folder]
            self._seen = stamp
        return self._losses

    def untouched_since(self, instant: float) -> list[str]:
        return [stem for stem in self.files.stems() if self.files.database(stem).stat().st_mtime < instant]
