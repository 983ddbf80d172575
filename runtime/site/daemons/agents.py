"""What `sooner department` and `sooner patients` run: a supervisor, with a child process for each agent."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from sooner.agents.live.factory import live_agent, live_config
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.table import adapter_for
from sooner.protocols.message import BROKER, OFFICE, Message, name_of, patient_address
from sooner.protocols.wire import load_kinds
from sooner.runtime.site.daemons.patient_host import PatientHost
from sooner.runtime.site.daemons.patients import PatientStarter, Pool, room_for_processes
from sooner.runtime.site.daemons.persistent_agent import PersistentAgent
from sooner.runtime.site.daemons.serving import log_breaks, serve
from sooner.runtime.site.daemons.shared_store import Active, SharedStores, serve_store
from sooner.runtime.site.daemons.stores import AgentFile, FolderStores, PatientStores, Store
from sooner.runtime.site.databases import databases_of
from sooner.runtime.site.folders import Part
from sooner.runtime.site.places import note_admitted, place_of
from sooner.runtime.site.processes import Child, Supervisor
from sooner.runtime.site.set_aside import remove_set_aside
from sooner.runtime.site.store import Saved, empty_file, read_whole
from sooner.runtime.site.uplink import Credentials, Uplink
from sooner.schedule.errors import require_extra

_NOTE_SECONDS = 600
_PAUSE_SECONDS = 0.2


def run_department(supervisor: Supervisor, part: Part) -> None:
    credentials, config = replace(part.credentials, place=place_of(part.folder)), live_config(part.hospital)
    databases = databases_of(part.folder, part.hospital, part.settings.department)
    for address, path in databases.items():
        read_whole(path)
        _warm_up(address, config)
    for address, path in databases.items():
        supervisor.keep(name_of(address), _work(address, AgentFile(path), part.folder, credentials, config))
    supervisor.run()


def run_patients(supervisor: Supervisor, part: Part) -> None:
    """With a shared store the agents wait for this hub's turn, and this returns when that turn has ended."""
    settings, config, place = part.settings, live_config(part.hospital), place_of(part.folder)
    credentials = part.credentials
    for address in patient_address("?"), OFFICE:
        _warm_up(address, config)

    def start(office: Store, stores: PatientStores, unfinished: list[str], epoch: int = 0) -> None:
        ours = replace(credentials, place=replace(place, epoch=epoch))
        most = settings.processes or room_for_processes(settings.memory_share)
        pool = Pool(supervisor, unfinished, most, partial(PatientHost, ours, stores, config))
        supervisor.keep(OFFICE, _work(OFFICE, office, part.folder, ours, config))
        supervisor.keep(
            "starter", lambda pipe: serve(pipe, lambda: PatientStarter(ours, stores, pipe)), pool.on_starter
        )

    if settings.store:
        require_extra("postgres", "psycopg", "psycopg_pool")
        shared = SharedStores()

        def on_active(_: Child, active: Active) -> None:
            start(shared.open(OFFICE), shared, active.unfinished, active.epoch)

        work = partial(serve_store, part, shared)
        supervisor.start("store", work, lambda *_: supervisor.after(_PAUSE_SECONDS, supervisor.interrupt), on_active)
    else:
        [path], files = databases_of(part.folder, part.hospital, "").values(), FolderStores(part.folder)
        read_whole(path)
        empty_file()
        start(AgentFile(path), files, files.files.stems(unrested=True))
    supervisor.run()


class _StandingAgent(PersistentAgent):
    """A resource or the office, which runs all the time in a process of its own."""

    def __init__(self, address: str, store: Store, folder: Path, credentials: Credentials, config: AgentConfig) -> None:
        uplink = Uplink(credentials, [address], self._on_message)
        super().__init__(address, store, config, uplink)
        self._folder, self._place = folder, credentials.place
        self._admitted_once = False
        self._noted_at = 0.0
        self._log_breaks = log_breaks(uplink, address)
        uplink.on_admitted, uplink.on_beat = self._on_admitted, self._on_beat

    def on_note(self, note: object) -> None:
        pass

    def close(self) -> None:
        self.stop()

    def purge(self) -> Saved:
        remove_set_aside(self._folder)
        return super().purge()

    def _on_admitted(self) -> None:
        # Not before: a copy of the folder on a second host must never act beside the first.
        if not self._admitted_once:
            self._admitted_once = True
            self.start()
        self._note_admitted()

    def _on_beat(self) -> None:
        self._log_breaks()
        self.check()
        self._note_admitted()

    def _note_admitted(self) -> None:
        """Work done alone goes by this note, when there is no broker to ask."""
        now, uplink = time.time(), self._uplink
        due = self.address != OFFICE and abs(now - self._noted_at) > _NOTE_SECONDS
        if due and self._place and uplink.admitted and uplink.trusts(now):
            self._noted_at = now
            note_admitted(self._folder, self._place, now)

    def _on_message(self, message: Message) -> None:
        if message.sender != BROKER:
            self.handle(message)


def _work(
    address: str, store: Store, folder: Path, credentials: Credentials, config: AgentConfig
) -> Callable[[Connection], None]:
    return lambda pipe: serve(pipe, partial(_StandingAgent, address, store, folder, credentials, config))


def _warm_up(address: str, config: AgentConfig) -> None:
    """What is built before a fork is built once, and its memory is shared."""
    load_kinds()
    for table in live_agent(InitialState(address, ""), config).tables.values():
        adapter_for(table.row_type)
