"""Seeing how a site is doing, and giving the word that only a person can give."""

import signal
from contextlib import suppress
from typing import Annotated, Any

import typer

from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    moment_json,
    perform,
    print_json,
    print_table,
    session_for,
    shown,
    within,
)
from sooner.schedule.errors import Fault, InputError, SoonerError, require_extra
from sooner.schedule.wording import counted, listed


def register(app: typer.Typer) -> None:
    for command in status, metrics, conflicts, resolve:
        app.command(rich_help_panel=PANEL)(command)


def status(
    site: SiteArgument,
    wait: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="Wait this long for every part.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Show who is up and what is wrong. Exit status 0 once every part answers and none is in trouble."""
    from sooner.runtime.site.upkeep.health import examine

    session = session_for(site)
    report, complaints = within(session, lambda: examine(session, wait))
    if as_json:
        print_json(report)
    else:
        _print(report)
    if complaints:
        raise SoonerError("\n".join(complaints))


def metrics(
    site: SiteArgument,
    port: Annotated[int, typer.Option(min=1, max=65_535)] = 9570,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen. There is no login.")] = "127.0.0.1",
) -> None:
    """Serve /metrics for Prometheus, and /health, until Ctrl-C or SIGTERM."""
    require_extra("metrics", "prometheus_client")
    from sooner.runtime.site.folders import find_caller
    from sooner.runtime.site.upkeep.metrics import serve_metrics

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        serve_metrics(find_caller(site), host, port)


def conflicts(
    site: SiteArgument,
    dismiss: Annotated[str | None, typer.Option(metavar="ID", help="Take this one off the list.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List what needs a person after parts have disagreed, such as an overlap from work done alone."""
    from dataclasses import asdict

    from sooner.agents.live.client import upkeep

    session = session_for(site)

    async def work() -> list[dict[str, Any]]:
        if dismiss is not None:
            await session.do(upkeep.dismiss(session.client, dismiss))
        found = await session.do(upkeep.conflicts(session.client))
        return [asdict(each) | {"at": moment_json(each.at, session.hospital.clock)} for each in found]

    rows = within(session, work)
    if as_json:
        print_json(rows)
    elif rows:
        fields = "id", "patient", "appointment", "text"
        print_table(["conflict", "patient", "appointment", ""], ([row[field] for field in fields] for row in rows))
    else:
        print("There are no conflicts.")


def resolve(
    site: SiteArgument,
    deal: Annotated[str | None, typer.Argument(metavar="[DEAL]", show_default=False)] = None,
    department: Annotated[
        str | None, typer.Option(metavar="NAME", help="Stop waiting for this department after a restore.")
    ] = None,
    clock: Annotated[bool, typer.Option("--clock", help="The broker's clock is right: go on after a pause.")] = False,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="This copy of a part's folder is the true one.")
    ] = False,
) -> None:
    """Give the word that the site is waiting for. With DEAL: end that deal, whose department is gone for good."""
    if (deal is not None) + (department is not None) + clock + take_over != 1:
        remedy = "Name a deal, or pass one of --department NAME, --clock and --take-over."
        raise InputError(Fault("resolve", "it ends one thing.", remedy))
    if take_over:
        from sooner.runtime.site.upkeep import restore

        print(f"{restore.take_over(site).folder} takes over when it is next started, if the other copy has stopped.")
        return
    session = session_for(site)
    if clock:
        within(session, session.accept_clock)
        print("The site goes by the broker's clock from now on.")
    elif deal is None:
        perform(session, session.client.give_up(department or ""))
        print(f"{shown(department)} is no longer awaited. What it booked or cancelled after the backup is not known.")
    else:
        committed = perform(session, session.client.resolve(deal))
        print(f"Deal {shown(deal)} is {'committed: its moves stand' if committed else 'aborted: nothing moved'}.")


def _print(report: dict[str, Any]) -> None:
    if report["broker"] != "up":
        print_table(["part", "state"], [("broker", "down")])
        return
    patients, messages = report["patients"], report["messages"]
    running = f"{counted(patients['agents'], 'agent')} running, processes: {patients['processes']}"
    running += ", so agents share" * patients["sharing"]
    kept = [
        counted(patients[f"{noun}s"], noun) for noun in ("patient", "appointment", "offer") if f"{noun}s" in patients
    ]
    waiting = report["awaited"] and f"restored, and waiting for {listed(report['awaited'])}"
    rows = [
        ("broker", "up", f"{counted(messages['routed'], 'message')}, {messages['refused']:,} refused"),
        *([] if report["standbys"] is None else [("standby", "up" if report["standbys"] else "none", "")]),
        ("patients", _state(patients), "; ".join(filter(None, [", ".join(kept), running, waiting]))),
        *((f"{row['department']}: {row['resource']}", _state(row), _notes(row)) for row in report["resources"]),
        *((row["name"], "up" if row["up"] else "down", _lag(row["lag_seconds"])) for row in report["services"]),
    ]
    print_table(["part", "state", ""], rows)
    if report["in_doubt"]:
        print("\nDeals in doubt. If a coordinator is gone for good, end its deals with `sooner resolve`.")
        print_table(
            ["deal", "coordinator", "since"], [(d["deal"], d["coordinator"], d["since"]) for d in report["in_doubt"]]
        )
    if parts := report["other_hospital"]:
        print(f"\nThe hospital file of {shown(listed(parts))} differs from the one here.")
        print("  Run `sooner update` with the same file on every host.")
    if count := report["conflicts"]:
        print(f"\n{counted(count, 'conflict')} for a person to look at: see `sooner conflicts`.")
    if parts := report["erasing"]:
        print(f"\nAn erased patient is still in the files of {shown(listed(parts))}.")
    if parts := report["outdated"]:
        print(f"\nAn older sooner runs at {shown(listed(parts))}. Upgrade it.")


def _lag(seconds: float | None) -> str:
    return "" if seconds is None else f"{seconds:,.0f} s behind"


def _state(part: dict[str, Any]) -> str:
    return "not answering" if part.get("connected") else str(part["state"])


def _notes(row: dict[str, Any]) -> str:
    if "bookings" not in row:
        return ""
    notes = {
        counted(row["bookings"], "booking"): True,
        counted(row["holds"], "open deal"): row["holds"],
        f"{row['unplaced']:,} in closed slots (see `sooner displaced`)": row["unplaced"],
        "exchange waits for a load to finish": row["paused"],
    }
    return ", ".join(note for note, applies in notes.items() if applies)
