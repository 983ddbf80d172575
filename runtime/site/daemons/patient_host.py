"""A process of patient agents. It takes those that its supervisor gives it, and lets go of those that have finished.

An agent leaves only after the broker has confirmed that nothing more is routed to it, so no message falls in between.
"""

import time
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

from sooner.agents.live.erasing import KEPT_SECONDS
from sooner.agents.live.factory import UNFINISHED
from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.machine import AgentConfig
from sooner.broker.logs import warn
from sooner.protocols.link import Release
from sooner.protocols.message import BROKER, Message
from sooner.runtime.site.daemons.persistent_agent import PersistentAgent
from sooner.runtime.site.daemons.stores import PatientStore, PatientStores
from sooner.runtime.site.processes import describe
from sooner.runtime.site.store import ADDRESS, OWN, Saved, StoreError
from sooner.runtime.site.uplink import Credentials, Uplink

_OPEN_FILES = 48
"""An open database takes three file descriptors and some memory, so only those in use stay open."""
_REST_SECONDS = 1.0
_REVIEW_SECONDS = 3_600


class Take(NamedTuple):
    """From the supervisor. An agent that is started because it has a file comes with no address."""

    stem: str
    address: str | None
    stale: bool = False
    """Its store has not been written for a long time, and goes unless there is still some use for it."""


class Spare(NamedTuple):
    """From the supervisor, which has room for another process: let go of an agent that has nothing to do."""


class Taken(NamedTuple):
    """To the supervisor, for each `Take` with no address: it is ready for another."""


class Ended(NamedTuple):
    stems: tuple[str, ...]
    spared: str | None = None
    """The address of the one agent, if it is to be started elsewhere."""


class _Patient(PersistentAgent):
    store: PatientStore

    def __init__(self, host: "PatientHost", stem: str, address: str, store: PatientStore) -> None:
        super().__init__(address, store, host.config, host.uplink)
        self.host = host
        self.stem = stem
        self.used_at = 0.0
        self.leaving = self.spared = False
        self.stale = False

    def purge(self) -> Saved:
        self.store.destroy()
        return self.store.read()

    def on_event(self) -> None:
        self.used_at = time.monotonic()
        self.host.recent.add(self)
        self.host.make_room(self)
        self.host.uplink.doze(False)

    def on_trouble(self) -> None:
        self.host.troubled.discard(self)
        if self.trouble:
            self.host.troubled.add(self)
        self.host.report()

    @property
    def idle(self) -> bool:
        quiet = self.settled and not self.trouble and time.monotonic() - self.used_at > _REST_SECONDS
        return bool(quiet and self.agent and self.agent.idle)

    @property
    def finished(self) -> bool:
        return bool(self.idle and self.agent and self.agent.finished(time.time()))

    @property
    def expired(self) -> bool:
        now = time.time()
        if not (self.stale and isinstance(self.agent, LivePatient) and self.host.uplink.trusts(now)):
            return False
        return all(a.slot.start < now - KEPT_SECONDS for a in self.agent.appointments.values())

    def rest(self) -> None:
        self.host.opened.pop(self, None)
        agent = self.agent if self.settled else None
        self.store.rest(unfinished=agent is None or any(agent.tables.get(name) for name in UNFINISHED))


class PatientHost:
    def __init__(self, credentials: Credentials, stores: PatientStores, config: AgentConfig, pipe: Connection) -> None:
        self._stores = stores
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

    def on_note(self, note: Take | Spare) -> None:
        self.uplink.doze(False)
        if isinstance(note, Take):
            self._take(note)
        elif patient := next((p for p in self._patients.values() if p.idle and not (p.leaving or p.stale)), None):
            patient.leaving = patient.spared = True
            self.uplink.tell(Release(address=patient.address))

    def _take(self, take: Take) -> None:
        saved: Saved | None = None
        address, store = take.address, self._stores.open(take.stem)
        if address is None:
            address, saved = self._read(store)
            self._pipe.send(Taken())
        if address is None:
            self._ended.append(take.stem)
            return
        patient = self._patients[address] = _Patient(self, take.stem, address, store)
        self.uplink.add([address])
        patient.stale = take.stale
        patient.start(saved)

    def close(self) -> None:
        for patient in list(self.opened):
            patient.store.close()

    def make_room(self, patient: _Patient) -> None:
        self.opened.pop(patient, None)
        self.opened[patient] = None
        if len(self.opened) > _OPEN_FILES:
            del self.opened[oldest := next(iter(self.opened))]
            oldest.store.close()

    def report(self) -> None:
        self.uplink.report(next((patient.trouble for patient in self.troubled), self._unreadable))

    def _read(self, store: PatientStore) -> tuple[str | None, Saved]:
        try:
            with closing(store):
                saved = store.read()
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
            patient.stale = False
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
        self.uplink.doze(not self.recent)

    def _released(self, address: str) -> None:
        if (patient := self._patients.get(address)) is None or not patient.leaving:
            return
        spared, patient.leaving, patient.spared = patient.spared, False, False
        if patient.idle if spared else patient.finished:
            expired = patient.expired
            del self._patients[address]
            self.recent.discard(patient)
            self.opened.pop(patient, None)
            self.uplink.addresses.discard(address)
            patient.stop()
            if expired:
                with suppress(OSError, StoreError):  # it is found again tomorrow
                    patient.store.destroy()
            self._pipe.send(Ended((patient.stem,), address if spared else None))
        else:  # a message was on its way
            self.uplink.add([address])
