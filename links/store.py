"""What a link keeps across restarts, in one file of the kind that agents have."""

from pathlib import Path
from typing import Any, TypeVar

from sooner.agents.table import Table, adapter_for
from sooner.runtime.site.store import Database

V = TypeVar("V")

FILE = "link.db"


class Store:
    """Tables change in memory, and `save` puts all that has changed on the disk in one write."""

    def __init__(self, folder: Path) -> None:
        path = folder / FILE
        self._database = Database(path) if path.exists() else Database.create(path)
        self._saved = self._database.read()
        self._tables: dict[str, Table[Any]] = {}
        self._changes: dict[tuple[str, str], object] = {}

    def table(self, name: str, row_type: type[V]) -> Table[V]:
        table = self._tables[name] = Table(name, row_type, self._saved.pop(name, {}), self._changes)
        return table

    def save(self) -> None:
        if self._changes:
            self._database.write({place: self._plain(place[0], row) for place, row in self._changes.items()})
            self._changes.clear()

    def changed(self) -> bool:
        """Whether another process has written to the file, as `sooner erase` does."""
        return self._database.changed()

    def close(self) -> None:
        self._database.close()

    def _plain(self, table: str, row: object) -> object:
        return None if row is None else adapter_for(self._tables[table].row_type).dump_python(row, mode="json")
