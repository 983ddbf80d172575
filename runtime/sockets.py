"""Messages over a ZeroMQ socket, on an asyncio loop."""

import asyncio
from collections.abc import Callable

import zmq

from sooner.broker.logs import warn
from sooner.protocols import wire
from sooner.protocols.message import Message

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
