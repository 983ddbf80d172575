"""An agent as a pure state machine: an event goes in and effects come out."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from random import Random
from typing import Any, TypeVar

from sooner.agents.effects import Command, Effect, Event, Log, Store, Timer
from sooner.agents.table import Table
from sooner.agents.tasks import NoAnswerError, Task
from sooner.protocols.message import Body, Message, Refused, Reply, role_of
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Reason, Rules

B = TypeVar("B", bound=Body)
V = TypeVar("V")

_message: Callable[[tuple[str, str, str, str, str | None, Body]], Message] = partial(tuple.__new__, Message)
"""A third of the cost of calling the class."""


@dataclass(frozen=True)
class AgentConfig:
    """What every agent is told: the hospital file and the rules. It holds no appointment."""

    hospital: Hospital
    rules: Rules
    seed: int = 0
    timeout_seconds: float | None = None
    """How long to wait for an answer. None where no message is ever lost, and then no timers are set."""
    live: bool = False
    """Whether the present moves on with each event, or stands still at `rules.now`."""
    exchanging: bool = True
    """False on a live site that only books, cancels and rebooks: the baseline of an experiment."""


@dataclass(frozen=True)
class InitialState:
    """What one agent starts from."""

    address: str
    tag: str
    """Begins every id that it makes. No other agent, and no other life of this one, may have the same."""
    saved: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """Its tables: the rows as objects, or as the plain data that they serialise to."""
    secret: str = field(default_factory=lambda: os.urandom(16).hex(), repr=False, compare=False)
    """What it makes its seals from. The tag would not do, since every message shows it."""


@dataclass(slots=True)
class _Running:
    task: Task[Any]
    request: Message | None
    replies: list[Reply | None] = field(default_factory=list)
    awaited: set[str] = field(default_factory=set)


class Agent:
    """Roles add tables and handlers to it. Whatever a handler stores comes out ahead of whatever it sends."""

    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        self.address = initial.address
        self.config = config
        self.now = 0.0
        self.tables: dict[str, Table[Any]] = {}
        self.on_start: list[Callable[[], None]] = []
        self.tasks = 0
        """How many are under way."""
        self._initial = initial
        self._count = 0
        self._handlers: dict[type[Body], Callable[[Message, Any], Reply | None]] = {}
        self._timers: dict[int, Callable[[], None]] = {}
        self._awaited: dict[str, tuple[_Running, int, str]] = {}
        self._changes: dict[tuple[str, str], object] = {}
        self._effects: list[Effect] = []
        self._cause: Message | None = None

    def handle(self, event: Event, now: float) -> list[Effect]:
        self.now = now
        self._cause = None
        if isinstance(event, Message):
            self._cause = event
            self._receive(event)
        elif isinstance(event, Timer):
            if action := self._timers.pop(event.key, None):
                action()
        elif isinstance(event, Command):
            event.action()
        else:
            for action in self.on_start:
                action()
        effects, self._effects = self._effects, []
        if self._changes:
            effects.insert(0, Store(dict(self._changes)))
            self._changes.clear()
        return effects

    @cached_property
    def random(self) -> Random:
        return Random(f"{self.config.seed}/{self._initial.tag}")

    def new_id(self) -> str:
        self._count += 1
        return f"{self._initial.tag}-{self._count}"

    def table(self, name: str, row_type: type[V]) -> Table[V]:
        table = self.tables[name] = Table(name, row_type, self._initial.saved.get(name, {}), self._changes)
        return table

    def on(self, kind: type[B], handler: Callable[[Message, B], Reply | None]) -> None:
        """Handle a kind of message at once. What the handler returns is the reply."""
        self._handlers[kind] = handler

    def serve(self, kind: type[B], handler: Callable[[Message, B], Task[Reply]]) -> None:
        """Handle a kind of request with a task. What the task returns is the reply."""
        self._handlers[kind] = lambda message, body: self.run(handler(message, body), message)

    def run(self, task: Task[Any], request: Message | None = None) -> None:
        self.tasks += 1
        self._advance(_Running(task, request), None)

    def hand(self, sender: str, body: Body) -> None:
        """Pass one of this agent's handlers something that came inside another message."""
        if handler := self._handlers.get(type(body)):
            handler(Message("", sender, self.address, "", None, body), body)

    def send(self, recipient: str, body: Body, cause: Message | None = None) -> str:
        """Send within the conversation of `cause`, which by default is the message being handled."""
        id, cause = self.new_id(), cause or self._cause
        conversation = id if cause is None or body.opens_conversation else cause.conversation
        self._effects.append(_message((id, self.address, recipient, conversation, cause and cause.id, body)))
        return id

    def reply(self, request: Message, body: Reply) -> None:
        self.send(request.sender, body, request)

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        self._count += 1
        self._timers[self._count] = action
        self._effects.append(Timer(self._count, seconds))

    def on_timeout(self, action: Callable[[], None], waits: float = 1) -> None:
        """Act once an answer is overdue. The wait has jitter, so that retries drift apart."""
        if (seconds := self.config.timeout_seconds) is not None:
            self.after(waits * seconds * self.random.uniform(1, 1.25), action)

    def log(self, event: str, **fields: str) -> None:
        self._effects.append(Log(event, {"role": role_of(self.address), **fields}))

    def _receive(self, message: Message) -> None:
        body = message.body
        if handler := self._handlers.get(type(body)):
            if (reply := handler(message, body)) is not None:
                self.send(message.sender, reply)
        elif isinstance(body, Reply):
            self._take_reply(message, body)
        else:
            self.log("message refused", why="not for this agent", kind=body.kind)
            self.send(message.sender, Refused(reason=Reason.NO_ANSWER))

    def _take_reply(self, message: Message, body: Reply) -> None:
        request = message.cause or ""
        entry = self._awaited.get(request)
        if entry is None or entry[2] != message.sender:
            return  # late or repeated
        running, index, _ = self._awaited.pop(request)
        running.replies[index] = body
        running.awaited.remove(request)
        if not running.awaited:
            self._advance(running, running.replies)

    def _advance(self, running: _Running, replies: list[Reply | None] | None) -> None:
        try:
            requests = next(running.task) if replies is None else running.task.send(replies)
        except (StopIteration, NoAnswerError) as end:
            result = end.value if isinstance(end, StopIteration) else Refused(reason=Reason.NO_ANSWER)
            self.tasks -= 1
            if running.request is not None:
                self.reply(running.request, result)
            return
        if isinstance(requests, float):
            self.after(requests, partial(self._resume, running, [], self._cause))
            return
        running.replies = [None] * len(requests)
        awaited = running.awaited = set()
        for index, (recipient, body) in enumerate(requests):
            id = self.send(recipient, body)
            awaited.add(id)
            self._awaited[id] = running, index, recipient
        if self.config.timeout_seconds is not None:
            self.on_timeout(lambda: self._give_up(running, awaited), max(body.waits for _, body in requests))

    def _give_up(self, running: _Running, awaited: set[str]) -> None:
        if awaited:
            for id in awaited:
                del self._awaited[id]
            self._resume(running, running.replies, running.request)

    def _resume(self, running: _Running, replies: list[Reply | None], cause: Message | None) -> None:
        self._cause = cause
        self._advance(running, replies)
