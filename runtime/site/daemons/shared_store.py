"""How a hub's agents reach PostgreSQL: through one process, which holds the lease and a small pool of connections.

There may be hundreds of agent processes, and a server has room for about a hundred connections. After any error the
store's process ends, and all agents start again under a new epoch. So nobody has to guess whether a write arrived.
"""

import os
import secrets
import threading
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener, answer_challenge, deliver_challenge
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from sooner.agents.live.factory import UNFINISHED
from sooner.broker.logs import warn
from sooner.broker.site.shelf import ERASED
from sooner.protocols.message import OFFICE
from sooner.runtime.site import postgres
from sooner.runtime.site.folders import Part
from sooner.runtime.site.processes import describe
from sooner.runtime.site.set_aside import remove_set_aside
from sooner.runtime.site.store import Rows, Saved, StoreError

_TRY_SECONDS, _RENEW_SECONDS = 0.5, 1.0
_STRIPES = 256


class Active(NamedTuple):
    """To the supervisor, once this hub has the lease."""

    epoch: int
    unfinished: list[str]


@dataclass(frozen=True)
class SharedStores:
    """The way to the store's process. Only its supervisor's children know the secret."""

    address: str = field(default_factory=lambda: f"\0sooner-store-{secrets.token_hex(8)}")
    secret: bytes = field(default_factory=secrets.token_bytes, repr=False)

    def open(self, stem: str) -> "SharedRows":
        return SharedRows(self, stem)

    def losses(self) -> list[Path]:
        return []

    def untouched_since(self, instant: float) -> list[str]:
        return [agent for agent in self.call("untouched", "", instant) if agent != OFFICE]

    def call(self, verb: str, agent: str, argument: object = None) -> Any:
        try:
            line = _line_to(self)
            line.send((verb, agent, argument))
            return line.recv()
        except (OSError, EOFError):
            raise StoreError(postgres.PLACE, "it does not answer.", "Check the PostgreSQL server.") from None


@cache
def _line_to(stores: SharedStores) -> Connection:
    """One for each process. A supervisor never calls this, so none is inherited."""
    return Client(stores.address, "AF_UNIX", authkey=stores.secret)


class SharedRows:
    place = postgres.PLACE

    def __init__(self, stores: SharedStores, agent: str) -> None:
        self._stores, self._agent = stores, agent

    def read(self) -> Saved:
        saved: Saved = self._stores.call("read", self._agent)
        return saved

    def write(self, rows: Rows) -> None:
        self._stores.call("write", self._agent, rows)

    def destroy(self) -> None:
        self.write({(name, key): None for name, rows in self.read().items() for key in rows})

    def check(self) -> None:
        """The epoch sees to that."""

    def purge(self) -> None:
        """That is left to the server's vacuum."""

    def rest(self, unfinished: bool) -> None:
        """A query finds the agents with unfinished business."""

    def close(self) -> None:
        """The connection belongs to the whole process."""


def serve_store(part: Part, stores: SharedStores, pipe: Connection) -> None:
    """Stand by, and then serve this hub's agents until the lease is lost or the supervisor lets go of the pipe."""
    settings = part.settings

    def catch_up(store: postgres.Postgres | None) -> None:
        """The files from before a migration may have been copied here, and may name a patient who has been erased."""
        if store and store.read(ERASED):
            remove_set_aside(part.folder)

    def wait(store: postgres.Postgres | None) -> bool:
        catch_up(store)
        return not pipe.poll(_TRY_SECONDS)

    if (leased := postgres.await_lease(settings.store, settings.broker_key, "patients", wait)) is None:
        return
    lease, epoch = leased
    catch_up(lease)
    server = _Server(settings.store, settings.connections, epoch, stores)
    threading.Thread(target=server.accept, daemon=True).start()
    pipe.send(Active(epoch, [agent for agent in lease.agents(UNFINISHED) if agent != OFFICE]))
    while not pipe.poll(_RENEW_SECONDS) and lease.epoch("patients") == epoch:
        pass


class _Server:
    def __init__(self, url: str, connections: int, epoch: int, stores: SharedStores) -> None:
        from psycopg_pool import ConnectionPool

        self._pool = ConnectionPool(
            url, kwargs=postgres.OPTIONS, min_size=1, max_size=connections, configure=postgres.configure, open=True
        )
        self._epoch, self._secret = epoch, stores.secret
        self._listener = Listener(stores.address, "AF_UNIX", backlog=1_024)
        self._locks = [threading.Lock() for _ in range(_STRIPES)]
        self._readers: dict[str, Connection] = {}
        """Who last read each agent. A write that a killed process left on its way must not land after that."""

    def accept(self) -> None:
        try:
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept(),), daemon=True).start()
        except Exception as error:
            _give_up(error)

    def _serve(self, line: Connection) -> None:
        with closing(line), suppress(OSError, EOFError, AuthenticationError):
            deliver_challenge(line, self._secret)
            answer_challenge(line, self._secret)
            while True:
                line.send(self._answer(line, *line.recv()))
        for agent in [agent for agent, reader in list(self._readers.items()) if reader is line]:
            with self._lock_of(agent):
                if self._readers[agent] is line:
                    del self._readers[agent]

    def _answer(self, line: Connection, verb: str, agent: str, argument: Any) -> object:
        try:
            with self._lock_of(agent), postgres.explained(), self._pool.connection(postgres.SILENCE_SECONDS) as db:
                if verb == "untouched":
                    return postgres.untouched_agents(db, argument)
                if verb == "read":
                    self._readers[agent] = line
                    return postgres.read_rows(db, agent)
                if self._readers.get(agent) is line:
                    postgres.write_rows(db, self._epoch, agent, argument)
                    return None
        except Exception as error:
            _give_up(error)
        raise EOFError

    def _lock_of(self, agent: str) -> threading.Lock:
        return self._locks[hash(agent) % _STRIPES]


def _give_up(error: Exception) -> NoReturn:
    warn("the shared store is lost, so the agents start again", role="patients", **describe(error))
    os._exit(1)
