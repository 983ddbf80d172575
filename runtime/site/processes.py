"""Child processes that are started again when they die, and that die with their supervisor.

A supervisor has no thread and no ZeroMQ context, so it can fork at any time.
"""

import ctypes
import gc
import os
import resource
import select
import selectors
import signal
import sqlite3
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

import zmq

from sooner.broker.logs import warn
from sooner.broker.site.files import pause
from sooner.schedule.errors import SoonerError

_STOP_SECONDS = 4.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 5.0
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
_STOPS = signal.SIGTERM, signal.SIGINT, signal.SIGHUP
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

Work = Callable[[Connection], None]
"""What a child does. The connection leads to its supervisor, and reads as ended once it is time to stop."""


@dataclass(eq=False)
class Child:
    name: str
    pid: int
    pipe: Connection
    on_end: Callable[["Child", int], None]
    on_note: Callable[["Child", Any], None] | None
    began: float = field(default_factory=time.monotonic)

    def tell(self, note: object) -> bool:
        """Send a short note, unless the child is dead or so far behind that the supervisor would have to wait."""
        room = select.poll()
        room.register(self.pipe, select.POLLOUT)
        with suppress(OSError):
            if room.poll(0):
                self.pipe.send(note)
                return True
        return False


class Supervisor:
    def __init__(self, lifeline: Connection | None = None, stop_seconds: float = _STOP_SECONDS) -> None:
        self.children: set[Child] = set()
        self._lifeline = lifeline
        self._stop_seconds = stop_seconds
        self._selector = selectors.PollSelector()
        self._due: list[tuple[float, Callable[[], None]]] = []
        self._stopped = self._running = False
        self._alarm = Pipe(duplex=False)
        for pipe in filter(None, (lifeline, self._alarm[0])):
            self._selector.register(pipe, selectors.EVENT_READ)
        for number in _STOPS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, lambda *_: self.stop())
        raise_file_limit()

    def start(
        self,
        name: str,
        work: Work,
        on_end: Callable[[Child, int], None],
        on_note: Callable[[Child, Any], None] | None = None,
    ) -> Child:
        ours, theirs = Pipe()
        parent = os.getpid()
        sys.stdout.flush()
        gc.freeze()  # a child's collector would otherwise touch, and so copy, every page that it shares
        # Until the child has handlers of its own, a signal to it would run the supervisor's.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
        try:
            if not (pid := os.fork()):
                for pipe in filter(None, (ours, self._lifeline, *self._alarm, *(c.pipe for c in self.children))):
                    pipe.close()
                _be_child(name, parent, work, theirs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
        child = Child(name, pid, ours, on_end, on_note)
        self.children.add(child)
        self._selector.register(ours, selectors.EVENT_READ, child)
        return child

    def keep(
        self, name: str, work: Work, on_note: Callable[[Child, Any], None] | None = None, waited: float = 0
    ) -> None:
        """Start a child, and another whenever it ends. One that keeps failing is tried less and less often."""

        def again(child: Child | None, status: int) -> None:
            killed = child is not None and (status < 0 or time.monotonic() - child.began > _LONGEST_PAUSE_SECONDS * 2)
            wait = _FIRST_PAUSE_SECONDS if killed else min(waited * 2 + _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)
            warn("process ended, and is started again", process=name, status=str(status))
            self.after(wait, lambda: self.keep(name, work, on_note, wait))

        try:
            self.start(name, work, again, on_note)
        except OSError as error:
            again(None, error.errno or 0)

    def dismiss(self, child: Child) -> None:
        """For a child that has nothing left to put away."""
        os.kill(child.pid, signal.SIGKILL)

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        self._due.append((time.monotonic() + seconds, action))

    @property
    def stopped(self) -> bool:
        return self._stopped or bool(self._lifeline and self._lifeline.poll())

    def stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            self._alarm[1].send_bytes(b"")

    def interrupt(self) -> None:
        """End this `run`, after which there can be another."""
        self._running = False

    def run(self) -> None:
        """Until SIGTERM, Ctrl-C or `stop`. No child is left when this returns."""
        self._running = True
        try:
            while self._running:
                wait = min((at for at, _ in self._due), default=None)
                for key, _ in self._selector.select(wait and max(wait - time.monotonic(), 0)):
                    if key.data is None:
                        self._running = False
                    elif self._running and not self._stopped:
                        self._hear(key.data)
                now, due, self._due = time.monotonic(), self._due, []
                for at, action in due:
                    if at > now:
                        self._due.append((at, action))
                    elif self._running:
                        action()
        finally:
            self._due.clear()
            self._end_children()

    def _hear(self, child: Child) -> None:
        try:
            note = child.pipe.recv()
        except (EOFError, OSError):
            self._selector.unregister(child.pipe)
            self.children.remove(child)
            child.pipe.close()
            child.on_end(child, os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1]))
        else:
            if child.on_note:
                child.on_note(child, note)

    def _end_children(self) -> None:
        for child in self.children:
            self._selector.unregister(child.pipe)
            child.pipe.close()
        deadline = time.monotonic() + self._stop_seconds
        for child in self.children:
            while not os.waitpid(child.pid, os.WNOHANG)[0]:
                if time.monotonic() > deadline:
                    os.kill(child.pid, signal.SIGKILL)  # which loses nothing: agents store before they send
                pause(0.005)
        self.children.clear()


def raise_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 10_240 if hard == resource.RLIM_INFINITY else min(hard, 10_240)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def describe(error: BaseException | None) -> dict[str, str]:
    """An exception's own text may quote patient data, so a log gets only its type and place."""
    frames = traceback.extract_tb(getattr(error, "__traceback__", None))
    harmless = isinstance(error, SoonerError | OSError | sqlite3.OperationalError | zmq.ZMQError)
    return {
        "error": " ".join(str(error).split()) if harmless else type(error).__name__,
        "at": f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else "",
    }


def _be_child(name: str, parent: int, work: Work, pipe: Connection) -> NoReturn:
    status = 1
    try:
        # Ctrl-C reaches the whole group. The supervisor hears it too, and stops its children in order.
        for number in _STOPS:
            signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        if _prctl:
            _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
            _prctl(_PR_SET_NAME, f"sooner {name}".encode(), 0, 0, 0)
        if os.getppid() == parent:
            work(pipe)
            status = 0
    except BaseException as error:
        warn("process failed", process=name, **describe(error))
    finally:
        os._exit(status)
