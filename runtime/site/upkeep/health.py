"""How a site is doing, as one report. `sooner status` prints it, and `sooner metrics` serves it."""

import asyncio
import time
from dataclasses import asdict
from typing import Any, NamedTuple

from sooner.agents.live.agent import digest_of_hospital
from sooner.agents.live.client.agent import Status, waiting_for
from sooner.agents.tasks import Task
from sooner.protocols.conflicts import AskConflicts, ConflictList
from sooner.protocols.erasing import AskErasures, Erasures
from sooner.protocols.link import PATIENTS, Roster
from sooner.protocols.links import AskLinks, LinkStates
from sooner.protocols.message import OFFICE, Body, Reply, resource_address
from sooner.protocols.roles import may_send
from sooner.runtime.site.session import NotConnectedError, Session

_CONNECT_SECONDS = 3.0


class Health(NamedTuple):
    report: dict[str, Any]
    complaints: list[str]
    """A sentence for each thing that is wrong. There is none on a healthy site."""


async def examine(session: Session, wait: float = 0) -> Health:
    """Wait so long for the site to be healthy."""
    began = time.monotonic()
    if wait:
        await session.ready(wait)
    while True:
        try:
            await session.connected(max(began + _CONNECT_SECONDS - time.monotonic(), 0))
            health = await _examine(session)
        except NotConnectedError as error:
            health = Health({"ready": False, "healthy": False, "broker": "down"}, [str(error)])
        if not health.complaints or time.monotonic() > began + wait:
            return health
        await asyncio.sleep(0.2)


async def _examine(session: Session) -> Health:
    state, lists = await asyncio.gather(session.do(session.client.status()), session.do(_lists(session)))
    if (roster := await session.roster()) is None:
        raise NotConnectedError("The broker does not answer.")
    report = _agents(session, state, roster)
    services = {service.name: asdict(service) for service in roster.services}
    complaints = (
        [f"Nothing is booked, moved or exported: {waiting_for(report['awaited'])}"] if report["awaited"] else []
    )
    complaints += await session.faults()
    for reply in lists:
        if isinstance(reply, ConflictList):
            report["conflicts"] = len(reply.conflicts)
        elif isinstance(reply, Erasures):
            report["erasing"] = list(reply.awaited)
        elif isinstance(reply, LinkStates):
            # Only the office knows that a site depends on a link, and how far behind one is that has stopped.
            for link in reply.links:
                name = f"links/{link.name}"
                services[name] = {"name": name, "up": link.up, "lag_seconds": link.lag}
                complaints += [] if link.up else [f"Link {link.name} is down."]
    if not (report["ready"] or complaints):
        complaints = ["Not every part answers yet."]
    return Health(report | {"services": list(services.values()), "healthy": not complaints}, complaints)


def _lists(session: Session) -> Task[list[Reply | None]]:
    requests: list[Body] = [AskConflicts(), AskErasures(), AskLinks()]
    return (yield [(OFFICE, body) for body in requests if may_send(session.client.address, OFFICE, body.kind)])


def _silent(roster: Roster, *addresses: str) -> dict[str, Any]:
    """A part that is still connected may only be busy."""
    return {"state": "down", "connected": {*roster.present, *roster.silent}.issuperset(addresses)}


def _agents(session: Session, state: Status, roster: Roster) -> dict[str, Any]:
    office, hospital = state.office, session.hospital
    patients_up = office is not None and PATIENTS in roster.present
    digests = [("patients", office.hospital)] if office else []
    digests += [(hospital.resources[name].department, a.hospital) for name, a in state.resources.items() if a]
    ours = digest_of_hospital(session.client.config.hospital)
    return {
        "ready": state.ready and patients_up,
        "broker": "up",
        "standbys": roster.standbys,
        "messages": {"routed": roster.routed, "refused": roster.refused, "dropped": roster.dropped},
        "patients": {
            **({"state": "up"} if patients_up else _silent(roster, OFFICE, PATIENTS)),
            "agents": roster.patient_agents,
            "processes": roster.patient_processes,
            "sharing": roster.patient_agents > roster.patient_processes,
            **(office.model_dump(include={"patients", "appointments", "offers"}) if office else {}),
        },
        "resources": [
            {
                "resource": name,
                "department": hospital.resources[name].department,
                **(
                    {"state": "up" if answer.ready else "catching up"}
                    | answer.model_dump(exclude={"ready", "hospital"})
                    if answer
                    else _silent(roster, resource_address(name))
                ),
            }
            for name, answer in state.resources.items()
        ],
        "in_doubt": [
            {**asdict(doubt), "since": hospital.clock.local(int(doubt.since)).isoformat()}
            for doubt in (office.in_doubt if office else ())
        ],
        "awaited": list(office.awaited if office else ()),
        "conflicts": 0,
        "erasing": [],
        # An older version works the digest out differently.
        "other_hospital": list({part: None for part, d in digests if d != ours and part not in roster.outdated}),
        "outdated": list(roster.outdated),
        "troubles": list(map(asdict, roster.troubles)),
    }
