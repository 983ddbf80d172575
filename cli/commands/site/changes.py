"""Closures, offers and the feed of a live site."""

import json
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    instant_of,
    moment_json,
    perform,
    print_json,
    print_table,
    session_for,
    shown,
    slot_json,
    slot_text,
    within,
)
from sooner.cli.stdout import reader_gone
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.wording import listed

if TYPE_CHECKING:
    from sooner.protocols.office import Entry
    from sooner.protocols.requests import Displaced
    from sooner.runtime.site.session import Session
    from sooner.schedule.clock import Clock

ResourceArgument = Annotated[str, typer.Argument(metavar="RESOURCE", show_default=False)]
FromArgument = Annotated[str, typer.Argument(metavar="FROM", help="A date, or a date and time.", show_default=False)]
ToArgument = Annotated[str, typer.Argument(metavar="TO", help="A date includes that whole day.", show_default=False)]

_FATES = {
    "pending": "still being rebooked",
    "rebooked": "rebooked",
    "cancelled": "cancelled",
    "pinned": "TO HANDLE: pinned",
    "opted_out": "TO HANDLE: opted out",
    "no_slot": "TO HANDLE: no slot fits",
    "outside_hours": "TO HANDLE: outside the new hours",
}


def register(app: typer.Typer) -> None:
    for command in close, reopen, displaced, feed:
        app.command(rich_help_panel=PANEL)(command)


def close(
    site: SiteArgument, resource: ResourceArgument, first: FromArgument, last: ToArgument, as_json: JsonOption = False
) -> None:
    """Close a resource for a time, rebook its patients, and list any that a person must handle."""
    session = session_for(site)
    closure = perform(session, session.client.close(resource, *_period(first, last, session.hospital.clock)))
    _print_displaced(closure.displaced, session.hospital.clock, as_json)
    if not closure.finished:
        raise OutcomeUnknownError(
            f"{resource} is closed, and the rebooking goes on.\n  Repeat the command to see how it ends."
        )
    fates = [entry.fate for entry in closure.displaced]
    late = sum(bool(entry.new and entry.past_due) for entry in closure.displaced)
    left = late + sum(fate not in ("rebooked", "cancelled") for fate in fates)
    rebooked = f"{fates.count('rebooked'):,} rebooked" + (f" ({late:,} past a due date)" if late else "")
    print(f"{resource} is closed: {rebooked}, {left:,} to handle.", file=sys.stderr)


def reopen(site: SiteArgument, resource: ResourceArgument, first: FromArgument, last: ToArgument) -> None:
    """Undo a closure."""
    session = session_for(site)
    perform(session, session.client.reopen(resource, *_period(first, last, session.hospital.clock)))
    print(f"{resource}'s closure is lifted in that period. The hospital file's hours and holidays still hold.")


def displaced(site: SiteArgument, resource: ResourceArgument, as_json: JsonOption = False) -> None:
    """List the coming appointments whose slots have closed, and what became of each."""
    session = session_for(site)
    page = perform(session, session.client.calendar(resource, int(time.time())))
    _print_displaced(page.displaced, session.hospital.clock, as_json)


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


def _period(first: str, last: str, clock: "Clock") -> tuple[int, int]:
    return instant_of("FROM", first, clock), instant_of("TO", last, clock, end_of_day=True)


def _print_displaced(entries: Sequence["Displaced"], clock: "Clock", as_json: bool) -> None:
    if as_json:
        keys = "appointment", "patient", "old", "new", "outcome", "past_due"
        values = (
            (
                e.booking.appointment,
                e.booking.patient,
                slot_json(e.booking.slot, clock),
                slot_json(e.new, clock),
                e.fate,
                list(e.past_due),
            )
            for e in entries
        )
        print_json([dict(zip(keys, row, strict=True)) for row in values])
    elif entries:
        rows = [
            (b.appointment, b.patient, slot_text(b.slot, clock), slot_text(e.new, clock), _fate_text(e))
            for e in entries
            for b in [e.booking]
        ]
        print_table(["appointment", "patient", "was", "now", ""], rows)
    else:
        print("Nobody is displaced.")


def _fate_text(entry: "Displaced") -> str:
    if entry.new and entry.past_due:
        return f"TO HANDLE: rebooked, which puts {listed(entry.past_due)} past the due date"
    return _FATES[entry.fate]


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
