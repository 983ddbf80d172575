"""The desk's ways into the site: one for each key that it holds, and the choice of one for each request.

The desk checks no rights of its own. It picks the key that a person's groups allow, and the agents answer that key
about its own department and nothing else. While the hub is down, a department's calendars are read from its own files
instead. They are changed there only when a request says so, since nothing else about the patient can be checked.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar
from urllib.parse import unquote

from fastapi import Depends, HTTPException, Request

from sooner.agents.live.client.agent import Client
from sooner.agents.tasks import Task
from sooner.protocols.requests import CalendarPage
from sooner.protocols.roles import may_see
from sooner.runtime.site.alone import Alone
from sooner.runtime.site.folders import Part, watch_part
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.hospital import Resource
from sooner.schedule.wording import quoted
from sooner.web.logins import EVERY_DEPARTMENT, Person

T = TypeVar("T")

GLANCE_SECONDS = 3
"""How long a view of many resources waits for each, so that one that is down does not hold up the others."""


class Connection:
    """One key's session, which everyone who uses that key shares."""

    def __init__(self, part: Part) -> None:
        self.part, self._changed = part, watch_part(part)
        self.can_work_alone = part.settings.role == "department" and not part.settings.added
        self._alone = False
        self._check: asyncio.Task[None] | None = None
        self.session = part.session()
        self.name = self.session.department or EVERY_DEPARTMENT
        self.note_change()

    def keep_up(self) -> None:
        """With `sooner update`, and any other change to the part's folder."""
        if part := self._changed():
            self.part = part
            self.session.renew(part.credentials, part.hospital)
            self.note_change()

    def note_change(self) -> None:
        self.stamp = secrets.token_hex(6)

    async def is_alone(self) -> bool:
        """Finding the hub gone takes seconds, so from then on a request goes by the last check and starts the next."""
        if not self.can_work_alone:
            return False
        if self._check is None or self._check.done():
            self._check = asyncio.create_task(self._look_for_hub())
        if not self._alone:
            await asyncio.shield(self._check)
        return self._alone

    async def _look_for_hub(self) -> None:
        before, self._alone = self._alone, not await self.session.hub_is_up()
        if self._alone != before:
            self.note_change()


@dataclass
class Desk:
    """What one request works with."""

    connection: Connection
    person: Person | None
    """None for the token."""
    allowed: Sequence[str]
    """The names of the connections that this person may choose among."""

    def __post_init__(self) -> None:
        self.session = self.connection.session
        self.client, self.hospital = self.session.client, self.session.hospital
        self.clock, self.now = self.hospital.clock, int(time.time())
        self.today = self.clock.day(self.now)

    @property
    def resources(self) -> list[Resource]:
        return [r for r in self.hospital.resources.values() if may_see(self.client.address, r.name, self.hospital)]

    async def do(self, task: Task[T]) -> T:
        """Any change that the task makes is recorded under the person's login, or else under the key's name."""
        return await self.session.do(self.client.as_login(self.person.login, task) if self.person else task)

    async def read(self, request: Callable[[Client], Task[T]]) -> T:
        """For a question that a department can also answer alone."""
        if await self.connection.is_alone():
            return await asyncio.to_thread(self._own_files().read, request)
        return await self.do(request(self.client))

    async def change(self, request: Callable[[Client], Task[T]], alone: bool) -> T:
        """For a change that a department can also make alone."""
        if not alone:
            return await self.do(request(self.client))
        result = await asyncio.to_thread(self._own_files().change, request)
        self.connection.note_change()
        return result

    def _own_files(self) -> Alone:
        if not self.connection.can_work_alone:
            remedy = "Use a desk that was started on the folder with the department's databases."
            raise InputError(Fault("alone", "this desk has no department's own folder.", remedy))
        return Alone(self.connection.part, self.person.login if self.person else "")

    async def reach(self) -> None:
        """Raises unless there is a way to the calendars."""
        if not await self.connection.is_alone():
            await self.session.connected(GLANCE_SECONDS)

    async def glance(self, resources: list[Resource], first: int, last: int) -> list[CalendarPage | None]:
        """Each resource's calendar, or None where it does not answer."""
        if await self.connection.is_alone():
            files = self._own_files()
            return await asyncio.to_thread(lambda: [files.calendar(r.name, first, last) for r in resources])
        await self.session.connected(GLANCE_SECONDS)
        return await asyncio.gather(*(self._page(resource, first, last) for resource in resources))

    async def _page(self, resource: Resource, first: int, last: int) -> CalendarPage | None:
        try:
            async with asyncio.timeout(GLANCE_SECONDS):
                return await self.do(self.client.calendar(resource.name, first, last))
        except (TimeoutError, SoonerError):
            return None


async def _desk(request: Request) -> Desk:
    """The token may use every connection, and the first unless it names another."""
    connections: dict[str, Connection] = request.app.state.connections
    person: Person | None = request.scope.get("user")
    allowed = [name for name in connections if person is None or {name, EVERY_DEPARTMENT} & person.departments]
    name = unquote(request.headers.get("sooner-desk", "")) or allowed[0]
    if name not in allowed:
        raise HTTPException(
            403, f"This login may not use the desk of {quoted(name)}. Use one of: {', '.join(allowed)}."
        )
    connections[name].keep_up()
    return Desk(connections[name], person, allowed)


AtDesk = Annotated[Desk, Depends(_desk)]
