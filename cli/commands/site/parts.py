"""Setting up a live site, and running its parts."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.site_access import PANEL, SiteArgument, print_table
from sooner.schedule.errors import Fault, InputError

if TYPE_CHECKING:
    from sooner.runtime.site.folders import Part
    from sooner.schedule.hospital import Hospital

HospitalOption = Annotated[
    Path, typer.Option("--hospital", metavar="FILE", help="Departments, resources and hours.", show_default=False)
]
BrokerOption = Annotated[
    list[str] | None,
    typer.Option(metavar="ADDRESS", help="In place of the hospital file's tcp://HOST:PORT. Again for a standby."),
]
_STORE = "A PostgreSQL database for the hub's state, so that a standby can take over."


def register(app: typer.Typer) -> None:
    for command in init, up, broker, department, patients, update, migrate:
        app.command(rich_help_panel=PANEL)(command)


def init(
    site: SiteArgument,
    hospital: HospitalOption,
    broker: BrokerOption = None,
    store: Annotated[str, typer.Option(metavar="URL", help=_STORE)] = "",
) -> None:
    """Make a site: a folder for each part, with its settings, key and databases."""
    from sooner.runtime.site.setup import create_site

    _list(create_site(site, _read(hospital), _addresses(broker), store))
    print(f"Run it all here with `sooner up {site}`, or move each folder to its host.", file=sys.stderr)


def update(site: SiteArgument, hospital: HospitalOption, broker: BrokerOption = None) -> None:
    """Give a changed hospital file to the parts on this host. No booking is lost."""
    from sooner.runtime.site.setup import update_site

    _list(update_site(site, _read(hospital), hospital, *_addresses(broker)))
    print("Running parts take it up within seconds. Do the same on every other host.", file=sys.stderr)


def migrate(
    site: SiteArgument, store: Annotated[str, typer.Option(metavar="URL", help=_STORE, show_default=False)]
) -> None:
    """Move the hub's state from its files into PostgreSQL. Stop the broker and the patient agents first."""
    from sooner.runtime.site.upkeep import migration

    _list(migration.migrate(site, store))
    print("Start them again. A copy of these folders on another host is now a standby.", file=sys.stderr)


def up(site: SiteArgument) -> None:
    """Run every part whose folder is here, until Ctrl-C or SIGTERM."""
    from sooner.runtime.site.daemons.running import run_all

    run_all(site)


def broker(site: SiteArgument) -> None:
    """Run the broker, which routes, authenticates and records."""
    from sooner.runtime.site.daemons.running import run_part
    from sooner.runtime.site.folders import find_part

    run_part(find_part(site, "broker"))


def department(site: SiteArgument, name: Annotated[str, typer.Argument(metavar="NAME", show_default=False)]) -> None:
    """Run a department: a process for each of its resources."""
    from sooner.runtime.site.daemons.running import run_part
    from sooner.runtime.site.folders import find_part

    run_part(find_part(site, "department", name))


def patients(site: SiteArgument) -> None:
    """Run the patient agents, each started when it is needed."""
    from sooner.runtime.site.daemons.running import run_part
    from sooner.runtime.site.folders import find_part

    run_part(find_part(site, "patients"))


def _read(path: Path) -> "Hospital":
    from sooner.agents.live.config import refuse_unfit
    from sooner.cli.options import warn
    from sooner.formats.settings.hospital import read_hospital

    notes: list[str] = []
    try:
        hospital = read_hospital(path, notes)
    finally:
        warn(notes)
    refuse_unfit(hospital, str(path))
    if not hospital.resources:
        raise InputError(Fault(str(path), "there is no resource.", "Add one: [departments.radiology.resources.CT1]."))
    remedy = "A live site must know its slots: add slot_minutes and hours, or per_day and days."
    if faults := [
        Fault(f"{path}, resource {resource.name}", "it has no slots.", remedy)
        for resource in hospital.resources.values()
        if resource.slots is not None
    ]:
        raise InputError(*faults)
    return hospital


def _addresses(texts: list[str] | None) -> list[str]:
    from sooner.formats.settings.hospital_keys import parse_address
    from sooner.formats.tables.options import parsed

    return [parsed("--broker", text, parse_address) for text in texts or ()]


def _list(parts: list["Part"]) -> None:
    print_table(["part", "folder"], [(part.name, part.folder) for part in parts])
