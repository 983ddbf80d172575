"""A client connected to a live site: the operator's, a department's desk, the portal or a link.

The client itself is a pure state machine. A session gives it a socket, timers and the time of day.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Self, TypeVar

from sooner.agents.effects import Event, Log, Timer
from sooner.agents.live.client.agent import Client, Outcome, Status
from sooner.agents.live.config import live_config
from sooner.agents.machine import InitialState
from sooner.agents.tasks import Task
from sooner.broker.logs import warn
from sooner.protocols.link import PATIENTS, AcceptClock, AskRoster, Changed, Roster, Watch
from sooner.protocols.message import BROKER, OFFICE, Body, Message, client_address, resource_address, role_of
from sooner.protocols.roles import may_see, signed
from sooner.runtime.site.uplink import Credentials, Uplink, new_tag
from sooner.schedule.errors import InputError, OutcomeUnknownError, SoonerError
from sooner.schedule.hospital import Hospital

T = TypeVar("T")

CONNECT_SECONDS = 4.0
_ROSTER_SECONDS = 2.0
_AT_ONCE = 32
"""Further tasks wait their turn here. On a site that has too many, all time out together."""


class NotConnectedError(SoonerError):
    """Nothing was sent."""


class Session:
    """For asyncio: `async with Session(...) as site: await site.do(site.client.cancel(id))`.

    It takes any number of tasks at once, and outlives restarts of any part of the site.
    """

    def __init__(
        self, credentials: Credentials, hospital: Hospital, department: str | None = None, address: str | None = None
    ) -> None:
        """`address` is for a client that is neither the operator's nor a desk's."""
        self.hospital = hospital
        self.department = department
        self._address = address or client_address(new_tag(), department)
        self.client = Client(InitialState(self._address, new_tag()), live_config(hospital))
        self._credentials = credentials
        self._watchers: list[Callable[[], None]] = []
        self._rosters: dict[str, asyncio.Future[Roster]] = {}
        self._timers: dict[int, asyncio.TimerHandle] = {}

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._admitted = asyncio.Event()
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self._uplink.close()

    def renew(self, credentials: Credentials, hospital: Hospital) -> None:
        """Go by changed settings from now on. The session must be open."""
        self.hospital, self.client.config = hospital, live_config(hospital)
        if credentials != self._credentials:
            self._credentials = credentials
            self._uplink.close()
            self._connect()

    async def do(self, task: Task[T]) -> T:
        """Run one of the client's tasks. A failure also names the parts that are down or in trouble."""
        await self.connected()
        ended: asyncio.Future[Outcome[T]] = self._loop.create_future()
        async with self._turns:
            self._handle(self.client.perform(task, lambda end: None if ended.done() else ended.set_result(end)))
            outcome = await ended
        if (error := outcome.error) and not isinstance(error, InputError) and (faults := await self.faults()):
            error.args = ("\n  ".join([str(error), *faults]),)
        return outcome.result()

    async def connected(self, seconds: float = CONNECT_SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while not self._uplink.admitted:
            if self._uplink.refused() or time.monotonic() > deadline:
                why = self._uplink.obstacle or "the broker does not answer"
                remedy = _KEY_REMEDY if self._uplink.obstacle else _BROKER_REMEDY
                remedy += _ALONE_REMEDY if self.department and not self._uplink.obstacle else ""
                raise NotConnectedError(f"Not connected to {' or '.join(self._credentials.endpoints)}: {why}.{remedy}")
            self._admitted.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._admitted.wait(), 0.05)

    async def ready(self, seconds: float) -> Status | None:
        """Wait until every part that this key can ask answers. None if the time runs out first."""
        deadline = time.monotonic() + seconds
        visible = [name for name in self.hospital.resources if may_see(self.client.address, name, self.hospital)]
        wanted = {OFFICE, PATIENTS, *map(resource_address, visible)}
        while True:
            roster = await self.roster() if self._uplink.admitted else None
            if roster and wanted <= set(roster.present):
                with suppress(NotConnectedError):
                    if (status := await self.do(self.client.status())).ready:
                        return status
            if time.monotonic() > deadline:
                return None
            await asyncio.sleep(0.05)

    async def hub_is_up(self) -> bool:
        """Whether the broker and the patient agents are both there."""
        roster = await self.roster()
        return roster is not None and {OFFICE, PATIENTS} <= set(roster.present)

    async def roster(self, request: Body | None = None) -> Roster | None:
        """Who is connected to the broker, once it has served any request. None if it does not answer."""
        id = new_tag()
        answer: asyncio.Future[Roster] = self._loop.create_future()
        self._rosters[id] = answer
        try:
            await self.connected(_ROSTER_SECONDS)
            self._uplink.tell(request or AskRoster(), id)
            return await asyncio.wait_for(answer, _ROSTER_SECONDS)
        except (TimeoutError, NotConnectedError):
            return None
        finally:
            del self._rosters[id]

    async def faults(self) -> list[str]:
        """A sentence for each part that is down or in trouble."""
        if (roster := await self.roster()) is None:
            return ["The broker does not answer."]
        absent: dict[str, list[str]] = {}
        for name, resource in self.hospital.resources.items():
            if resource_address(name) not in roster.present:
                absent.setdefault(resource.department, []).append(name)
        faults = []
        for department, names in absent.items():
            state = _SLOW if all(resource_address(name) in roster.silent for name in names) else "is down"
            faults.append(f"Department {department} {state} ({', '.join(names)}).")
        if lacking := {OFFICE, PATIENTS} - set(roster.present):
            faults.append(f"The patient agents {_SLOW if lacking <= set(roster.silent) else 'are down'}.")
        return faults + [f"Trouble at {trouble.part}: {trouble.text}" for trouble in roster.troubles]

    async def accept_clock(self) -> None:
        """Vouch for the broker's clock, after the site has stood still for a long time or run on a wrong clock."""
        if role_of(self.client.address) != "operator":
            raise SoonerError("A department's desk may not do this.\n  Ask the operator.")
        await self.connected()
        if await self.roster(AcceptClock()) is None:
            raise OutcomeUnknownError("The broker did not answer.\n  Repeat the command.")

    def report(self, trouble: str | None = None, lag_seconds: float | None = None) -> None:
        """What `status` and the metrics show of the portal or a link, until the next report. It names no patient."""
        self._uplink.lag_seconds = lag_seconds
        self._uplink.report(trouble)

    def watch(self, on_change: Callable[[], None]) -> None:
        """Be called, at most five times a second, when an appointment, an offer or who is up may have changed."""
        self._watchers.append(on_change)
        self._uplink.tell(Watch())

    def _connect(self) -> None:
        self._uplink = Uplink(self._credentials, [self.client.address], self._on_message)
        self._uplink.on_welcome = self._sign
        self._uplink.on_admitted = self._on_admitted

    def _sign(self, key: str) -> None:
        """Agents record who made a change by the key's name in the sender's address."""
        self.client.address = signed(self._address, key)
        self._uplink.addresses = {self.client.address}

    def _on_admitted(self) -> None:
        self._admitted.set()
        if self._watchers:
            self._uplink.tell(Watch())
            self._tell_watchers()

    def _tell_watchers(self) -> None:
        for on_change in self._watchers:
            on_change()

    def _on_message(self, message: Message) -> None:
        if message.sender != BROKER:
            self._handle(message)
        elif isinstance(message.body, Changed):
            self._tell_watchers()
        elif isinstance(message.body, Roster) and (asked := self._rosters.get(message.cause or "")):
            with suppress(asyncio.InvalidStateError):
                asked.set_result(message.body)

    def _handle(self, event: Event) -> None:
        if isinstance(event, Timer):
            del self._timers[event.key]
        for effect in self.client.handle(event, time.time()):
            if isinstance(effect, Message):
                self._uplink.send(effect)
            elif isinstance(effect, Timer):
                self._timers[effect.key] = self._loop.call_later(effect.seconds, self._handle, effect)
            elif isinstance(effect, Log):
                warn(effect.event, **effect.fields)


_SLOW = "did not answer in time, as when a machine is busy or cut off"
_BROKER_REMEDY = "\n  Start it with `sooner broker` or `sooner up`, and check that this host can reach that address."
_ALONE_REMEDY = "\n  Meanwhile `book`, `move` and `cancel` work on the department's own folder with --alone."
_KEY_REMEDY = "\n  Check the address, and the key with `sooner key list` on the broker's host."


class BlockingSession:
    """The same without asyncio: `with BlockingSession(session) as site: site.do(...)`. Any thread may call it."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.client = session.client
        self.hospital = session.hospital
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self.wait(self.session.__aenter__())
        return self

    def __exit__(self, *_: object) -> None:
        self.wait(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def do(self, task: Task[T]) -> T:
        return self.wait(self.session.do(task))

    def wait(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _close(self) -> None:
        unfinished = asyncio.all_tasks() - {asyncio.current_task()}
        for task in unfinished:
            task.cancel()
        await asyncio.gather(*unfinished, return_exceptions=True)
        await self.session.__aexit__()
