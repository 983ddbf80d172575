"""Starts and ends the processes of a local cluster.

They are forked from one process that has imported and rehearsed everything, so that they share its memory. A fork is
safe only in a process with one thread. A caller that has more, such as a notebook, or one off Linux, has a fresh
interpreter do the forking: this module, run as a program. multiprocessing would run the caller's script again there.
"""

import gc
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NoReturn

from sooner.runtime.local import workers
from sooner.runtime.local.rehearsal import rehearse
from sooner.runtime.local.workers import Cluster
from sooner.schedule.errors import SoonerError

REMEDY = "  Nothing was written. Run it again; if memory is short, pass --agents-per-process 20 or --run sim."
_WATCH_SECONDS = 0.5


@contextmanager
def running(cluster: Cluster) -> Iterator[Callable[[], None]]:
    """Run the broker and the agents for the length of the block. It is given a function that raises if one has died.

    The trace is closed in good order only if the block ends well.
    """
    alone = sys.platform == "linux" and threading.active_count() == 1
    with (_forked if alone else _forked_elsewhere)(cluster) as check_alive:
        yield check_alive


@contextmanager
def _forked(cluster: Cluster) -> Iterator[Callable[[], None]]:
    # Each child ends when the writing end closes, however this process ends. A byte on it says that all went well.
    lifeline, held = os.pipe()
    names: dict[int, str] = {}

    def start(name: str, work: Callable[[], NoReturn]) -> int:
        try:
            pid = os.fork()
        except OSError as error:
            raise SoonerError(
                f"Could not start process {len(names) + 1:,}: {error.strerror}.\n"
                "  Pass a larger --agents-per-process, or --run sim."
            ) from None
        if not pid:
            workers.detach(held, work)
        names[pid] = name
        return pid

    def reap(pid: int, flags: int) -> None:
        ended, status = os.waitpid(pid, flags)
        if ended:
            name, code = names.pop(pid), os.waitstatus_to_exitcode(status)
            if code or flags & os.WNOHANG:
                how = f"was killed by signal {-code}" if code < 0 else f"failed with status {code}"
                raise SoonerError(f"The run broke off: {name} {how}.\n{REMEDY}")

    def check_alive() -> None:
        for pid in list(names):
            reap(pid, os.WNOHANG)

    try:
        rehearse(cluster.config)
        gc.freeze()  # the collector would otherwise touch, and so copy, every page that the processes share
        broker = start("the broker", partial(workers.run_broker, cluster, lifeline))
        for group in cluster.groups:
            start("an agent process", partial(workers.run_agents, cluster, group, lifeline))
        yield check_alive
        for pid in names.keys() - {broker}:
            os.kill(pid, signal.SIGKILL)  # they have nothing to save, and end while the broker closes the trace
        os.write(held, b".")
        reap(broker, 0)
    finally:
        gc.unfreeze()
        for pid in names:
            os.kill(pid, signal.SIGKILL)
        for pid in names:
            os.waitpid(pid, 0)
        os.close(lifeline)
        os.close(held)


@contextmanager
def _forked_elsewhere(cluster: Cluster) -> Iterator[Callable[[], None]]:
    """The other process reads the cluster, then a byte if all went well. It writes why, if the run broke off."""
    # With -P, a file in the user's folder cannot stand in for a module.
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as other:
        assert other.stdin and other.stdout
        orders, complaints = other.stdin, other.stdout

        def check_alive() -> None:
            if other.poll():
                raise SoonerError(complaints.read().decode() or f"The run broke off as it started.\n{REMEDY}")

        try:
            pickle.dump(cluster, orders)
            orders.flush()
            yield check_alive
            os.write(orders.fileno(), b".")
        finally:
            orders.close()
            other.wait()
        check_alive()


def _serve_launcher() -> None:
    with _forked(pickle.load(sys.stdin.buffer)) as check_alive:
        while not select.select([sys.stdin], [], [], _WATCH_SECONDS)[0]:
            check_alive()
        if not os.read(sys.stdin.fileno(), 1):
            sys.exit()


if __name__ == "__main__":
    try:
        _serve_launcher()
    except SoonerError as error:
        print(error, end="")
        sys.exit(1)
