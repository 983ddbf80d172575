"""The store that a hub shares with its standby, in PostgreSQL. It also decides which of them is active.

The broker and the patient agents each hold a *lease*: an advisory lock, which the server gives up as soon as its
holder dies or falls silent. Whoever takes it next raises the *epoch*. Each write checks the epoch, so a hub that has
lost its place cannot write, even before it knows.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

import msgpack

from sooner.broker.logs import warn
from sooner.runtime.site.store import VERSION, Rows, Saved, StoreError
from sooner.schedule.errors import Fault, InputError, require_extra

if TYPE_CHECKING:
    from psycopg import Connection

Role = Literal["broker", "patients"]
PLACE = "the shared store"
SILENCE_SECONDS = 8
"""The server ends the session of a hub that has been silent for so long."""
_OLDEST_SERVER = 14
_LOCKS = {"broker": 1, "patients": 2, "standby broker": 3, "standby patients": 4, "shelf": 5}
_LOCK = "'sooner_leases'::regclass::oid::int, %s"
"""With the table's number in it, sites in different schemas of one database do not share a lock."""

_SCHEMA = """
CREATE TABLE sooner_site (broker_key text NOT NULL, version integer NOT NULL);
CREATE TABLE sooner_leases (role text PRIMARY KEY, epoch bigint NOT NULL);
INSERT INTO sooner_leases VALUES ('broker', 0), ('patients', 0);
CREATE TABLE sooner_documents (name text PRIMARY KEY, content bytea NOT NULL);
CREATE TABLE sooner_rows (
    agent text, name text, key bytea, value bytea NOT NULL, seq bigserial, written timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (agent, name, key)
);
"""
# One statement, so that no transaction stays open behind a client that has frozen.
_WRITE = """
WITH fence AS (SELECT FROM sooner_leases WHERE role = 'patients' AND epoch = %(epoch)s FOR SHARE),
changes AS (
    SELECT * FROM unnest(%(names)s::text[], %(keys)s::bytea[], %(values)s::bytea[])
    WITH ORDINALITY AS change (name, key, value, number) WHERE EXISTS (SELECT FROM fence)
),
deleted AS (
    DELETE FROM sooner_rows AS kept USING changes
    WHERE (kept.agent, kept.name, kept.key) = (%(agent)s, changes.name, changes.key) AND changes.value IS NULL
),
written AS (
    INSERT INTO sooner_rows (agent, name, key, value)
    SELECT %(agent)s, name, key, value FROM changes WHERE value IS NOT NULL ORDER BY number
    ON CONFLICT (agent, name, key) DO UPDATE SET value = excluded.value, written = now()
)
SELECT count(*) FROM fence
"""
_SESSION = f"""
SET synchronous_commit = on; SET lock_timeout = '5s'; SET idle_in_transaction_session_timeout = '{SILENCE_SECONDS}s'
"""
OPTIONS: dict[str, Any] = {
    "autocommit": True,
    "target_session_attrs": "read-write",  # a replica would grant the same lock as its primary
    "connect_timeout": 4,
    "tcp_user_timeout": SILENCE_SECONDS * 1_000,
    "keepalives_idle": 3,
    "keepalives_interval": 2,
    "application_name": "sooner",
}


class UnreachableError(StoreError):
    """The store cannot be used just now, or this hub has lost its place."""


def check_url(url: str) -> str:
    require_extra("postgres", "psycopg", "psycopg_pool")
    import psycopg.conninfo

    try:
        if url.startswith(("postgresql://", "postgres://")):
            psycopg.conninfo.conninfo_to_dict(url)
            return url
    except psycopg.Error:
        pass  # its text would quote the password
    raise InputError(Fault("--store", "this is not a PostgreSQL URL.", "Write it as postgresql://USER@HOST/DATABASE."))


@contextmanager
def explained() -> Iterator[None]:
    import psycopg

    try:
        yield
    except psycopg.Error as error:
        cause = str(error).partition("\n")[0] or type(error).__name__  # further lines may quote a row
        raise UnreachableError(PLACE, f"{cause}.", "Check the PostgreSQL server, and `store` in part.toml.") from None


def configure(connection: "Connection[Any]") -> None:
    connection.execute(_SESSION)


class Postgres:
    """One connection. As a `Shelf` it keeps the broker's documents."""

    def __init__(self, url: str, broker_key: str) -> None:
        require_extra("postgres", "psycopg", "psycopg_pool")
        self._broker_key = broker_key
        with explained():
            import psycopg

            self._db: Connection[Any] = psycopg.connect(url, **OPTIONS)
        try:
            if self._db.info.server_version < _OLDEST_SERVER * 10_000:
                raise StoreError(PLACE, "this server is too old.", f"Use PostgreSQL {_OLDEST_SERVER} or later.")
            self._execute(_SESSION)
            if not self.is_empty:
                self._check_site()
        except BaseException:
            self.close()
            raise

    @property
    def is_empty(self) -> bool:
        return self._value("SELECT to_regclass('sooner_site')") is None

    def close(self) -> None:
        self._db.close()

    def create(self) -> None:
        with self.transaction():
            self._execute(_SCHEMA)
            self._execute("INSERT INTO sooner_site VALUES (%s, %s)", self._broker_key, VERSION)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with explained(), self._db.transaction():
            yield

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """All that is read within it is of one instant."""
        with self.transaction():
            self._execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            self._execute("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield

    def try_lock(self, role: Role) -> bool:
        """It lasts as long as the connection."""
        return bool(self._value(f"SELECT pg_try_advisory_lock({_LOCK})", _LOCKS[role]))

    def try_lease(self, role: Role) -> int | None:
        """The new epoch. From now on this connection must be used every few seconds, or the lease ends."""
        self._execute(f"SET idle_session_timeout = '{SILENCE_SECONDS}s'")
        if not self.try_lock(role):
            return None
        return self.next_epoch(role)

    def next_epoch(self, role: Role) -> int:
        """It waits for the writes of the last epoch that are under way, and shuts out all further ones."""
        return int(self._value("UPDATE sooner_leases SET epoch = epoch + 1 WHERE role = %s RETURNING epoch", role))

    def epoch(self, role: Role) -> int:
        return int(self._value("SELECT epoch FROM sooner_leases WHERE role = %s", role))

    def stand_by(self, role: Role, waiting: bool) -> None:
        """A lock that excludes nobody, and can be counted."""
        verb = "lock" if waiting else "unlock"
        self._execute(f"SELECT pg_advisory_{verb}_shared({_LOCK})", _LOCKS[f"standby {role}"])

    def standbys(self) -> int:
        """A hub counts only if both its parts are waiting."""
        query = (
            "SELECT count(*) FROM pg_locks JOIN pg_database ON database = pg_database.oid WHERE datname = "
            "current_database() AND locktype = 'advisory' AND classid = 'sooner_leases'::regclass AND objid = %s"
        )
        return min(int(self._value(query, _LOCKS[f"standby {role}"])) for role in ("broker", "patients"))

    def place(self, name: str) -> str:
        return f"{PLACE}, {name}"

    def read(self, name: str) -> bytes | None:
        content: bytes | None = self._value("SELECT content FROM sooner_documents WHERE name = %s", name)
        return content

    def write(self, name: str, content: bytes) -> None:
        self._execute(
            "INSERT INTO sooner_documents VALUES (%s, %s) ON CONFLICT (name) DO UPDATE SET content = excluded.content",
            name,
            content,
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self.transaction():
            self._execute(f"SELECT pg_advisory_xact_lock({_LOCK})", _LOCKS["shelf"])
            yield

    def agents(self, with_tables: Iterable[str] | None = None) -> list[str]:
        if with_tables is None:
            return [agent for (agent,) in self._execute("SELECT DISTINCT agent FROM sooner_rows")]
        found = self._execute("SELECT DISTINCT agent FROM sooner_rows WHERE name = ANY(%s)", list(with_tables))
        return [agent for (agent,) in found]

    def rows_of(self, agent: str) -> Saved:
        return read_rows(self._db, agent)

    def replace_rows(self, agents: Iterable[tuple[str, Rows]]) -> None:
        """Of all agents, in one transaction. The caller holds the lock, so no hub is active."""
        with self.transaction():
            self._execute("SET LOCAL idle_in_transaction_session_timeout = 0; DELETE FROM sooner_rows")
            for agent, rows in agents:
                write_rows(self._db, self.epoch("patients"), agent, rows)

    def _check_site(self) -> None:
        [(broker_key, version)] = self._execute("SELECT broker_key, version FROM sooner_site")
        if broker_key != self._broker_key:
            raise StoreError(PLACE, "it belongs to another site.", "Give each site a database of its own.")
        if version > VERSION:
            cause = f"it is of version {version}, and this sooner reads version {VERSION}."
            raise StoreError(PLACE, cause, "Upgrade sooner.")

    def _execute(self, query: str, *values: object) -> list[Any]:
        with explained():
            cursor = self._db.execute(query, values or None)
            return cursor.fetchall() if cursor.description else []

    def _value(self, query: str, *values: object) -> Any:
        rows = self._execute(query, *values)
        return rows[0][0] if rows else None


def open_store(url: str, broker_key: str) -> Postgres:
    """One that holds this site."""
    if (store := Postgres(url, broker_key)).is_empty:
        store.close()
        raise UnreachableError(PLACE, "it holds no site.", "Check `store` in part.toml, or run `sooner restore`.")
    return store


def await_lease(
    url: str, broker_key: str, role: Role, wait: Callable[[Postgres | None], bool]
) -> tuple[Postgres, int] | None:
    """Stand by until this hub is the active one. `wait` pauses between tries, and returns False to give up."""
    said = None
    while True:
        store = None
        try:
            store = open_store(url, broker_key)
            store.stand_by(role, True)
            while (epoch := store.try_lease(role)) is None:
                if said != (said := "standing by"):
                    warn("another hub is active, so this one stands by", role=role)
                if not wait(store):
                    store.close()
                    return None
            store.stand_by(role, False)
            warn("this hub is active", role=role, epoch=str(epoch))
            return store, epoch
        except UnreachableError as error:
            if store:
                store.close()
            if said != (said := " ".join(str(error).split())):
                warn("waiting for the shared store", role=role, error=said)
        if not wait(None):
            return None


def read_rows(db: "Connection[Any]", agent: str) -> Saved:
    saved: Saved = defaultdict(dict)
    with explained():
        query = "SELECT name, key, value FROM sooner_rows WHERE agent = %s ORDER BY seq"
        for name, key, value in db.execute(query, (agent,), binary=True):
            saved[name][key.decode()] = msgpack.unpackb(value)
    return dict(saved)


def write_rows(db: "Connection[Any]", epoch: int, agent: str, rows: Rows) -> None:
    values = {
        "epoch": epoch,
        "agent": agent,
        "names": [name for name, _ in rows],
        "keys": [key.encode() for _, key in rows],
        "values": [None if row is None else msgpack.packb(row) for row in rows.values()],
    }
    with explained():
        if db.execute(_WRITE, values).fetchone() != (1,):
            raise UnreachableError(PLACE, "another hub has taken over.", "This one goes back to standing by.")


def untouched_agents(db: "Connection[Any]", instant: float) -> list[str]:
    with explained():
        query = "SELECT agent FROM sooner_rows GROUP BY agent HAVING max(written) < to_timestamp(%s)"
        return [agent for (agent,) in db.execute(query, (instant,))]
