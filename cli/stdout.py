"""Standard output that outlasts its reader, as with `| head`.

Typer would turn the closed pipe into exit status 1, which says that a check failed or a request was refused.
"""

import io
import sys
from typing import Any


class _Outlasting(io.FileIO):
    unread = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.unread else super().write(data)
        except OSError as error:
            _Outlasting.unread = True  # any other fault, such as a full disk, is reported once
            if isinstance(error, BrokenPipeError):
                return len(data)
            raise


def outlast_reader() -> None:
    """From now on, what nobody reads is dropped, and the command runs on to its own exit status."""
    if (old := sys.stdout) is sys.__stdout__ and isinstance(old, io.TextIOWrapper) and not old.isatty():
        buffer = io.BufferedWriter(_Outlasting(old.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(buffer, old.encoding, old.errors, line_buffering=old.write_through)


def reader_gone() -> bool:
    """A command that would print without end stops here."""
    return _Outlasting.unread
