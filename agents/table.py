"""The part of an agent's state that must survive a restart."""

from collections.abc import Callable, ItemsView, Iterator, Mapping, MutableMapping, ValuesView
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

V = TypeVar("V")


adapter_for: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


class Table(MutableMapping[str, V]):
    """A mapping of immutable rows that notes each change, so that the agent can emit it as a `Store`."""

    __slots__ = ("_changes", "_rows", "name", "row_type")

    def __init__(
        self, name: str, row_type: type[V], saved: Mapping[str, object], changes: dict[tuple[str, str], object]
    ) -> None:
        self.name = name
        self.row_type = row_type
        self._changes = changes
        self._rows: dict[str, V] = {
            key: row if isinstance(row, row_type) else adapter_for(row_type).validate_python(row)
            for key, row in saved.items()
        }

    def __getitem__(self, key: str) -> V:
        return self._rows[key]

    def __setitem__(self, key: str, row: V) -> None:
        self._rows[key] = self._changes[self.name, key] = row

    def __delitem__(self, key: str) -> None:
        del self._rows[key]
        self._changes[self.name, key] = None

    def __contains__(self, key: object) -> bool:
        return key in self._rows

    # The inherited versions of these go through Python for every row.
    def values(self) -> ValuesView[V]:
        return self._rows.values()

    def items(self) -> ItemsView[str, V]:
        return self._rows.items()

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
