"""One agent with its database. Whatever it stores is on the disk before anything that it sent afterwards leaves.

The writes of a burst of messages share one commit, which is what makes waiting for the disk affordable.
"""

import asyncio
import time

from sooner.agents import effects
from sooner.agents.effects import Event, Log, Started, Timer
from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.erasing import PURGE
from sooner.agents.live.factory import live_agent
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.table import adapter_for
from sooner.broker.logs import warn
from sooner.protocols.message import Message, Refused, role_of
from sooner.protocols.roles import CLIENTS
from sooner.protocols.waking import Registered
from sooner.runtime.site.daemons.stores import Store
from sooner.runtime.site.processes import describe
from sooner.runtime.site.store import ADDRESS, OWN, ChangedError, Rows, Saved, StoreError
from sooner.runtime.site.uplink import Uplink, new_tag
from sooner.schedule.rules import Reason

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 5.0
_TROUBLE_SECONDS = 20.0
_PAUSED_SECONDS = 0.25
_UNHURRIED_SECONDS = 0.25
"""Rows that no message is waiting for may share a later commit: nobody has been told of them."""
_RECEIPT_SECONDS = 0.05
"""So may rows for which only a receipt waits, which holds nobody up."""


class PersistentAgent:
    """A failure, of the disk or of the agent's own code, is a crash of this agent alone: it starts again from disk.

    The agent hears of nothing, not even its own timers, unless the broker bears this host's clock out.
    """

    def __init__(self, address: str, store: Store, config: AgentConfig, uplink: Uplink) -> None:
        self.address = address
        self.store = store
        self.agent: LiveAgent | None = None
        self.trouble: str | None = None
        self._config = config
        self._signed = False
        self._uplink = uplink
        self._loop = asyncio.get_running_loop()
        self._started = False
        self._rows: dict[tuple[str, str], object] = {}
        self._outbox: list[Message] = []
        self._inbox: list[Message] = []
        self._timers: dict[int, asyncio.TimerHandle] = {}
        self._due: asyncio.Handle | None = None
        self._wait = _UNHURRIED_SECONDS
        self._pause = 0.0
        self._disk_failed = False

    @property
    def settled(self) -> bool:
        return self._started and not self._rows

    def start(self, saved: Saved | None = None) -> None:
        """Bring the agent to life from its database, which the caller may just have read."""
        self.stop()
        try:
            saved = self.store.read() if saved is None else saved
            if PURGE[0] in saved:
                saved = self.purge()
            owner = saved.pop(OWN, {}).get(ADDRESS[1])
            if owner not in (None, self.address):
                raise StoreError(self.store.place, "this is another agent's database.", "Put the right file back.")
            self._signed = owner is not None
            self.agent = live_agent(InitialState(self.address, new_tag(), saved), self._config)
        except Exception as error:
            self._fail(error)
            return
        if self.trouble:  # that it starts does not show that it can write, so the trouble stays on show a while
            self._timers[0] = self._loop.call_later(_TROUBLE_SECONDS, self._set_trouble, None)
        self._started = False
        self._begin()

    def stop(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self.agent = None
        self._timers, self._rows, self._outbox, self._inbox = {}, {}, [], []
        self.store.close()

    def purge(self) -> Saved:
        """The agent has erased a patient. Its note of that goes last, so a crash leaves nothing half done."""
        self.store.purge()
        self.store.write({PURGE: None})
        return self.store.read()

    def check(self) -> None:
        """Find out that the store has gone or changed, without waiting for the next write."""
        try:
            if self.agent:
                self.store.check()
        except StoreError as error:
            self._fail(error)

    def _begin(self) -> None:
        if self.agent and not self._started:
            self._timers[-1] = self._loop.call_later(_PAUSED_SECONDS, self._begin)
            self.handle(Started())

    def handle(self, event: Event) -> None:
        if (agent := self.agent) is None:
            if isinstance(event, Message):
                self._excuse(event)
            return
        if not self._uplink.trusts(now := time.time()):
            if isinstance(event, Timer):
                self._timers[event.key] = self._loop.call_later(_PAUSED_SECONDS, self._ring, event)
            return
        if not self._started:
            self._started = True
            if not isinstance(event, Started):
                self.handle(Started())
                self.handle(event)
                return
        try:
            outcome = agent.handle(event, now)
        except Exception as error:
            self._fail(error)
            return
        for effect in outcome:
            if isinstance(effect, effects.Store):
                if not self._rows:
                    self._commit_in(_UNHURRIED_SECONDS)
                self._rows.update(effect.rows)
            elif isinstance(effect, Timer):
                self._timers[effect.key] = self._loop.call_later(effect.seconds, self._ring, effect)
            elif isinstance(effect, Log):
                warn(effect.event, **effect.fields)
            elif self._rows:
                # No wait still means once the burst of messages in hand has been dealt with.
                if (wait := _RECEIPT_SECONDS if isinstance(effect.body, Registered) else 0) < self._wait:
                    self._commit_in(wait)
                self._outbox.append(effect)
            else:
                self._uplink.send(effect)
        if self._rows and isinstance(event, Message):
            self._inbox.append(event)
        if PURGE in self._rows:
            self._commit()
        self.on_event()

    def on_event(self) -> None:
        pass

    def on_trouble(self) -> None:
        self._uplink.report(self.trouble)

    def _ring(self, timer: Timer) -> None:
        del self._timers[timer.key]
        self.handle(timer)

    def _commit_in(self, seconds: float) -> None:
        if self._due:
            self._due.cancel()
        self._wait = seconds
        self._due = self._loop.call_later(seconds, self._commit) if seconds else self._loop.call_soon(self._commit)

    def _commit(self) -> None:
        if not self._rows or self.agent is None:
            return
        tables = self.agent.tables
        try:
            self._write(
                {
                    place: None if row is None else adapter_for(tables[place[0]].row_type).dump_python(row, mode="json")
                    for place, row in self._rows.items()
                }
            )
        except Exception as error:
            self._fail(error)
            return
        erased = PURGE in self._rows
        outbox, self._rows, self._outbox, self._inbox, self._pause = self._outbox, {}, [], [], 0
        if erased:
            self.start()  # which purges the store, and leaves nothing of the patient in memory
            if self.agent is None:
                return
        for message in outbox:
            self._uplink.send(message)

    def _write(self, rows: Rows) -> None:
        self.store.write(rows if self._signed else {**rows, ADDRESS: self.address})
        self._signed = True

    def _fail(self, error: Exception) -> None:
        unserved, fields = self._inbox, describe(error)
        self.stop()
        if isinstance(error, ChangedError):  # as by work done alone. Like a crash, this loses nothing that was said
            self._timers[0] = self._loop.call_later(0, self.start)
            return
        trouble = fields["error"] if isinstance(error, StoreError) else f"an agent failed ({fields['error']})."
        if trouble != self.trouble:
            warn("agent stopped, and starts again from its database", role=role_of(self.address), **fields)
        self._set_trouble(trouble)
        self._disk_failed = isinstance(error, StoreError)
        for message in unserved:
            self._excuse(message)
        self._pause = min(self._pause * 2 + _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)
        self._timers[0] = self._loop.call_later(self._pause, self.start)

    def _set_trouble(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            self.on_trouble()

    def _excuse(self, message: Message) -> None:
        """A person need not wait to be told. Agents find out by the silence, which paces their retries."""
        if self._disk_failed and role_of(message.sender) in CLIENTS:
            body = Refused(reason=Reason.NO_ANSWER)
            self._uplink.send(Message(new_tag(), self.address, message.sender, message.conversation, message.id, body))
