"""`sooner status`, and ending a deal in doubt."""

import time
from typing import TYPE_CHECKING, Annotated, Any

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
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.wording import counted, listed

if TYPE_CHECKING:
    from sooner.runtime.site.session import Session


def register(app: typer.Typer) -> None:
    for command in status, resolve:
        app.command(rich_help_panel=PANEL)(command)


def status(
    site: SiteArgument,
    wait: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="Wait this long for every part.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Show who is up and any deal in doubt. Exit status 0 once every part answers."""
    session = session_for(site)
    report, complaints = within(session, lambda: _report(session, wait))
    if as_json:
        print_json(report)
    else:
        _print(report)
    if not report["ready"]:
        raise SoonerError("\n".join(complaints) or "Not every part answers yet.")


def resolve(
    site: SiteArgument,
    deal: Annotated[str | None, typer.Argument(metavar="[DEAL]", show_default=False)] = None,
    department: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of a deal: stop waiting for it after a restore.")
    ] = None,
) -> None:
    """End a deal, or the wait for a department, when the department is gone for good. It is recorded in the trace."""
    if (deal is None) == (department is None):
        raise InputError(Fault("resolve", "it ends one thing.", "Name either a deal, or --department NAME."))
    session = session_for(site)
    if deal is None:
        perform(session, session.client.give_up(department or ""))
        print(f"{shown(department)} is no longer awaited. What it booked or cancelled after the backup is not known.")
        return
    committed = perform(session, session.client.resolve(deal))
    print(f"Deal {shown(deal)} is {'committed: its moves stand' if committed else 'aborted: nothing moved'}.")


async def _report(session: "Session", wait: float) -> tuple[dict[str, Any], list[str]]:
    from dataclasses import asdict

    from sooner.agents.live.agent import digest_of_hospital
    from sooner.agents.live.client.agent import waiting_for
    from sooner.protocols.link import PATIENTS
    from sooner.runtime.site.session import NotConnectedError

    began = time.monotonic()
    state = await session.ready(wait) if wait else None
    try:
        await session.connected(max(began + 3 - time.monotonic(), 0))
    except NotConnectedError as error:
        return {"ready": False, "broker": "down"}, [str(error)]
    state = state or await session.do(session.client.status())
    roster, clock = await session.roster(), session.hospital.clock
    if roster is None:
        return {"ready": False, "broker": "down"}, ["The broker does not answer."]
    office = state.office
    patients_up = office is not None and PATIENTS in roster.present
    resources = [
        {
            "resource": name,
            "department": session.hospital.resources[name].department,
            "state": "down" if answer is None else "up" if answer.ready else "catching up",
            **(answer.model_dump(exclude={"ready", "hospital"}) if answer else {}),
        }
        for name, answer in state.resources.items()
    ]
    awaited, ours = office.awaited if office else (), digest_of_hospital(session.client.config.hospital)
    digests = [("patients", office.hospital)] if office else []
    digests += [(session.hospital.resources[name].department, a.hospital) for name, a in state.resources.items() if a]
    report = {
        "ready": state.ready and patients_up,
        "broker": "up",
        "messages": {"routed": roster.routed, "refused": roster.refused, "dropped": roster.dropped},
        "patients": {
            "state": "up" if patients_up else "down",
            "agents": roster.patient_agents,
            "processes": roster.patient_processes,
            **(office.model_dump(include={"patients", "appointments", "offers"}) if office else {}),
        },
        "resources": resources,
        "in_doubt": [{**asdict(d), "since": moment_json(d.since, clock)} for d in office.in_doubt] if office else [],
        "awaited": list(awaited),
        "other_hospital": list(dict.fromkeys(part for part, digest in digests if digest != ours)),
        "services": list(map(asdict, roster.services)),
        "troubles": list(map(asdict, roster.troubles)),
    }
    complaints = [f"Nothing is booked, moved or exported: {waiting_for(awaited)}"] if awaited else []
    return report, [] if report["ready"] else [*complaints, *await session.faults()]


def _print(report: dict[str, Any]) -> None:
    if report["broker"] != "up":
        print_table(["part", "state"], [("broker", "down")])
        return
    patients, messages = report["patients"], report["messages"]
    running = f"{counted(patients['agents'], 'agent')} running, processes: {patients['processes']}"
    kept = [
        counted(patients[f"{noun}s"], noun) for noun in ("patient", "appointment", "offer") if f"{noun}s" in patients
    ]
    waiting = report["awaited"] and f"restored, and waiting for {listed(report['awaited'])}"
    rows = [
        ("broker", "up", f"{counted(messages['routed'], 'message')}, {messages['refused']:,} refused"),
        ("patients", patients["state"], "; ".join(filter(None, [", ".join(kept), running, waiting]))),
        *((f"{row['department']}: {row['resource']}", row["state"], _notes(row)) for row in report["resources"]),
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
    for trouble in report["troubles"]:
        print(f"\nTrouble at {shown(trouble['part'])}: {shown(trouble['text'])}")


def _lag(seconds: float | None) -> str:
    return "" if seconds is None else f"{seconds:,.0f} s behind"


def _notes(row: dict[str, Any]) -> str:
    if row["state"] == "down":
        return ""
    notes = {
        counted(row["bookings"], "booking"): True,
        counted(row["holds"], "open deal"): row["holds"],
        f"{row['unplaced']:,} in closed slots (see `sooner displaced`)": row["unplaced"],
        "exchange waits for a load to finish": row["paused"],
    }
    return ", ".join(note for note, applies in notes.items() if applies)
