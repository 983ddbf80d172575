"""A live site's keys and backups."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sooner.cli.site_access import PANEL, JsonOption, SiteArgument, print_json, print_table
from sooner.schedule.errors import Fault, InputError

KeyName = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Add, list and revoke keys, on the broker's host.")
    group.command("add")(add)
    group.command("list")(list_keys)
    group.command("revoke")(revoke)
    app.add_typer(group, name="key", rich_help_panel=PANEL)
    for command in backup, restore:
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
    from sooner.formats.site_setup import add_key

    if bool(department) + operator + patients != 1:
        remedy = "Pass one of --department NAME, --operator and --patients."
        raise InputError(Fault("key add", "a key has exactly one role.", remedy))
    role = "department" if department else "operator" if operator else "patients"
    print(add_key(site, name, role, department, out).folder)  # type: ignore[arg-type]


def list_keys(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the keys that the broker knows."""
    from dataclasses import asdict

    from sooner.broker.site.keys import read_grants
    from sooner.formats.site import KEYS, find_part

    grants = read_grants(find_part(site, "broker").folder / KEYS)
    if as_json:
        print_json(list(map(asdict, grants)))
    else:
        rows = [(g.name, f"{g.role} {g.department}", "revoked" if g.revoked else "valid", g.public_key) for g in grants]
        print_table(["name", "role", "state", "public key"], rows)


def revoke(site: SiteArgument, name: KeyName) -> None:
    """Shut a key out for good. Connections that use it are cut off within a second."""
    from sooner.formats.site_setup import revoke_key

    revoke_key(site, name)
    print(f"Revoked {name}.")


def backup(
    site: SiteArgument, out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.", show_default=False)]
) -> None:
    """Copy the settings, keys and databases of the parts on this host, while they run."""
    from sooner.formats.site_backup import back_up

    print_table(["part", "databases"], [(part.name, count) for part, count in back_up(site, out)])
    print(f"{out} holds secret keys and patient data. Keep it as you keep the site.", file=sys.stderr)


def restore(
    site: SiteArgument,
    backup: Annotated[Path | None, typer.Argument(metavar="[BACKUP]", help="Made by `sooner backup`.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Replace the sound databases too.")] = False,
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Start empty any that has no backup.")] = False,
) -> None:
    """Replace damaged or missing databases. Once started, they catch up with the other parts."""
    from sooner.formats import site_backup

    if backup is None and (everything or not rebuild):
        raise InputError(Fault("restore", "no backup is named.", "Name one, or pass --rebuild alone."))
    done = site_backup.restore(site, backup, everything=everything, rebuild=rebuild)
    if done:
        rows = [(r.part.name, r.from_backup, r.rebuilt, r.set_aside) for r in done]
        print_table(["part", "from the backup", "empty", "the old files are in"], rows)
    else:
        print("Every database is sound, so none was replaced. Pass --all to replace them all the same.")
