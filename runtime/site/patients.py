"""The daemon that starts patient agents when they are needed, each in a process of its own while there is room."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from sooner.broker.logs import warn
from sooner.protocols.link import PATIENTS, Wake
from sooner.protocols.message import BROKER, Message
from sooner.runtime.site.databases import PatientFiles, stem_of
from sooner.runtime.site.patient_host import Ended, Take
from sooner.runtime.site.processes import Child, Supervisor, describe
from sooner.runtime.site.serving import Service, log_breaks, serve
from sooner.runtime.site.store import MissingError
from sooner.runtime.site.uplink import Credentials, Uplink

_STARTING_AT_ONCE = 2
"""Agents that nobody is waiting for are started this many at a time, so that requests are served meanwhile."""
_PAUSE_SECONDS = 0.1
_LOOK_SECONDS = 5.0


class PatientStarter:
    """Hears from the broker who is wanted. It is a process of its own because a supervisor must be able to fork."""

    def __init__(self, credentials: Credentials, files: PatientFiles, pipe: Connection) -> None:
        self._pipe = pipe
        self._files = files
        self._seen: object = None
        self._uplink = Uplink(credentials, [PATIENTS], self._on_message)
        self._uplink.on_admitted = lambda: pipe.send(None)
        log_breaks(self._uplink, PATIENTS)
        self._look_for_losses()

    def on_note(self, note: object) -> None:
        pass

    def close(self) -> None:
        pass

    def _look_for_losses(self) -> None:
        """A lost file is reported before its patient is next wanted, while the backups may still have it."""
        asyncio.get_running_loop().call_later(_LOOK_SECONDS, self._look_for_losses)
        files = self._files
        with suppress(OSError):
            stamp = [folder.exists() and folder.stat().st_mtime_ns for folder in (files.folder, files.roll)]
            if stamp != self._seen:
                lost = (describe(MissingError(files.database(stem)))["error"] for stem in files.missing())
                self._uplink.report(next(lost, None))
                self._seen = stamp

    def _on_message(self, message: Message) -> None:
        if message.sender == BROKER and isinstance(message.body, Wake):
            self._pipe.send(message.body.address)


class Pool:
    """Which process has which patient. An agent is given out again only once its process has let go of it or died."""

    def __init__(
        self, supervisor: Supervisor, files: PatientFiles, most: int, host: Callable[[Connection], Service]
    ) -> None:
        self._supervisor = supervisor
        self._files = files
        self._most = most
        self._host = host
        self._homes: dict[str, Child] = {}
        self._stems: dict[Child, set[str]] = {}
        self._starting: dict[Child, int] = {}
        self._wanted: dict[str, str] = {}
        self._unstarted = files.stems(unrested=True)

    def on_starter(self, _: Child, address: str | None) -> None:
        # Nothing starts until the broker has let the porter in, which it does for one daemon only.
        if address is None:
            self._start_more()
        elif (stem := stem_of(address)) in self._homes:
            self._wanted[stem] = address  # it may be on its way out
        else:
            self._give(Take(stem, address))

    def _give(self, take: Take) -> Child | None:
        child = self._new_process() if len(self._stems) < self._most else None
        for candidate in [child] if child else sorted(self._stems, key=lambda other: len(self._stems[other])):
            if candidate.tell(take):
                self._homes[take.stem] = candidate
                self._stems[candidate].add(take.stem)
                return candidate
        return None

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
            if (stem := self._unstarted[-1]) not in self._homes:
                if (child := self._give(Take(stem, None))) is None:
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
            if address := self._wanted.pop(stem, None):
                self._give(Take(stem, address))

    def _on_end(self, child: Child, status: int) -> None:
        self._starting.pop(child, None)
        if (stems := self._stems.pop(child, None)) is not None:
            warn("process ended, and its agents are started again", process="patient", status=str(status))
            for stem in stems:
                del self._homes[stem]
            self._unstarted += [stem for stem in stems if self._files.database(stem).exists()]
            self._supervisor.after(_PAUSE_SECONDS, self._start_more)
