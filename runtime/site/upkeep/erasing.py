"""`sooner erase`, from end to end: the agents, the files of the links on this host, and the trace."""

import asyncio
import re
import time
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from sooner.agents.live.client import upkeep
from sooner.agents.live.client.links import link_states
from sooner.agents.live.erasing import Search
from sooner.protocols.erasing import mark_of
from sooner.protocols.link import EraseTrace
from sooner.protocols.message import resource_address
from sooner.runtime.site.folders import Part, find_caller
from sooner.runtime.site.session import Session
from sooner.runtime.site.set_aside import remove_set_aside
from sooner.runtime.site.store import Database, flat
from sooner.runtime.site.upkeep.losses import neighbours_of
from sooner.schedule.errors import OutcomeUnknownError

_WAIT_SECONDS = 30
_TRACE_SECONDS = 1_800
_SHORTEST_DISTINCT = 4


async def erase_everywhere(session: Session, site: Path, patient: str) -> tuple[bool, tuple[str, ...]]:
    """Return whether the patient was known, and a sentence for each part that may still have them."""
    erased = await session.do(upkeep.erase(session.client, patient))
    here = [part for part in neighbours_of(find_caller(site)) if part.settings.role in ("portal", "link")]
    for part in here:
        _erase_files(part, patient, erased.appointments)
    notes = [
        f"{name} has not answered. It erases the patient when it next checks in."
        for name in await _await_departments(session)
    ] + [
        f"The file of link {link.name} is not in this folder, and may still have the patient. Repeat the command on "
        "its host, with an operator's key beside it (`sooner key add SITE NAME --operator`)."
        for link in (await session.do(link_states(session.client))).links
        if all(part.settings.link != link.name for part in here)
    ]
    deadline, roster = time.monotonic() + _TRACE_SECONDS, await session.roster(EraseTrace(mark=mark_of(patient)))
    while roster is None or roster.erasing:
        stuck = roster is None or any(
            trouble.part == "broker" and "erased" in trouble.text for trouble in roster.troubles
        )
        if stuck or time.monotonic() > deadline:
            raise OutcomeUnknownError(
                "The patient is erased from the agents, but may still be in the trace.\n"
                "  See `sooner status`, and repeat the command."
            )
        await asyncio.sleep(0.1)
        roster = await session.roster()
    return erased.known, tuple(notes)


async def _await_departments(session: Session) -> tuple[str, ...]:
    """Wait for those that are up."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while awaited := await session.do(upkeep.awaited_erasures(session.client)):
        roster = await session.roster()
        theirs = (resource_address(r.name) for r in session.hospital.resources.values() if r.department in awaited)
        if roster is None or set(theirs).isdisjoint(roster.present) or time.monotonic() > deadline:
            break
        await asyncio.sleep(0.1)
    return awaited


def _erase_files(part: Part, patient: str, appointments: Collection[str]) -> None:
    """A process that has one of them open finds out at its next write."""
    remove_set_aside(part.folder)
    for path in part.folder.glob("*.db"):
        with closing(Database(path)) as database:
            database.lock()
            saved = database.read()
            changes = Search(saved, {mark_of(patient)}, appointments).changes()
            database.write(changes | {place: None for place, row in flat(saved).items() if _quotes(row, patient)})
            database.purge()


def _quotes(row: object, patient: str) -> bool:
    """Whether it holds a message that could not be tied to anybody, and has the id in it. A short id shows nothing."""
    if len(patient) < _SHORTEST_DISTINCT or not isinstance(row, dict):
        return False
    if row.get("patient") or isinstance(row.get("appointment"), dict):
        return False
    word = re.compile(rf"(?<![^\W_]){re.escape(patient)}(?![^\W_])")
    return any(isinstance(value, str) and word.search(value) for value in row.values())
