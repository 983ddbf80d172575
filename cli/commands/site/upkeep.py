"""A live site's keys and backups, and erasing a patient."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sooner.cli.appointments import unknown_id_notes
from sooner.cli.options import warn
from sooner.cli.site_access import PANEL, JsonOption, SiteArgument, print_json, print_table, session_for, shown, within
from sooner.schedule.errors import Fault, InputError, SoonerError

KeyName = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Add, list and revoke keys, on the broker's host.")
    group.command("add")(add)
    group.command("list")(list_keys)
    group.command("revoke")(revoke)
    app.add_typer(group, name="key", rich_help_panel=PANEL)
    for command in backup, restore, erase:
        app.command(rich_help_panel=PANEL)(command)


def add(
    site: SiteArgument,
    name: KeyName,
    department: Annotated[str, typer.Option(metavar="NAME", help="With this department's rights.")] = "",
    operator: Annotated[bool, typer.Option("--operator", help="With the operator's rights.")] = False,
    patients: Annotated[bool, typer.Option("--patients", help="With the patient agents' rights.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: SITE/keys/NAME.")] = None,
) -> None:
    """Make a key, in a folder that commands take as SITE. A running broker accepts it at once."""
    from sooner.runtime.site.setup import add_key

    if bool(department) + operator + patients != 1:
        remedy = "Pass one of --department NAME, --operator and --patients."
        raise InputError(Fault("key add", "a key has exactly one role.", remedy))
    role = "department" if department else "operator" if operator else "patients"
    print(add_key(site, name, role, department, out).folder)  # type: ignore[arg-type]


def list_keys(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the keys that the broker knows."""
    from dataclasses import asdict

    from sooner.broker.site.keys import read_grants
    from sooner.runtime.site.folders import find_part

    with find_part(site, "broker").shelf() as shelf:
        grants = read_grants(shelf)
    if as_json:
        print_json(list(map(asdict, grants)))
    else:
        rows = [(g.name, f"{g.role} {g.department}", "revoked" if g.revoked else "valid", g.public_key) for g in grants]
        print_table(["name", "role", "state", "public key"], rows)


def revoke(site: SiteArgument, name: KeyName) -> None:
    """Shut a key out for good. Connections that use it are cut off within a second."""
    from sooner.runtime.site.setup import revoke_key

    revoke_key(site, name)
    print(f"Revoked {name}.")


def backup(
    site: SiteArgument, out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.", show_default=False)]
) -> None:
    """Copy the settings, keys and databases of the parts on this host, while they run."""
    from sooner.runtime.site.upkeep.backup import back_up

    done = back_up(site, out)
    print_table(["part", "databases"], [(each.part.name, each.databases) for each in done])
    print(f"{out} holds secret keys and patient data. Keep it as you keep the site.", file=sys.stderr)
    if left_out := [path for each in done for path in each.left_out]:
        lines = [f"{path}: this is damaged or missing, so it was left out." for path in left_out[:20]]
        lines += [f"... and {len(left_out) - 20:,} more."] if left_out[20:] else []
        remedy = "All else was backed up. Keep the older backups: run `sooner restore` with one, and back up again."
        raise SoonerError("\n".join([*lines, f"  {remedy}"]))


def restore(
    site: SiteArgument,
    backup: Annotated[Path | None, typer.Argument(metavar="[BACKUP]", help="Made by `sooner backup`.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Replace the sound databases too.")] = False,
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Start empty any that has no backup.")] = False,
) -> None:
    """Replace what is damaged or missing. Once started, the databases catch up with the other parts."""
    from sooner.runtime.site.upkeep import restore as site_restore

    if backup is None and (everything or not rebuild):
        raise InputError(Fault("restore", "no backup is named.", "Name one, or pass --rebuild alone."))
    done = site_restore.restore(site, backup, everything=everything, rebuild=rebuild)
    if not done:
        more = "There is no database here to replace." if everything else "--all replaces sound databases too."
        print(f"Nothing is damaged or missing, so nothing was changed. {more}")
        return
    rows = [
        (
            r.part.name,
            "the shared store" if r.shared else len(r.databases) - empty,
            empty,
            ", ".join(r.files),
            r.set_aside,
        )
        for r in done
        for empty in [list(r.databases.values()).count(None)]
    ]
    print_table(["part", "databases from the backup", "started empty", "other files", "the old files are in"], rows)
    warn(note for r in done for note in r.notes)


def erase(
    site: SiteArgument,
    patient: Annotated[str, typer.Argument(metavar="PATIENT", show_default=False)],
    yes: Annotated[bool, typer.Option("--yes", help="Confirm it. It cannot be undone.")] = False,
) -> None:
    """Remove a patient's id and details from every part of the site. Backups keep them."""
    from sooner.runtime.site.upkeep.erasing import erase_everywhere

    if not yes:
        raise InputError(Fault("erase", "it cannot be undone.", "Check the patient's id, and add --yes."))
    session = session_for(site)
    known, remains = within(session, lambda: erase_everywhere(session, site, patient))
    print(f"Erased {shown(patient)}." if known else f"The site has no record of {shown(patient)}.")
    notes = list(map(shown, remains))
    notes += (
        ["Backups and exports made before now still have the patient."] if known else unknown_id_notes(session, patient)
    )
    warn(notes)
