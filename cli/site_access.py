"""What the live commands share: their arguments, the way to a site, and how they print."""

import json
from collections.abc import Awaitable, Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from sooner.schedule.errors import Fault, InputError

if TYPE_CHECKING:
    from sooner.agents.tasks import Task
    from sooner.runtime.site.session import Session
    from sooner.schedule.appointment import Slot
    from sooner.schedule.clock import Clock

T = TypeVar("T")

PANEL = "Live site"

SiteArgument = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site's folder, or that of one of its parts.", show_default=False)
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]


def session_for(site: Path) -> "Session":
    from sooner.runtime.site.folders import connect

    return connect(site)


def within(session: "Session", work: Callable[[], Awaitable[T]]) -> T:
    import asyncio

    async def run() -> T:
        async with session:
            return await work()

    try:
        return asyncio.run(run())
    except UnicodeEncodeError as error:
        cause = "it has a character that is not valid in this terminal's encoding."
        raise InputError(Fault(f'"{shown(error.object[:60])}"', cause, "Type it again, in a UTF-8 locale.")) from None


def perform(session: "Session", task: "Task[T]") -> T:
    return within(session, lambda: session.do(task))


def print_json(value: object) -> None:
    print(json.dumps(value, indent=1))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns. A user's text is shown with nothing in it that a terminal would obey."""
    lines = [headers, *([shown(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def shown(cell: object) -> str:
    return "" if cell is None else "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(cell))


def slot_text(slot: "Slot | None", clock: "Clock") -> str:
    return f"{' + '.join(slot.resources)} {clock.show(slot.start, timed=slot.timed)}" if slot else ""


def moment_json(instant: float | None, clock: "Clock") -> str | None:
    return None if instant is None else clock.local(int(instant)).isoformat()


def slot_json(slot: "Slot | None", clock: "Clock") -> dict[str, object] | None:
    if slot is None:
        return None
    start = moment_json(slot.start, clock) if slot.timed else clock.show(slot.start, timed=False)
    end = moment_json(slot.end, clock) if slot.timed else None
    return {"resource": slot.resource, "start": start, "end": end} | ({"also": list(slot.also)} if slot.also else {})


def instant_of(place: str, text: str, clock: "Clock", *, end_of_day: bool = False) -> int:
    """A date, or a date and time in the hospital's zone."""
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from sooner.cli.options import parsed
    from sooner.formats.values.cells import CellError
    from sooner.formats.values.dates import in_zone, parse_when

    def parse(text: str) -> int:
        try:
            when = parse_when(text)
        except CellError as error:  # its remedy is for a cell of a table
            raise CellError(error.cause, "Write it as 2027-05-03, or as 2027-05-03T08:00.") from None
        if isinstance(when, datetime):
            return int(in_zone(when, ZoneInfo(clock.zone)).timestamp())
        return clock.midnight(when.toordinal() + end_of_day)

    instant: int = parsed(place, text, parse)
    return instant
