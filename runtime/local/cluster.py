"""Runs a cast as operating-system processes around a broker, with the chair in the launching process."""

import asyncio
import gc
import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_longlong
from multiprocessing.context import ForkContext, ForkServerContext
from multiprocessing.process import BaseProcess
from pathlib import Path

import zmq

from sooner.agents.chair import Chair
from sooner.protocols.wire import load_kinds
from sooner.runtime.local import workers
from sooner.runtime.local.packing import pack
from sooner.runtime.local.run_spec import Ending, RunSpec, Watcher
from sooner.runtime.local.scratch import scratch_folder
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
        return _run(spec, f"ipc://{folder}/broker", trace, watch, agents_per_process)


def _run(
    spec: RunSpec, endpoint: str, trace: Path | None, watch: Watcher | None, agents_per_process: int | None
) -> Ending:
    began = time.monotonic()
    groups, notes = pack(spec.initials, agents_per_process)
    context = _context()
    lifeline = context.Pipe(duplex=False)
    messages = context.RawValue(c_longlong, 0)
    processes: list[BaseProcess] = []

    def start(name: str, target: Callable[..., None], *arguments: object) -> None:
        process = context.Process(target=target, args=arguments, name=name)
        try:
            process.start()
        except OSError as error:
            raise SoonerError(
                f"Could not start process {len(processes) + 1:,}: {error.strerror}.\n"
                "  Pass a larger --agents-per-process, or --run sim."
            ) from None
        processes.append(process)

    try:
        load_kinds()
        gc.freeze()  # the collector would otherwise touch, and so copy, every page that the processes share
        start("the broker", workers.run_broker, endpoint, trace, messages, lifeline)
        for group in groups:
            start("an agent process", workers.run_agents, endpoint, group, spec.config, lifeline)
        chair = spec.chair()
        up_at = _run_loop(lambda: asyncio.run(_preside(chair, endpoint, processes, messages, watch)))
        lifeline[1].send_bytes(b"")
        processes[0].join()
        _check_alive(processes[:1], ended_well=True)
        return Ending(chair, messages.value, len(groups), up_at - began, notes)
    finally:
        gc.unfreeze()
        for process in processes:
            process.kill()
        for process in processes:
            process.join()
            process.close()
        for end in lifeline:
            end.close()


def _context() -> ForkContext | ForkServerContext:
    if sys.platform == "linux" and threading.active_count() == 1:
        return multiprocessing.get_context("fork")
    # Forking is safe only from a process with no other thread, so a fresh one is spawned to fork from.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([workers.__name__])
    return context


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
    chair: Chair, endpoint: str, processes: Sequence[BaseProcess], messages: c_longlong, watch: Watcher | None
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
                    _check_alive(processes)
                seen, quiet_ticks = messages.value, quiet_ticks + 1 if messages.value == seen else 0
                if quiet_ticks * _TICK_SECONDS > _STALL_SECONDS:
                    raise SoonerError(
                        f"The run was given up: no message passed for {_STALL_SECONDS} seconds.\n{_REMEDY}"
                    )
                if watch:
                    watch(chair.progress, seen)
        finally:
            host.link.close()
    return up_at


_REMEDY = "  Nothing was written. Run it again; if memory is short, pass --agents-per-process 20 or --run sim."


def _check_alive(processes: Sequence[BaseProcess], *, ended_well: bool = False) -> None:
    for process in processes:
        if (status := process.exitcode) is not None and not (ended_well and status == 0):
            how = f"was killed by signal {-status}" if status < 0 else f"failed with status {status}"
            raise SoonerError(f"The run broke off: {process.name} {how}.\n{_REMEDY}")
