"""What `sooner broker` runs."""

import time
from collections.abc import Callable
from pathlib import Path

import zmq

from sooner.broker.logs import warn
from sooner.broker.site import limits
from sooner.broker.site.keys import DOMAIN, Authenticator
from sooner.broker.site.router import SiteRouter
from sooner.broker.traces.storing.writer import LiveTraceWriter
from sooner.protocols.link import MOST_BYTES
from sooner.schedule.errors import InputError, SoonerError
from sooner.schedule.hospital import Hospital

_TICK_SECONDS = 0.2
_HELD_UP_SECONDS = 2.0


def run_broker(
    endpoint: str, secret_key: str, keys: Path, trace_path: Path, hospital: Hospital, going_on: Callable[[], bool]
) -> None:
    context = zmq.Context()
    try:
        authenticator = Authenticator(context, keys)  # before the bind, or there would be a moment when any key gets in
        socket = _bind(context, endpoint, secret_key)
        trace = LiveTraceWriter(trace_path, hospital.trace_megabytes)
        router = SiteRouter(socket, authenticator, hospital, trace)
        poller = zmq.Poller()
        poller.register(socket, zmq.POLLIN)
        poller.register(authenticator.socket, zmq.POLLIN)
        ticked_at = time.monotonic()
        while True:
            for source, _ in poller.poll(int(_TICK_SECONDS * 1_000)):
                if source is socket:
                    router.drain()
                else:
                    _refresh(authenticator)
                    authenticator.answer()
            if (elapsed := time.monotonic() - ticked_at) >= _TICK_SECONDS:
                if not going_on():
                    break
                ticked_at += elapsed
                _refresh(authenticator)
                router.tick(listening=elapsed < _HELD_UP_SECONDS)
        trace.close()
    finally:
        context.destroy(linger=0)


def _refresh(authenticator: Authenticator) -> None:
    try:
        authenticator.refresh()
    except InputError as error:
        warn("the list of keys cannot be read, so the last one stands", role="broker", error=error.faults[0].cause)


def _bind(context: zmq.Context[zmq.Socket[bytes]], endpoint: str, secret_key: str) -> zmq.Socket[bytes]:
    socket = context.socket(zmq.ROUTER)
    socket.curve_server = True
    socket.curve_secretkey = secret_key.encode()
    socket.zap_domain = DOMAIN
    for option, value in (
        (zmq.ROUTER_MANDATORY, 1),
        (zmq.LINGER, 0),
        (zmq.BACKLOG, 4_096),
        (zmq.SNDHWM, limits.QUEUED_PER_PEER),
        (zmq.MAXMSGSIZE, MOST_BYTES),
        (zmq.HANDSHAKE_IVL, 10_000),
        # So that the kernel closes the connections of hosts that have vanished.
        (zmq.TCP_KEEPALIVE, 1),
        (zmq.TCP_KEEPALIVE_IDLE, 60),
        (zmq.IPV6, "[" in endpoint),
    ):
        socket.setsockopt(option, int(value))
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise SoonerError(
            f"The broker cannot listen at {endpoint}: {zmq.strerror(error.errno or 0).lower()}.\n"
            '  Stop what uses that port, or set listen = "tcp://*:PORT" in the broker\'s part.toml.'
        ) from None
    return socket
