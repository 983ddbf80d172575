"""The broker's part in erasing a patient. Rewriting a large trace takes minutes, so routing goes on meanwhile."""

import json
import sqlite3
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from sooner.broker.site.files import touch, write_private
from sooner.broker.site.shelf import ERASED, Shelf
from sooner.broker.traces.storing.erasing import erase_from
from sooner.broker.traces.storing.writer import LiveTraceWriter

_RETRY_SECONDS = 10.0


class ErasableTrace:
    def __init__(self, path: Path, megabytes: float, shelf: Shelf) -> None:
        with suppress(OSError):  # the writer reports that
            touch(path)
        self.writer = LiveTraceWriter(path, megabytes)
        self._shelf = shelf
        self._marks = _marks_on(shelf)
        if _done_in(path) > len(self._marks):  # the shelf has been lost or restored
            path.with_suffix(".erased").unlink()
        self._done = _done_in(path)
        self._thread = ThreadPoolExecutor(1)
        self._work: Future[None] | None = None
        self._failure: str | None = None
        self._retry_at = 0.0

    @property
    def erasing(self) -> int:
        return max(len(self._marks) - self._done, 0)

    @property
    def trouble(self) -> str | None:
        return self._failure or (self.writer.trouble and f"the trace cannot be written ({self.writer.trouble}).")

    def erase(self, mark: str) -> None:
        """The mark stays on the shelf, where a standby finds it for its own trace."""
        self._marks = [*self._marks, mark[:64]]
        with suppress(OSError):  # on a full disk it is still erased, unless the broker stops first
            self._shelf.write(ERASED, json.dumps(self._marks).encode())

    def tick(self) -> None:
        if self._work and self._work.done():
            error, self._work = self._work.exception(), None
            why = str(error) if isinstance(error, sqlite3.Error | OSError) else type(error).__name__
            self._failure = f"an erased patient is still in the trace ({why})." if error else None
            self._done, self._retry_at = _done_in(self.writer.path), time.monotonic() + bool(error) * _RETRY_SECONDS
            self.writer.resume()
        elif not self._work and self.erasing and time.monotonic() >= self._retry_at:
            self.writer.pause()
            self._work = self._thread.submit(_erase, self.writer.path, self._marks)
        self.writer.flush()

    def close(self) -> None:
        self._thread.shutdown()
        self.writer.resume()
        self.writer.close()


def catch_up(path: Path, shelf: Shelf) -> None:
    """For a standby, whose trace is from when it was last active, or came with the copy of the folder."""
    if len(marks := _marks_on(shelf)) > _done_in(path):
        with suppress(sqlite3.Error, OSError):  # it is tried again, and reported once this broker is active
            _erase(path, marks)


def _erase(path: Path, marks: list[str]) -> None:
    for damaged in path.parent.glob(f"{path.stem}-damaged-*"):
        damaged.unlink()
    if path.exists():
        erase_from(path, set(marks[_done_in(path) :]))
    write_private(path.with_suffix(".erased"), str(len(marks)).encode())


def _marks_on(shelf: Shelf) -> list[str]:
    with suppress(ValueError, TypeError):
        return list(map(str, json.loads(shelf.read(ERASED) or b"[]")))
    return []


def _done_in(path: Path) -> int:
    """How many of the shelf's marks this trace has been cleared of."""
    with suppress(OSError, ValueError):
        return int(path.with_suffix(".erased").read_text())
    return 0
