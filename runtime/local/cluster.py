"""Runs the agents as operating-system processes around a broker, with the chair in the launching process."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import zmq

from sooner.agents.chair import Chair
from sooner.runtime.local.forking import REMEDY, running
from sooner.runtime.local.host import Host
from sooner.runtime.local.packing import pack
from sooner.runtime.local.run_spec import Ending, RunSpec, Watcher
from sooner.runtime.local.scratch import scratch_folder
from sooner.runtime.local.workers import Cluster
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
            up_at = _preside(chair, cluster.endpoint, check_alive, messages, watch)
        return Ending(chair, messages[0], len(groups), up_at - began, notes)


def _preside(
    chair: Chair, endpoint: str, check_alive: Callable[[], None], messages: "memoryview[int]", watch: Watcher | None
) -> float:
    """Run the chair until it has closed the run. Return the moment at which every agent had answered it."""
    context, up_at = zmq.Context(), 0.0
    try:
        host = Host(context, endpoint, [chair])
        seen, quiet_ticks, ticks, next_tick = -1, 0, 0, time.monotonic() + _TICK_SECONDS
        while chair.closed is None:
            host.step(_TICK_SECONDS)
            now = time.monotonic()
            if chair.progress.round and not up_at:
                up_at = next_tick = now  # so that a watcher sees even the shortest run
            if now < next_tick:
                continue
            ticks, next_tick = ticks + 1, now + _TICK_SECONDS
            if not ticks % 5:
                check_alive()
            seen, quiet_ticks = messages[0], quiet_ticks + 1 if messages[0] == seen else 0
            if quiet_ticks * _TICK_SECONDS > _STALL_SECONDS:
                raise SoonerError(f"The run was given up: no message passed for {_STALL_SECONDS} seconds.\n{REMEDY}")
            if watch:
                watch(chair.progress, seen)
    finally:
        context.destroy(0)
    return up_at or time.monotonic()
