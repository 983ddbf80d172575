"""What `sooner broker` runs.

It is one loop with no thread in the way of a message, so the order in the trace is the order of delivery.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import zmq

from sooner.broker.site import limits
from sooner.broker.site.erasing import ErasableTrace
from sooner.broker.site.gate import Gate
from sooner.broker.site.keys import DOMAIN, Authenticator
from sooner.broker.site.router import SiteRouter
from sooner.broker.site.shelf import Shelf
from sooner.protocols.link import MOST_BYTES, Place
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Hospital

_TICK_SECONDS = 0.2
_HELD_UP_SECONDS = 2.0


def run_broker(
    endpoint: str,
    secret_key: str,
    shelf: Shelf,
    place: Place,
    trace_path: Path,
    hospital: Hospital,
    going_on: Callable[[], bool],
) -> None:
    """A shared shelf raises an error once this broker has lost its place, and that ends this."""
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        authenticator = Authenticator(
            context, shelf
        )  # before the bind, or there would be a moment when any key gets in
        socket = _bind(context, endpoint, secret_key)
        trace = stack.enter_context(closing(ErasableTrace(trace_path, hospital.trace_megabytes, shelf)))
        gate = Gate(shelf, place, trace.writer.last_time())
        router = SiteRouter(socket, authenticator, gate, shelf, hospital, trace)
        poller = zmq.Poller()
        poller.register(socket, zmq.POLLIN)
        poller.register(authenticator.socket, zmq.POLLIN)
        ticked_at = time.monotonic()
        while True:
            ready = dict(poller.poll(int(_TICK_SECONDS * 1_000)))
            # The tick comes first, so that a broker that was frozen finds out what has changed before it routes.
            if (elapsed := time.monotonic() - ticked_at) >= _TICK_SECONDS:
                if not going_on():
                    return
                ticked_at += elapsed
                authenticator.refresh()
                router.tick(listening=elapsed < _HELD_UP_SECONDS)
            if authenticator.socket in ready:
                authenticator.refresh()
                authenticator.answer()
            if socket in ready:
                router.drain()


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
