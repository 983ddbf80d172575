"""The feed of a live site: its confirmed changes and offers, for a messaging system to read."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.site_access import (
    PANEL,
    SiteArgument,
    moment_json,
    session_for,
    shown,
    slot_json,
    slot_text,
    within,
)
from sooner.cli.stdout import reader_gone
from sooner.schedule.errors import SoonerError

if TYPE_CHECKING:
    from sooner.protocols.office import Entry
    from sooner.runtime.site.session import Session
    from sooner.schedule.clock import Clock


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(feed)


def feed(
    site: SiteArgument,
    after: Annotated[int, typer.Option(metavar="CURSOR", min=0, help="The cursor of the last entry handled.")] = 0,
    follow: Annotated[bool, typer.Option("--follow", help="Keep printing entries as they come.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Print confirmed changes and offers in order, for a messaging system to read."""
    session = session_for(site)
    within(session, lambda: _read_feed(session, after, follow, as_json))


async def _read_feed(session: "Session", cursor: int, follow: bool, as_json: bool) -> None:
    import asyncio

    changed, clock, connected = asyncio.Event(), session.hospital.clock, False
    session.watch(changed.set)
    while not reader_gone():
        changed.clear()
        try:
            page = await session.do(session.client.feed(cursor))
        except SoonerError as error:
            if not (follow and connected):
                raise
            print(f"{error}\n  Waiting for the site.", file=sys.stderr)
            await changed.wait()
            continue
        if page.missed:
            print(f"Some entries after {cursor} are no longer kept. `sooner export` gives the book.", file=sys.stderr)
        for entry in page.entries:
            print(json.dumps(_entry_json(entry, clock)) if as_json else _entry_text(entry, clock))
        sys.stdout.flush()
        cursor, connected = page.cursor, True
        if not page.more:
            if not follow or reader_gone():
                return
            await changed.wait()


def _entry_json(entry: "Entry", clock: "Clock") -> dict[str, object]:
    return {
        "cursor": entry.cursor,
        "time": moment_json(entry.at, clock),
        "what": entry.what,
        "appointment": entry.appointment,
        "patient": entry.patient,
        "old": slot_json(entry.old, clock),
        "new": slot_json(entry.new, clock),
        "deal": entry.deal,
        "offer": entry.offer,
        "expires": moment_json(entry.expires, clock),
    }


def _entry_text(entry: "Entry", clock: "Clock") -> str:
    slots = " -> ".join(slot_text(slot, clock) for slot in (entry.old, entry.new) if slot)
    words = entry.cursor, clock.show(int(entry.at)), entry.what, entry.appointment, entry.patient, slots, entry.offer
    return "  ".join(shown(word) for word in words if word is not None)
