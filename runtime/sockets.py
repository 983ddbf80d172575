"""Carries out agents' effects over a ZeroMQ socket, on an asyncio loop."""

import asyncio
import time
from collections.abc import Callable, Iterable

import zmq

from sooner.agents.effects import Effect, Event, Log, Started, Timer
from sooner.agents.machine import Agent
from sooner.broker.logs import warn
from sooner.protocols import wire
from sooner.protocols.link import Hello
from sooner.protocols.message import BROKER, Message

_NO_WAIT, _EVENTS, _READABLE = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)
_BURST = 256


class Link:
    """A connection to the broker, read from the running loop. A plain socket is faster than `zmq.asyncio`."""

    def __init__(self, socket: zmq.Socket[bytes], on_message: Callable[[Message], None]) -> None:
        self.socket = socket
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.FD
        self._draining = False
        self._loop.add_reader(self._descriptor, self._drain)
        self._drain_soon()

    def send(self, message: Message) -> None:
        self.socket.send(wire.encode(message), _NO_WAIT)
        # The descriptor is edge-triggered, and a send can swallow the edge.
        self._drain_soon()

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        self.socket.close()

    def _drain_soon(self) -> None:
        if not self._draining:
            self._draining = True
            self._loop.call_soon(self._drain)

    def _drain(self) -> None:
        self._draining = True
        try:
            for _ in range(_BURST):
                if self.socket.closed or not int(self.socket.getsockopt(_EVENTS)) & _READABLE:
                    return
                try:
                    message = wire.decode(self.socket.recv(_NO_WAIT))
                except wire.WireError as error:
                    warn("message refused", why=str(error))
                else:
                    self._on_message(message)
        finally:
            self._draining = False
        self._drain_soon()


class Host:
    """One or more agents behind one connection, with their state in memory alone."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], endpoint: str, agents: Iterable[Agent]) -> None:
        self.agents = {agent.address: agent for agent in agents}
        self.after_event: Callable[[], None] | None = None
        socket = context.socket(zmq.DEALER)
        for option, value in (zmq.SNDHWM, 0), (zmq.RCVHWM, 0), (zmq.LINGER, 0), (zmq.RECONNECT_IVL, 20):
            socket.setsockopt(option, value)
        socket.connect(endpoint)
        self.link = Link(socket, self._on_message)
        self.link.send(Message("", "", BROKER, "", None, Hello(addresses=tuple(self.agents))))
        for agent in self.agents.values():
            self._handle(agent, Started())

    def _on_message(self, message: Message) -> None:
        if agent := self.agents.get(message.recipient):
            self._handle(agent, message)
        else:
            warn("message refused", why="no such agent here", kind=message.body.kind)

    def _handle(self, agent: Agent, event: Event) -> None:
        for effect in agent.handle(event, time.time()):
            self._carry_out(agent, effect)
        if self.after_event:
            self.after_event()

    def _carry_out(self, agent: Agent, effect: Effect) -> None:
        if isinstance(effect, Message):
            self.link.send(effect)
        elif isinstance(effect, Timer):
            asyncio.get_running_loop().call_later(effect.seconds, self._handle, agent, effect)
        elif isinstance(effect, Log):
            warn(effect.event, **effect.fields)
