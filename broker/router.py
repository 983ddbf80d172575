"""The broker of a local run: it passes frames on by address and records them."""

import time
from collections import deque

import zmq

from sooner.broker.logs import warn
from sooner.broker.traces.storing.writer import TraceWriter
from sooner.protocols import wire
from sooner.protocols.link import Hello
from sooner.protocols.message import TRACE

_NO_WAIT = int(zmq.NOBLOCK)
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
_PAUSE_MILLISECONDS = 10


class Router:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], endpoint: str, trace: TraceWriter | None) -> None:
        self.socket = context.socket(zmq.ROUTER)
        # Agents take turns, so queues stay short; a limit could only drop a message that nobody would send again.
        for option, value in (zmq.SNDHWM, 0), (zmq.RCVHWM, 0), (zmq.LINGER, 0), (zmq.BACKLOG, 4096):
            self.socket.setsockopt(option, value)
        self.socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self.socket.setsockopt(zmq.RCVTIMEO, _PAUSE_MILLISECONDS)
        self.socket.bind(endpoint)
        self.trace = trace
        self.messages = 0
        self._peers: dict[str, bytes] = {}
        self._early: dict[str, deque[bytes]] = {}
        """Frames for agents that have not yet said hello."""

    def drain(self, most: int = 256) -> None:
        """Route until a pause in the traffic. Waiting inside `recv` is cheaper than polling before it."""
        receive = self.socket.recv
        for _ in range(most):
            try:
                peer = receive()
            except zmq.Again:
                return
            data = receive(copy=False)
            try:
                if data.more:
                    self.socket.recv_multipart()
                    raise wire.WireError("more than one frame")
                self._route(peer, data.bytes)
            except wire.WireError as error:
                warn("message refused", role="broker", why=str(error))

    def _route(self, peer: bytes, data: bytes) -> None:
        frame = wire.unpack(data)
        if frame.kind == Hello.kind:
            self._greet(peer, wire.body_of(frame.kind, frame.body))
            return
        if self._peers.get(frame.sender) != peer:
            raise wire.WireError("the sender does not live behind this connection")
        if frame.recipient != TRACE:
            self._deliver(frame.recipient, data)
        self.messages += 1
        if self.trace:
            self.trace.record(time.time(), frame)

    def _greet(self, peer: bytes, hello: object) -> None:
        if not isinstance(hello, Hello) or any(self._peers.get(address, peer) != peer for address in hello.addresses):
            raise wire.WireError("the address is taken")
        for address in hello.addresses:
            self._peers[address] = peer
            for data in self._early.pop(address, ()):
                self._deliver(address, data)

    def _deliver(self, recipient: str, data: bytes) -> None:
        if (peer := self._peers.get(recipient)) is None:
            self._early.setdefault(recipient, deque()).append(data)
            return
        try:
            self.socket.send(peer, _MORE)
        except zmq.ZMQError:
            return  # its process has died, which the launcher sees and acts on
        self.socket.send(data, _NO_WAIT)
