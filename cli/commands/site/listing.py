"""The appointments of some days on a live site."""

import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.appointments import option, print_appointments
from sooner.cli.site_access import PANEL, JsonOption, SiteArgument, instant_of, session_for, within
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.spans import FOREVER

if TYPE_CHECKING:
    from sooner.schedule.appointment import Appointment


def register(app: typer.Typer) -> None:
    app.command("list", rich_help_panel=PANEL)(list_appointments)


def list_appointments(
    site: SiteArgument,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Default: today.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="A date includes that whole day.")] = None,
    resource: Annotated[str | None, option("R", "Only those that take this resource.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List appointments in order of time."""
    from sooner.agents.live.client import listing
    from sooner.runtime.site.folders import find_caller

    session = session_for(site)
    has_calendars = session.department is not None and not find_caller(site).settings.added
    clock = session.hospital.clock
    start = clock.midnight(clock.day(int(time.time()))) if first is None else instant_of("--from", first, clock)
    stop = FOREVER if last is None else instant_of("--to", last, clock, end_of_day=True)
    if stop <= start:
        raise InputError(Fault("--to", "it does not come after the start.", "Give a later date, or an earlier --from."))

    async def fetch() -> "list[Appointment] | None":
        if has_calendars and not await session.hub_is_up():
            return None
        return await session.do(listing.appointments(session.client, start, stop, resource))

    if (found := within(session, fetch)) is None:
        from sooner.runtime.site.alone import Alone

        if resource is not None:
            session.client.resource(resource)
        found = [a for a in Alone.at(site).appointments(start, stop) if resource in (None, *a.slot.resources)]
        print("The hub is down, so this is the department's own calendar, without plans.", file=sys.stderr)
    print_appointments(found, clock, as_json)
