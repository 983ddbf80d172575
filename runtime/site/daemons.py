"""What `sooner department` and `sooner patients` run."""

from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from sooner.agents.live.factory import live_agent, live_config
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.table import adapter_for
from sooner.protocols.message import BROKER, Message, name_of, patient_address
from sooner.protocols.wire import load_kinds
from sooner.runtime.site.databases import PatientFiles, databases_of
from sooner.runtime.site.patient_host import PatientHost
from sooner.runtime.site.patients import PatientStarter, Pool
from sooner.runtime.site.persistent_agent import PersistentAgent
from sooner.runtime.site.processes import Supervisor
from sooner.runtime.site.serving import log_breaks, serve
from sooner.runtime.site.store import read_whole
from sooner.runtime.site.uplink import Credentials, Uplink
from sooner.schedule.hospital import Hospital


def run_department(
    supervisor: Supervisor, folder: Path, credentials: Credentials, hospital: Hospital, department: str
) -> None:
    _keep_agents(supervisor, databases_of(folder, hospital, department), credentials, live_config(hospital))
    supervisor.run()


def run_patients(
    supervisor: Supervisor, folder: Path, credentials: Credentials, hospital: Hospital, processes: int
) -> None:
    config, files = live_config(hospital), PatientFiles(folder)
    pool = Pool(supervisor, files, processes, partial(PatientHost, credentials, files, config))
    _warm_up(patient_address("?"), config)
    _keep_agents(supervisor, databases_of(folder, hospital, ""), credentials, config)
    supervisor.keep(
        "porter", lambda pipe: serve(pipe, partial(PatientStarter, credentials, files, pipe)), pool.on_starter
    )
    supervisor.run()


class _Alone:
    """A resource or the office, in a process of its own."""

    def __init__(self, address: str, path: Path, credentials: Credentials, config: AgentConfig) -> None:
        uplink = Uplink(credentials, [address], self._on_message)
        uplink.on_admitted = self._on_admitted
        log_breaks(uplink, address)
        self._persistent = PersistentAgent(address, path, config, uplink)
        self._started = False

    def on_note(self, note: object) -> None:
        pass

    def close(self) -> None:
        self._persistent.stop()

    def _on_admitted(self) -> None:
        # Not before: a copy of the folder on a second host must never act beside the first.
        if not self._started:
            self._started = True
            self._persistent.start()

    def _on_message(self, message: Message) -> None:
        if message.sender != BROKER:
            self._persistent.handle(message)


def _keep_agents(
    supervisor: Supervisor, databases: dict[str, Path], credentials: Credentials, config: AgentConfig
) -> None:
    def work(address: str) -> Callable[[Connection], None]:
        return lambda pipe: serve(pipe, partial(_Alone, address, databases[address], credentials, config))

    for address, path in databases.items():
        read_whole(path)
        _warm_up(address, config)
    for address in databases:
        supervisor.keep(name_of(address) or address, work(address))


def _warm_up(address: str, config: AgentConfig) -> None:
    """What is built before a fork is built once, and its memory is shared."""
    load_kinds()
    for table in live_agent(InitialState(address, ""), config).tables.values():
        adapter_for(table.row_type)
