"""Output that outlasts its reader, as with `| head`.

Typer would turn the closed pipe into exit status 1, which says that a check failed or a request was refused.
"""

import io
import os
import sys


class _Outlasting(io.TextIOWrapper):
    unread = False

    def write(self, text: str) -> int:
        try:
            super().write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        """Any other fault than a closed pipe, such as a full disk, is reported once. A log goes on after it."""
        if self is sys.stderr and not isinstance(error, BrokenPipeError):
            raise error
        self.unread = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
        if not isinstance(error, BrokenPipeError):
            raise error


def outlast_reader() -> None:
    """From now on, what nobody reads is dropped, and the command runs on to its own exit status."""
    for name, first in ("stdout", sys.__stdout__), ("stderr", sys.__stderr__):
        if (old := getattr(sys, name)) is first and isinstance(old, io.TextIOWrapper) and not old.isatty():
            buffering = {"line_buffering": old.line_buffering, "write_through": old.write_through}
            setattr(sys, name, _Outlasting(old.buffer, old.encoding, old.errors, None, **buffering))


def reader_gone() -> bool:
    """A command that would print without end stops here."""
    return isinstance(sys.stdout, _Outlasting) and sys.stdout.unread
