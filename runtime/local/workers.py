"""What runs in the processes of a local cluster. Each ends when the launcher lets go of its lifeline, or dies."""

import gc
import mmap
import os
import select
import signal
import sqlite3
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import zmq

from sooner.agents.batch import batch_agent
from sooner.agents.machine import AgentConfig, InitialState
from sooner.broker.logs import warn
from sooner.broker.router import Router
from sooner.broker.traces.storing.writer import TraceWriter
from sooner.runtime.local.host import Host


@dataclass(frozen=True)
class Cluster:
    folder: Path
    """It holds the broker's socket. Only its owner can enter it."""
    config: AgentConfig
    groups: Sequence[Sequence[InitialState]]
    """The agents of each process."""
    trace: Path | None

    @property
    def endpoint(self) -> str:
        return f"ipc://{self.folder}/broker"

    def message_count(self) -> "memoryview[int]":
        """One number, which the broker writes and the launcher reads."""
        with (self.folder / "count").open("a+b") as file:
            file.truncate(8)
            return memoryview(mmap.mmap(file.fileno(), 8)).cast("q")


def detach(held: int, work: Callable[[], NoReturn]) -> NoReturn:
    """Do a child's work. Nothing may return into the launcher's code, of which the child has a copy."""
    try:
        # Ctrl-C reaches the whole group. The launcher hears it too, and ends the run in order.
        for number in signal.SIGINT, signal.SIGHUP, signal.SIGTERM:
            signal.signal(number, signal.SIG_IGN)
        os.close(held)
        gc.set_threshold(100_000)  # agents make many short-lived objects and few cycles
        work()
    finally:
        os._exit(70)


def run_agents(cluster: Cluster, initials: Sequence[InitialState], lifeline: int) -> NoReturn:
    try:
        host = Host(zmq.Context(), cluster.endpoint, [batch_agent(initial, cluster.config) for initial in initials])
        while host.step(lifeline=lifeline):
            pass
    except Exception as error:
        _fail("agent", error)
    os._exit(0)


def run_broker(cluster: Cluster, lifeline: int) -> NoReturn:
    try:
        router = Router(zmq.Context(), cluster.endpoint, TraceWriter(cluster.trace) if cluster.trace else None)
        count, ending = cluster.message_count(), select.poll()
        ending.register(lifeline, select.POLLIN)
        while not ending.poll(0):
            router.drain()
            count[0] = router.messages
        if router.trace and os.read(lifeline, 1):
            router.trace.close()
    except Exception as error:
        _fail("broker", error)
    os._exit(0)


def _fail(role: str, error: Exception) -> NoReturn:
    # An exception's own text may quote patient data, so the log gets only its type and place.
    frames = traceback.extract_tb(error.__traceback__)
    place = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    safe = str(error) if isinstance(error, OSError | sqlite3.OperationalError | zmq.ZMQError) else type(error).__name__
    warn("process failed", role=role, error=safe, at=place)
    os._exit(70)
