"""The daemon that starts patient agents when they are needed, each in a process of its own while there is room.

The broker says when a message waits for an agent that is not running. So a site with years of patients boots at once.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from sooner.agents.live.erasing import KEPT_SECONDS
from sooner.broker.logs import warn
from sooner.protocols.link import PATIENTS, Wake
from sooner.protocols.message import BROKER, Message
from sooner.runtime.site.daemons.patient_host import Ended, Spare, Take
from sooner.runtime.site.daemons.serving import Service, log_breaks, serve
from sooner.runtime.site.daemons.stores import PatientStores
from sooner.runtime.site.databases import stem_of
from sooner.runtime.site.folders import MOST_PROCESSES
from sooner.runtime.site.processes import Child, Supervisor, describe
from sooner.runtime.site.store import MissingError, StoreError
from sooner.runtime.site.uplink import Credentials, Uplink
from sooner.schedule.clock import DAY_SECONDS

_STARTING_AT_ONCE = 2
"""Agents that nobody is waiting for are started this many at a time, so that requests are served meanwhile."""
_PAUSE_SECONDS = 0.1
_FORKS_AT_ONCE, _SECONDS_PER_FORK = 16, 0.1
_RUSH_SECONDS = 15.0
"""A rush is over only after so long a lull. On a busy host a load has long gaps, which new processes would lengthen."""
_SHARED_PROCESSES = 8
"""Enough to use the cores while some wait for the disk. Spread over more, the same work costs several times as much."""
_LOOK_SECONDS = 2.0
_LOOK_SHARE = 0.005
"""Of a core. A site with many patients' files looks through them less often."""
PROCESS_BYTES = 10 << 20
"""What one more process costs, beyond the pages that it shares with its supervisor."""


def room_for_processes(memory_share: float) -> int:
    """How many fit in this share of the host's memory, or of the limit of a container or a systemd unit."""
    memory = psutil.virtual_memory().total
    with suppress(OSError):
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for limit in (folder / "memory.max" for folder in (group, *group.parents)):
            with suppress(OSError, ValueError):
                memory = min(memory, int(limit.read_text()))
    return min(max(int(memory * memory_share / PROCESS_BYTES), 1), MOST_PROCESSES)


class PatientStarter:
    """Hears from the broker who is wanted. It is a process of its own because a supervisor must be able to fork."""

    def __init__(self, credentials: Credentials, stores: PatientStores, pipe: Connection) -> None:
        self._pipe = pipe
        self._stores = stores
        self._tidied_on: int | None = None
        self._uplink = Uplink(credentials, [PATIENTS], self._on_message)
        self._uplink.on_admitted = lambda: pipe.send([])
        self._uplink.on_beat = log_breaks(self._uplink, PATIENTS)
        self._look_around()

    def on_note(self, note: object) -> None:
        pass

    def close(self) -> None:
        pass

    def _look_around(self) -> None:
        began = time.process_time()
        with suppress(OSError, StoreError):
            # A lost file is reported before its patient is next wanted, while the backups may still have it.
            self._uplink.report(next((describe(MissingError(path))["error"] for path in self._stores.losses()), None))
            now = time.time()
            if self._uplink.admitted and self._uplink.trusts(now) and self._tidied_on != now // DAY_SECONDS:
                self._pipe.send([Take(stem, None, True) for stem in self._stores.untouched_since(now - KEPT_SECONDS)])
                self._tidied_on = int(now // DAY_SECONDS)
        pause = max(_LOOK_SECONDS, (time.process_time() - began) / _LOOK_SHARE)
        asyncio.get_running_loop().call_later(pause, self._look_around)

    def _on_message(self, message: Message) -> None:
        if message.sender == BROKER and isinstance(message.body, Wake):
            self._pipe.send(message.body.address)


class Pool:
    """Which process has which patient. An agent is given out again only once its process has let go of it or died.

    Starting a process costs as much as a booking does. So agents that are wanted in a rush, as in a load, share a few
    processes. Once the rush is over they are moved to processes of their own, one by one.
    """

    def __init__(
        self, supervisor: Supervisor, unfinished: list[str], most: int, host: Callable[[Connection], Service]
    ) -> None:
        self._supervisor = supervisor
        self._most = most
        self._host = host
        self._homes: dict[str, Child] = {}
        self._stems: dict[Child, set[str]] = {}
        self._starting: dict[Child, int] = {}
        self._wanted: dict[str, str] = {}
        self._unstarted = [Take(stem, None) for stem in unfinished]
        self._forks = _FORKS_AT_ONCE
        """How many more agents may be wanted just now before it is a rush."""
        self._rush_until = 0.0
        self._spread()

    def on_starter(self, _: Child, address: str | list[Take]) -> None:
        # Nothing starts until the broker has let the starter in, which it does for one daemon only.
        if isinstance(address, list):
            self._unstarted[:0] = address
            self._start_more()
        elif (stem := stem_of(address)) in self._homes:
            self._wanted[stem] = address  # it may be on its way out
        else:
            self._give(Take(stem, address))

    @property
    def _in_rush(self) -> bool:
        return time.monotonic() < self._rush_until

    def _spread(self) -> None:
        self._supervisor.after(_SECONDS_PER_FORK, self._spread)
        self._forks = min(self._forks + 1, _FORKS_AT_ONCE)
        if (
            self._forks > _FORKS_AT_ONCE // 2
            and not self._in_rush
            and len(self._stems) < min(self._most, len(self._homes))
        ):
            max(self._stems, key=lambda child: len(self._stems[child])).tell(Spare())

    def _give(self, take: Take) -> Child | None:
        if self._forks <= (_FORKS_AT_ONCE // 2 if self._in_rush else 0):  # less keeps a rush going than begins one
            self._rush_until = time.monotonic() + _RUSH_SECONDS
        self._forks = max(self._forks - 1, 0)
        may_fork = not self._in_rush or len(self._stems) < _SHARED_PROCESSES
        child = self._new_process() if may_fork and len(self._stems) < self._most else None
        for candidate in [child] if child else self._shared():
            if candidate.tell(take):
                self._homes[take.stem] = candidate
                self._stems[candidate].add(take.stem)
                return candidate
        return None

    def _shared(self) -> list[Child]:
        """The fullest processes, so that the others stay one patient's own. The emptiest of them comes first."""
        return sorted(self._stems, key=lambda child: len(self._stems[child]))[-_SHARED_PROCESSES:]

    def _new_process(self) -> Child | None:
        try:
            child = self._supervisor.start(
                "patient", lambda pipe: serve(pipe, lambda: self._host(pipe)), self._on_end, self._on_note
            )
        except OSError as error:
            self._most = max(len(self._stems), 1)
            warn("no room for another process, so agents share", processes=str(self._most), **describe(error))
            return None
        self._stems[child] = set()
        return child

    def _start_more(self) -> None:
        while self._unstarted and sum(self._starting.values()) < _STARTING_AT_ONCE:
            if (take := self._unstarted[-1]).stem not in self._homes:
                if (child := self._give(take)) is None:
                    self._supervisor.after(_PAUSE_SECONDS, self._start_more)
                    return
                self._starting[child] = self._starting.get(child, 0) + 1
            self._unstarted.pop()

    def _on_note(self, child: Child, note: Any) -> None:
        if not isinstance(note, Ended):
            if left := self._starting.pop(child) - 1:
                self._starting[child] = left
            self._start_more()
            return
        for stem in note.stems:
            del self._homes[stem]
            self._stems[child].remove(stem)
        if not self._stems[child]:
            del self._stems[child]
            self._supervisor.dismiss(child)
        for stem in note.stems:
            if address := self._wanted.pop(stem, note.spared):
                self._give(Take(stem, address))

    def _on_end(self, child: Child, status: int) -> None:
        self._starting.pop(child, None)
        if (stems := self._stems.pop(child, None)) is not None:
            warn("process ended, and its agents are started again", process="patient", status=str(status))
            for stem in stems:
                del self._homes[stem]
            self._unstarted += [Take(stem, None) for stem in stems]
            self._supervisor.after(_PAUSE_SECONDS, self._start_more)
