"""What runs in the processes of a local cluster. Each ends when the launcher lets go of its lifeline, or dies."""

import asyncio
import os
import signal
import sqlite3
import traceback
from collections.abc import Sequence
from ctypes import c_longlong
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

import zmq

from sooner.agents.batch import batch_agent
from sooner.agents.machine import AgentConfig, InitialState
from sooner.broker.logs import warn
from sooner.broker.router import Router
from sooner.broker.traces.storing.writer import TraceWriter
from sooner.runtime.sockets import Host

Pipe = tuple[Connection, Connection]
"""A reading end, and the writing end that only the launcher keeps. It writes to it when the run has ended well."""


def run_agents(endpoint: str, initials: Sequence[InitialState], config: AgentConfig, lifeline: Pipe) -> None:
    _detach(lifeline)

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: _fail("agent", context.get("exception")))
        loop.add_reader(lifeline[0].fileno(), os._exit, 0)
        Host(zmq.Context(), endpoint, [batch_agent(initial, config) for initial in initials])
        await loop.create_future()

    try:
        asyncio.run(serve())
    except Exception as error:
        _fail("agent", error)


def run_broker(endpoint: str, trace: Path | None, messages: c_longlong, lifeline: Pipe) -> None:
    _detach(lifeline)
    try:
        router = Router(zmq.Context(), endpoint, TraceWriter(trace) if trace else None)
        while not lifeline[0].poll():
            router.drain()
            messages.value = router.messages
        if router.trace and os.read(lifeline[0].fileno(), 1):
            router.trace.close()
    except Exception as error:
        _fail("broker", error)
    os._exit(0)


def _detach(lifeline: Pipe) -> None:
    # Ctrl-C reaches the whole group. The launcher hears it too, and ends the run in order.
    for number in signal.SIGINT, signal.SIGHUP, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    lifeline[1].close()


def _fail(role: str, error: Any) -> NoReturn:
    # An exception's own text may quote patient data, so the log gets only its type and place.
    frames = traceback.extract_tb(getattr(error, "__traceback__", None))
    place = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    safe = str(error) if isinstance(error, OSError | sqlite3.OperationalError | zmq.ZMQError) else type(error).__name__
    warn("process failed", role=role, error=safe, at=place)
    os._exit(70)
