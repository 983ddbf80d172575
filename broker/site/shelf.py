"""Where a broker keeps its few small documents: the keys, the time last agreed, and which copies are the true ones.

They are files in its folder, unless the site has a standby. Then they are in the store that both hubs share.
"""

import fcntl
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

from sooner.broker.site.files import private, write_private

KEYS, CLOCK, COPIES, ERASED = "keys.json", "clock.json", "copies.json", "erased.json"


class Shelf(Protocol):
    def place(self, name: str) -> str:
        """How a message names the document."""

    def read(self, name: str) -> bytes | None: ...

    def write(self, name: str, content: bytes) -> None: ...

    def locked(self) -> AbstractContextManager[None]:
        """For reading a document and writing it back while nobody else does."""

    def standbys(self) -> int | None:
        """How many brokers are waiting to take over. None where none could."""


class FolderShelf:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def place(self, name: str) -> str:
        return str(self._folder / name)

    def read(self, name: str) -> bytes | None:
        try:
            return (self._folder / name).read_bytes()
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes) -> None:
        write_private(self._folder / name, content)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with open(self._folder / "keys.lock", "wb", opener=private) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def standbys(self) -> None:
        return None
