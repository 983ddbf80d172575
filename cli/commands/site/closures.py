"""Closing a resource on a live site, and what becomes of its patients."""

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
    perform,
    print_json,
    print_table,
    session_for,
    slot_json,
    slot_text,
)
from sooner.schedule.errors import OutcomeUnknownError
from sooner.schedule.wording import counted, listed

if TYPE_CHECKING:
    from sooner.protocols.requests import Displaced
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
    "linked": "TO HANDLE: in the record system",
    "attended": "TO HANDLE: marked already",
}


def register(app: typer.Typer) -> None:
    for command in close, reopen, displaced:
        app.command(rich_help_panel=PANEL)(command)


def close(
    site: SiteArgument,
    resource: ResourceArgument,
    first: FromArgument,
    last: ToArgument,
    preview: Annotated[bool, typer.Option("--preview", help="Only show where each patient would go.")] = False,
    same_resource: Annotated[
        bool, typer.Option("--same-resource", help="The patients wait for it. No colleague or other machine stands in.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Close a resource for a time, rebook its patients, and list any that a person must handle."""
    from sooner.agents.live.client import closing

    session = session_for(site)
    clock = session.hospital.clock
    period = _period(first, last, clock)
    if preview:
        entries = perform(session, closing.preview(session.client, resource, *period, same_resource))
        _print_displaced(entries, clock, as_json, preview=True)
        print(f"Nothing was changed. Closing {resource} would leave {_tally(entries)}.", file=sys.stderr)
        if others := sum(bool(entry.new and resource not in entry.new.resources) for entry in entries):
            print(f"{others:,} would go to another resource. With --same-resource, none does.", file=sys.stderr)
        return
    closure = perform(session, session.client.close(resource, *period, same_resource=same_resource))
    _print_displaced(closure.displaced, clock, as_json)
    if not closure.finished:
        raise OutcomeUnknownError(
            f"{resource} is closed, and the rebooking goes on.\n  Repeat the command to see how it ends."
        )
    print(f"{resource} is closed: {_tally(closure.displaced)}.", file=sys.stderr)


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


def _tally(entries: Sequence["Displaced"]) -> str:
    fates = [entry.fate for entry in entries]
    late = sum(bool(entry.new and entry.past_due) for entry in entries)
    left = late + sum(fate not in ("rebooked", "cancelled") for fate in fates)
    rebooked = f"{fates.count('rebooked'):,} rebooked" + (f" ({late:,} past a due date)" if late else "")
    return f"{rebooked}, {left:,} to handle"


def _period(first: str, last: str, clock: "Clock") -> tuple[int, int]:
    return instant_of("FROM", first, clock), instant_of("TO", last, clock, end_of_day=True)


def _print_displaced(entries: Sequence["Displaced"], clock: "Clock", as_json: bool, preview: bool = False) -> None:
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
        print_table(["appointment", "patient", *(("now", "would be") if preview else ("was", "now")), ""], rows)
    else:
        print("Nobody would be displaced." if preview else "Nobody is displaced.")


def _fate_text(entry: "Displaced") -> str:
    if entry.new and entry.past_due:
        return f"TO HANDLE: rebooked, which puts {listed(entry.past_due)} past the due date"
    followers = f", with {counted(entry.followers, 'later step')}" if entry.new and entry.followers else ""
    return _FATES[entry.fate] + followers
