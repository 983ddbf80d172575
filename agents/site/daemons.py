"""What `sooner department` and `sooner patients` run."""

from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from sooner.agents.live.factory import live_agent, live_setup
from sooner.agents.machine import Boot, Setup
from sooner.agents.site.databases import PatientFiles, databases_of
from sooner.agents.site.patient_host import PatientHost
from sooner.agents.site.patients import Pool, Porter
from sooner.agents.site.processes import Supervisor
from sooner.agents.site.resident import Resident
from sooner.agents.site.serving import log_breaks, serve
from sooner.agents.site.store import read_whole
from sooner.agents.site.uplink import Pass, Uplink
from sooner.agents.table import adapter_for
from sooner.protocols.message import BROKER, Message, name_of, patient_address
from sooner.protocols.wire import load_kinds
from sooner.schedule.hospital import Hospital


def run_department(
    supervisor: Supervisor, folder: Path, credentials: Pass, hospital: Hospital, department: str
) -> None:
    _keep_agents(supervisor, databases_of(folder, hospital, department), credentials, live_setup(hospital))
    supervisor.run()


def run_patients(supervisor: Supervisor, folder: Path, credentials: Pass, hospital: Hospital, processes: int) -> None:
    setup, files = live_setup(hospital), PatientFiles(folder)
    pool = Pool(supervisor, files, processes, partial(PatientHost, credentials, files, setup))
    _warm_up(patient_address("?"), setup)
    _keep_agents(supervisor, databases_of(folder, hospital, ""), credentials, setup)
    supervisor.keep("porter", lambda pipe: serve(pipe, partial(Porter, credentials, files, pipe)), pool.on_porter)
    supervisor.run()


class _Alone:
    """A resource or the office, in a process of its own."""

    def __init__(self, address: str, path: Path, credentials: Pass, setup: Setup) -> None:
        uplink = Uplink(credentials, [address], self._on_message)
        uplink.on_admitted = self._on_admitted
        log_breaks(uplink, address)
        self._resident = Resident(address, path, setup, uplink)
        self._started = False

    def on_note(self, note: object) -> None:
        pass

    def close(self) -> None:
        self._resident.stop()

    def _on_admitted(self) -> None:
        # Not before: a copy of the folder on a second host must never act beside the first.
        if not self._started:
            self._started = True
            self._resident.start()

    def _on_message(self, message: Message) -> None:
        if message.sender != BROKER:
            self._resident.handle(message)


def _keep_agents(supervisor: Supervisor, databases: dict[str, Path], credentials: Pass, setup: Setup) -> None:
    def work(address: str) -> Callable[[Connection], None]:
        return lambda pipe: serve(pipe, partial(_Alone, address, databases[address], credentials, setup))

    for address, path in databases.items():
        read_whole(path)
        _warm_up(address, setup)
    for address in databases:
        supervisor.keep(name_of(address) or address, work(address))


def _warm_up(address: str, setup: Setup) -> None:
    """What is built before a fork is built once, and its memory is shared."""
    load_kinds()
    for table in live_agent(Boot(address, ""), setup).tables.values():
        adapter_for(table.row_type)
