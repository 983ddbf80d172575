"""A process of patient agents. It takes those that its supervisor gives it, and lets go of those that have finished."""

import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

from sooner.agents.live.factory import UNFINISHED
from sooner.agents.machine import AgentConfig
from sooner.broker.logs import warn
from sooner.broker.site.files import sync
from sooner.protocols.link import Release
from sooner.protocols.message import BROKER, Message
from sooner.runtime.site.databases import PatientFiles
from sooner.runtime.site.persistent_agent import PersistentAgent
from sooner.runtime.site.processes import describe
from sooner.runtime.site.store import ADDRESS, OWN, Database, Rows, Saved, StoreError, read_whole
from sooner.runtime.site.uplink import Credentials, Uplink

_OPEN_FILES = 48
"""An open database takes three file descriptors and some memory, so only those in use stay open."""
_REST_SECONDS = 1.0
_REVIEW_SECONDS = 3_600


class Take(NamedTuple):
    """From the supervisor. An agent that is started because it has a file comes with no address."""

    stem: str
    address: str | None


class Taken(NamedTuple):
    """To the supervisor, for each `Take` with no address: it is ready for another."""


class Ended(NamedTuple):
    stems: tuple[str, ...]


class _Patient(PersistentAgent):
    def __init__(self, host: "PatientHost", stem: str, address: str) -> None:
        super().__init__(address, host.files.database(stem), host.config, host.uplink)
        self.host = host
        self.stem = stem
        self.used_at = 0.0
        self.leaving = False
        self._marked = host.files.rest_mark(stem).exists()
        self._enrolled = host.files.enrolled(stem)

    def load(self) -> Saved:
        # Asking after someone who is not a patient leaves no file behind.
        return {} if self._is_new() else super().load()

    def _is_new(self) -> bool:
        return not (self._signed or self.path.exists() or self.host.files.enrolled(self.stem))

    def open_file(self) -> Database:
        if self._database is None:
            self.host.make_room(self)
            if self._is_new():
                self._database = Database.create(self.path)
            if not self._enrolled and self.path.exists():
                with suppress(OSError):  # it is tried again when the file is next opened
                    self.host.files.enrol(self.stem)
                    self._enrolled = True
        return super().open_file()

    def close_file(self) -> None:
        self.host.opened.pop(self, None)
        super().close_file()

    def before_write(self, rows: Rows) -> None:
        if self._marked and any(table in UNFINISHED and row is not None for (table, _), row in rows.items()):
            self.host.files.rest_mark(self.stem).unlink(missing_ok=True)
            sync(self.path.parent)
            self._marked = False

    def on_event(self) -> None:
        self.used_at = time.monotonic()
        self.host.recent.add(self)

    def on_trouble(self) -> None:
        self.host.troubled.discard(self)
        if self.trouble:
            self.host.troubled.add(self)
        self.host.report()

    @property
    def finished(self) -> bool:
        return bool(self.agent and self.settled and not self.trouble and self.agent.finished(time.time()))

    def rest(self) -> None:
        self.close_file()
        if self._marked or not (self.agent and self.settled and self._signed):
            return
        if not any(self.agent.tables.get(name) for name in UNFINISHED):
            self._marked = True
            with suppress(OSError):  # without the mark, the agent is only started once more than it need be
                self.host.files.rest_mark(self.stem).touch(0o600)


class PatientHost:
    def __init__(self, credentials: Credentials, files: PatientFiles, config: AgentConfig, pipe: Connection) -> None:
        self.files = files
        self.config = config
        self.recent: set[_Patient] = set()
        self.troubled: set[_Patient] = set()
        self.opened: dict[_Patient, None] = {}
        self.uplink = Uplink(credentials, [], self._on_message)
        self.uplink.on_beat = self._sweep
        self._pipe = pipe
        self._patients: dict[str, _Patient] = {}
        self._unreadable: str | None = None
        self._ended: list[str] = []
        self._reviewed_at = time.monotonic()

    def on_note(self, take: Take) -> None:
        saved: Saved | None = None
        address = take.address
        if address is None:
            address, saved = self._read(take.stem)
            self._pipe.send(Taken())
        if address is None:
            self._ended.append(take.stem)
            return
        patient = self._patients[address] = _Patient(self, take.stem, address)
        self.uplink.add([address])
        patient.start(saved)

    def close(self) -> None:
        for patient in list(self.opened):
            patient.close_file()

    def make_room(self, patient: _Patient) -> None:
        if len(self.opened) >= _OPEN_FILES:
            min(self.opened, key=lambda other: other.used_at).close_file()
        self.opened[patient] = None

    def report(self) -> None:
        self.uplink.report(next((patient.trouble for patient in self.troubled), self._unreadable))

    def _read(self, stem: str) -> tuple[str | None, Saved]:
        try:
            saved = read_whole(self.files.database(stem))
        except StoreError as error:
            self._unreadable = describe(error)["error"]
            warn("agent not started", role="patient", error=self._unreadable)
            self.report()
            return None, {}
        address = saved.get(OWN, {}).get(ADDRESS[1])
        return address if isinstance(address, str) else None, saved

    def _on_message(self, message: Message) -> None:
        if message.sender == BROKER:
            if isinstance(message.body, Release):
                self._released(message.body.address)
        elif patient := self._patients.get(message.recipient):
            patient.handle(message)

    def _sweep(self) -> None:
        now = time.monotonic()
        if now - self._reviewed_at > _REVIEW_SECONDS:  # a last appointment passes with no event
            self._reviewed_at = now
            self.recent.update(self._patients.values())
        for patient in [patient for patient in self.recent if now - patient.used_at > _REST_SECONDS]:
            patient.rest()
            if patient.finished:
                patient.leaving = True
                self.uplink.tell(Release(address=patient.address))
            elif not patient.trouble:
                self.recent.remove(patient)
        if self._ended:
            self._pipe.send(Ended(tuple(self._ended)))
            self._ended.clear()

    def _released(self, address: str) -> None:
        if (patient := self._patients.get(address)) is None or not patient.leaving:
            return
        patient.leaving = False
        if time.monotonic() - patient.used_at > _REST_SECONDS and patient.finished:
            del self._patients[address]
            self.recent.discard(patient)
            self.uplink.addresses.discard(address)
            patient.stop()
            self._pipe.send(Ended((patient.stem,)))
        else:  # a message was on its way
            self.uplink.add([address])
