"""Carries out the effects of a local cluster's agents over a ZeroMQ socket.

It waits in ZeroMQ's own poll. An event loop would be a sixth of all that a patient's process does in its short life.
"""

import time
from collections.abc import Iterable
from heapq import heappop, heappush
from math import ceil

import zmq

from sooner.agents.effects import Event, Log, Started, Timer
from sooner.agents.machine import Agent
from sooner.broker.logs import warn
from sooner.protocols import wire
from sooner.protocols.link import Hello
from sooner.protocols.message import BROKER, Message

_DEALER, _READABLE = int(zmq.DEALER), int(zmq.POLLIN)
_OPTIONS = (zmq.SNDHWM, 0), (zmq.RCVHWM, 0), (zmq.LINGER, 0), (zmq.RECONNECT_IVL, 20)


class Host:
    """One or more agents behind one connection to the broker, with their state in memory alone."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], endpoint: str, agents: Iterable[Agent]) -> None:
        self.agents = {agent.address: agent for agent in agents}
        self.socket = context.socket(_DEALER)
        self._timers: list[tuple[float, str, int, Timer]] = []
        for option, value in _OPTIONS:
            self.socket.set(option, value)
        self.socket.connect(endpoint)
        self.socket.send(wire.encode(Message("", "", BROKER, "", None, Hello(addresses=tuple(self.agents)))))
        for agent in self.agents.values():
            self._handle(agent, Started())

    def step(self, seconds: float = 3600, lifeline: int | None = None) -> bool:
        """Wait at most so long for a message or a timer, and handle it. False once the lifeline can be read."""
        if self._timers:
            if (left := self._timers[0][0] - time.monotonic()) <= 0:
                _, address, _, timer = heappop(self._timers)
                self._handle(self.agents[address], timer)
                return True
            seconds = min(seconds, left)
        sources = [(source, _READABLE) for source in (self.socket, lifeline) if source is not None]
        for source, _ in zmq.zmq_poll(sources, ceil(seconds * 1000)):
            if source == lifeline:
                return False
            self._receive(self.socket.recv())
        return True

    def _receive(self, data: bytes) -> None:
        try:
            message = wire.decode(data)
        except wire.WireError as error:
            warn("message refused", why=str(error))
            return
        if agent := self.agents.get(message.recipient):
            self._handle(agent, message)
        else:
            warn("message refused", why="no such agent here", kind=message.body.kind)

    def _handle(self, agent: Agent, event: Event) -> None:
        for effect in agent.handle(event, time.time()):
            if isinstance(effect, Message):
                self.socket.send(wire.encode(effect))
            elif isinstance(effect, Timer):
                heappush(self._timers, (time.monotonic() + effect.seconds, agent.address, effect.key, effect))
            elif isinstance(effect, Log):
                warn(effect.event, **effect.fields)
