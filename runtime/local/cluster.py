"""Runs the agents as operating-system processes around a broker, with the chair in the launching process."""

import asyncio
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import zmq

from sooner.agents.chair import Chair
from sooner.runtime.local.forking import REMEDY, running
from sooner.runtime.local.packing import pack
from sooner.runtime.local.run_spec import Ending, RunSpec, Watcher
from sooner.runtime.local.scratch import scratch_folder
from sooner.runtime.local.workers import Cluster
from sooner.runtime.sockets import Host
from sooner.schedule.errors import SoonerError

_TICK_SECONDS = 0.1
_STALL_SECONDS = 90
"""A run in which no message passes for this long has a stuck process. It is given up, never taken as finished."""
_LONGEST_FOLDER = 70
"""A socket's path has at most 103 bytes on some systems."""


def run_cluster(
    spec: RunSpec, trace: Path | None = None, watch: Watcher | None = None, agents_per_process: int | None = None
) -> Ending:
    # Only its owner can enter this folder, so no other user can reach the socket in it.
    short = len(tempfile.gettempdir().encode()) <= _LONGEST_FOLDER
    with scratch_folder(None if short else Path("/tmp")) as folder:
        began = time.monotonic()
        groups, notes = pack(spec.initials, agents_per_process)
        cluster = Cluster(folder, spec.config, groups, trace and trace.absolute())
        chair, messages = spec.chair(), cluster.message_count()
        with running(cluster) as check_alive:
            up_at = _run_loop(lambda: asyncio.run(_preside(chair, cluster.endpoint, check_alive, messages, watch)))
        return Ending(chair, messages[0], len(groups), up_at - began, notes)


def _run_loop(run: Callable[[], float]) -> float:
    """A notebook already runs a loop in this thread, and then the chair needs another."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(run).result()
    return run()


async def _preside(
    chair: Chair, endpoint: str, check_alive: Callable[[], None], messages: "memoryview[int]", watch: Watcher | None
) -> float:
    """Run the chair until it has closed the run. Return the moment at which every agent had answered it."""
    loop = asyncio.get_running_loop()
    ended, up_at = loop.create_future(), 0.0

    def after_event() -> None:
        nonlocal up_at
        if not up_at and (chair.progress.round or chair.closed is not None):
            up_at = time.monotonic()
        if chair.closed is not None and not ended.done():
            ended.set_result(None)

    with zmq.Context() as context:
        host = Host(context, endpoint, [chair])
        host.after_event = after_event
        try:
            after_event()
            seen, quiet_ticks, ticks = -1, 0, 0
            while not ended.done():
                await asyncio.wait([ended], timeout=_TICK_SECONDS)
                if not (ticks := (ticks + 1) % 5):
                    check_alive()
                seen, quiet_ticks = messages[0], quiet_ticks + 1 if messages[0] == seen else 0
                if quiet_ticks * _TICK_SECONDS > _STALL_SECONDS:
                    raise SoonerError(
                        f"The run was given up: no message passed for {_STALL_SECONDS} seconds.\n{REMEDY}"
                    )
                if watch:
                    watch(chair.progress, seen)
        finally:
            host.link.close()
    return up_at
