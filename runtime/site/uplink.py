"""A process's connection to a live site's broker. It finds the broker again after any break.

The heartbeats are our own, because ZeroMQ's can abort the process. They also carry the clocks that the broker compares.
"""

import asyncio
import base64
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import zmq
from zmq.utils.monitor import parse_monitor_message

from sooner.protocols.link import (
    DOZING,
    HEARTBEAT_SECONDS,
    MOST_BYTES,
    SILENCE_SECONDS,
    Admitted,
    Denied,
    Heartbeat,
    Hello,
    Place,
    Welcome,
    in_step,
)
from sooner.protocols.message import BROKER, Body, Message
from sooner.runtime.sockets import Link

_BACKLOG, _BACKLOG_SECONDS = 10_000, 5.0
_AGAIN_SECONDS = 0.2
_KEY_REFUSED = "the broker does not know this key, or it was revoked"
_FAILURES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: _KEY_REFUSED,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "what answers there is not this site's broker",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "what answers there is not this site's broker",
}


def new_tag() -> str:
    """Sixty random bits. A counter would repeat after a restore."""
    return base64.b32encode(secrets.token_bytes(10))[:12].decode().lower()


@dataclass(frozen=True)
class Credentials:
    """What it takes to reach the broker and be let in."""

    endpoints: tuple[str, ...]
    """The broker's address, and those of any standbys. Only the active broker listens."""
    broker_key: str
    public_key: str
    secret_key: str = field(repr=False)
    place: Place | None = None
    """A daemon's."""


class Uplink:
    def __init__(self, credentials: Credentials, addresses: list[str], on_message: Callable[[Message], None]) -> None:
        self.addresses = set(addresses)
        self.admitted = False
        self.obstacle: str | None = None
        """Why it is not admitted, where more is known than that nobody answers."""
        self.trouble: str | None = None
        self.lag_seconds: float | None = None
        self.on_welcome: Callable[[str], None] = lambda key: None
        """Called with the name of the key, while the addresses can still be changed."""
        self.on_admitted: Callable[[], None] = lambda: None
        """Called on each connection, before anything is delivered over it."""
        self.on_beat: Callable[[], None] = lambda: None
        self._credentials = credentials
        self._on_message = on_message
        self._life = secrets.token_hex(8)
        self._backlog: deque[tuple[float, Message]] = deque(maxlen=_BACKLOG)
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._welcomed = self._dozing = False
        self._again: asyncio.TimerHandle | None = None
        self._brokers_clock: float | None = None
        self._connect()
        self._timer = self._next_beat()

    def trusts(self, now: float) -> bool:
        """Whether the broker has lately borne out a clock that shows this time."""
        return self._brokers_clock is not None and in_step(now, self._brokers_clock)

    def send(self, message: Message) -> None:
        """During a short break the message waits. After a long one it is lost, which the protocols allow for."""
        if not (self.admitted and self._try(message)):
            self._backlog.append((time.monotonic(), message))

    def tell(self, body: Body, id: str = "") -> None:
        """Send to the broker itself, if it is there."""
        self._try(Message(id, "", BROKER, "", None, body))

    def add(self, addresses: list[str]) -> None:
        self.addresses.update(addresses)
        if self._welcomed:
            self._greet(addresses)

    def report(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            self.tell(self._heartbeat())

    def doze(self, dozing: bool) -> None:
        """Beat less often, or as usual again."""
        if dozing != self._dozing and (self.admitted or not dozing):
            self._dozing = dozing
            self._timer.cancel()
            self._timer = self._next_beat()
            self.tell(self._heartbeat())

    def refused(self) -> bool:
        """Whether the broker has turned this key away. It also brings `obstacle` up to date."""
        while self._monitor.poll(0):
            self.obstacle = _FAILURES.get(parse_monitor_message(self._monitor.recv_multipart())["event"])
        return self.obstacle == _KEY_REFUSED

    def close(self) -> None:
        self._timer.cancel()
        self._disconnect()
        self._context.term()

    def _connect(self) -> None:
        socket = self._context.socket(zmq.DEALER)
        socket.curve_serverkey = self._credentials.broker_key.encode()
        socket.curve_publickey = self._credentials.public_key.encode()
        socket.curve_secretkey = self._credentials.secret_key.encode()
        for option, value in (
            # Together these make each new connection begin with an empty frame, and keep old messages out of it.
            (zmq.IMMEDIATE, 1),
            (zmq.PROBE_ROUTER, 1),
            (zmq.LINGER, 0),
            (zmq.SNDHWM, _BACKLOG),
            (zmq.MAXMSGSIZE, MOST_BYTES),
            (zmq.RECONNECT_IVL, 50),
            (zmq.RECONNECT_IVL_MAX, 400),
            (zmq.CONNECT_TIMEOUT, 1_500),
            (zmq.IPV6, any("[" in endpoint for endpoint in self._credentials.endpoints)),
        ):
            socket.setsockopt(option, int(value))
        self._monitor = socket.get_monitor_socket(sum(_FAILURES), f"inproc://monitor-{secrets.token_hex(8)}")
        for endpoint in self._credentials.endpoints:
            socket.connect(endpoint)
        self._link = Link(socket, self._receive)
        self._unanswered = 0

    def _disconnect(self) -> None:
        self.admitted = self._welcomed = False
        self._link.socket.disable_monitor()
        self._monitor.close(0)
        self._link.close()

    def _try(self, message: Message) -> bool:
        try:
            self._link.send(message)
        except zmq.Again:
            return False
        return True

    def _heartbeat(self) -> Heartbeat:
        return Heartbeat(trouble=self.trouble, clock=time.time(), lag_seconds=self.lag_seconds, dozing=self._dozing)

    def _next_beat(self) -> asyncio.TimerHandle:
        return self._loop.call_later(HEARTBEAT_SECONDS * (DOZING if self._dozing else 1), self._beat)

    def _beat(self) -> None:
        self._timer = self._next_beat()
        self.refused()
        # Beats are counted, and not seconds, so that a process that was itself held up does not blame the broker.
        if self._unanswered * HEARTBEAT_SECONDS >= SILENCE_SECONDS:
            self._disconnect()
            self._connect()
        self._unanswered += 1
        if self._try(Message("", "", BROKER, "", None, self._heartbeat())):
            self._send_backlog()
        else:
            self.admitted = self.admitted and self._unanswered < 2
        self.on_beat()

    def _receive(self, message: Message) -> None:
        self._unanswered = 0
        body = message.body
        if message.sender == BROKER and isinstance(body, Admitted | Heartbeat) and body.clock is not None:
            self._brokers_clock = body.clock
        if message.sender != BROKER:
            self._on_message(message)
        elif isinstance(body, Welcome) and self._welcomed and len(self._credentials.endpoints) > 1:
            # A standby has taken over. If the last broker has only frozen, half of what is sent would still go to it.
            self._disconnect()
            self._connect()
        elif isinstance(body, Welcome):
            self.admitted, self._welcomed = False, True
            self.on_welcome(body.key)
            self._hello()
        elif isinstance(body, Admitted):
            if not self.admitted:
                self.admitted, self.obstacle = True, None
                self.doze(False)
                self.tell(self._heartbeat())
                self.on_admitted()
                self._send_backlog()
        elif isinstance(body, Denied):
            self.admitted, self._brokers_clock = False, None
            self.obstacle = (body.why or "").rstrip(".") or (
                "another process is serving the same agents"
                if body.taken
                else "the broker is waiting to hear the departments' clocks"
                if body.why is not None
                else "the broker does not give these agents to this key: run `sooner update` on the broker's folder"
            )
            if self._again:
                self._again.cancel()
            soon = body.taken or body.why == ""
            self._again = self._loop.call_later(_AGAIN_SECONDS if soon else HEARTBEAT_SECONDS, self._hello, True)
        elif not isinstance(body, Heartbeat):
            self._on_message(message)
        elif not self.admitted and not self.obstacle:
            self._hello()

    def _hello(self, denied: bool = False) -> None:
        """After a denial all addresses are named again, even if a later one has been admitted by itself."""
        if (denied or not self.admitted) and not self._link.socket.closed:
            self._greet(self.addresses)

    def _greet(self, addresses: Iterable[str]) -> None:
        self.tell(Hello(addresses=tuple(addresses), life=self._life, clock=time.time(), place=self._credentials.place))

    def _send_backlog(self) -> None:
        oldest = time.monotonic() - _BACKLOG_SECONDS
        while self.admitted and self._backlog and (self._backlog[0][0] < oldest or self._try(self._backlog[0][1])):
            self._backlog.popleft()
