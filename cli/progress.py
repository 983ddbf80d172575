"""Shows how a run is going, on stderr: a bar on a terminal, and otherwise a line each round."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sooner.agents import chair
from sooner.runtime.local.run_spec import Watcher

_LINE_SECONDS = 10


def _words(progress: chair.Progress, messages: int) -> str:
    if not progress.round:
        return "Starting the agents"
    return (
        f"Round {progress.round}: turn {progress.turn:,} of {progress.turns:,}, "
        f"{progress.deals:,} exchanges, {messages:,} messages"
    )


@contextmanager
def showing_progress() -> Iterator[Watcher]:
    if not sys.stderr.isatty():
        shown_round, shown_at = -1, 0.0

        def write_line(progress: chair.Progress, messages: int) -> None:
            nonlocal shown_round, shown_at
            if progress.round != shown_round or time.monotonic() - shown_at > _LINE_SECONDS:
                shown_round, shown_at = progress.round, time.monotonic()
                print(_words(progress, messages), file=sys.stderr)

        yield write_line
        return
    # The bar is redrawn by the run itself, since a process with a drawing thread cannot safely fork.
    columns = BarColumn(bar_width=20), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(
        *columns,
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stderr=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(_words(chair.Progress(), 0))

        def redraw(progress: chair.Progress, messages: int) -> None:
            total = progress.turns or 1
            bar.update(
                task,
                description=_words(progress, messages),
                completed=min(progress.turn, total - 1),
                total=total,
                refresh=True,
            )

        yield redraw
