import asyncio
import sqlite3
from contextlib import closing

import pytest

from sooner.agents.live.factory import live_config
from sooner.protocols.message import Message, Refused
from sooner.protocols.requests import AskRecord, Record, SetProfile
from sooner.runtime.site.daemons.persistent_agent import PersistentAgent
from sooner.runtime.site.daemons.stores import AgentFile
from sooner.runtime.site.store import ChangedError, DamagedError, Database, StoreError, logs_of, read_whole
from sooner.schedule.hospital import Hospital


@pytest.fixture
def path(tmp_path):
    with closing(Database.create(tmp_path / "agent.db")) as database:
        database.write({("t", "b"): "Zoë's row", ("t", "a"): [1, 2], ("u", "gone"): 0})
    return tmp_path / "agent.db"


def test_rows_come_back_in_the_order_that_they_had_in_memory(path):
    with closing(Database(path)) as database:
        database.write({("t", "b"): False, ("u", "gone"): None, ("t", "0"): {"x": None}})
    assert [(name, list(rows.items())) for name, rows in read_whole(path).items()] == [
        ("t", [("b", False), ("a", [1, 2]), ("0", {"x": None})])
    ]


def test_a_database_is_private_and_waits_for_the_disk(path):
    with closing(Database(path)) as database:
        database.write({("t", "c"): 1})
        assert database._db.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert database._db.execute("PRAGMA synchronous").fetchone() == (2,)
        assert [file.stat().st_mode & 0o777 for file in path.parent.iterdir()] == [0o600] * 3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:5_000],
        lambda data: b"not a database" * 500,
        lambda data: data[:4_096] + b"\xff" * (len(data) - 4_096),
        lambda data: data.replace(b"'s row", b"'s raw"),
    ],
    ids=["emptied", "cut short", "overwritten", "pages lost", "one letter"],
)
def test_damage_is_refused_and_left_as_it_is(path, spoil):
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    with pytest.raises(DamagedError, match=r"agent\.db: this database is damaged\.\n.*sooner restore"):
        read_whole(path)
    assert path.read_bytes() == spoiled


def test_a_missing_database_is_not_made_anew(tmp_path):
    with pytest.raises(DamagedError, match="missing"):
        read_whole(tmp_path / "agent.db")
    assert not list(tmp_path.iterdir())


def test_a_newer_database_is_refused(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 3")
    with pytest.raises(StoreError, match=r"version 3 database.*\n.*Upgrade"):
        read_whole(path)


def test_a_full_disk_stores_none_of_the_batch(path):
    before = read_whole(path)
    with closing(Database(path)) as database:
        database._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="the disk is full"):
            database.write({("t", "a"): None, ("t", "large"): "x" * 50_000})
        assert database.read() == before


class Wire:
    """Stands in for the uplink, and notes what was on the disk as each message left."""

    def __init__(self, path):
        self.path, self.sent, self.troubles = path, [], []

    def send(self, message):
        if message.recipient == "operator:1":
            self.sent.append((message.body, read_whole(self.path).get("profile", {})))

    def trusts(self, now):
        return True

    def report(self, trouble):
        self.troubles.append(trouble)


@pytest.fixture
async def ana(tmp_path):
    Database.create(tmp_path / "ana.db").close()
    agent = PersistentAgent(
        "patient:ana", AgentFile(tmp_path / "ana.db"), live_config(Hospital()), Wire(tmp_path / "ana.db")
    )
    agent.start()
    yield agent
    agent.stop()


async def ask(agent, body):
    agent.handle(Message("1", "operator:1", agent.address, "1", None, body))
    await asyncio.sleep(0)
    return agent._uplink.sent.pop()


async def test_an_answer_leaves_only_after_the_commit(ana):
    answer, on_disk = await ask(ana, SetProfile(fields=("consent",), consent="never"))
    assert answer.profile.consent == on_disk["ana"]["consent"] == "never"


async def test_an_agent_whose_commit_fails_confirms_nothing_and_forgets_it(ana):
    ana.store.database._db.execute("PRAGMA max_page_count = 1")
    busy = tuple((10**9 + n * 100, 10**9 + n * 100 + 50) for n in range(2_000))
    answer, on_disk = await ask(ana, SetProfile(fields=("busy",), busy=busy))
    assert isinstance(answer, Refused) and not on_disk
    await asyncio.sleep(0.2)
    answer, _ = await ask(ana, AskRecord())
    assert isinstance(answer, Record) and answer.profile.busy == ()
    assert "the disk is full" in ana._uplink.troubles[0]


async def test_another_agents_file_is_refused(ana):
    await ask(ana, SetProfile(fields=("consent",), consent="never"))
    ben = PersistentAgent("patient:ben", AgentFile(ana.store.path), live_config(Hospital()), Wire(ana.store.path))
    ben.start()
    assert ben.agent is None and "another agent's database" in ben.trouble
    ben.stop()


def test_a_file_of_version_1_is_read_and_marked_by_its_first_write(path):
    def version():
        with closing(sqlite3.connect(path)) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 1")
    with closing(Database(path)) as database:
        assert database.read()["t"]["a"] == [1, 2] and version() == 1
        database.write({("t", "c"): 1})
    assert version() == 2


def test_nothing_is_written_to_a_file_that_has_been_deleted(path):
    with closing(Database(path)) as database:
        path.unlink()
        with pytest.raises(DamagedError, match="missing"):
            database.write({("t", "c"): 1})


def test_a_write_does_not_overlook_another_processs(path):
    with closing(Database(path)) as ours, closing(Database(path)) as theirs:
        theirs.write({("t", "a"): "theirs"})
        with pytest.raises(ChangedError):
            ours.write({("t", "a"): "ours"})
        assert ours.read()["t"]["a"] == "theirs"
        ours.write({("t", "a"): "ours"})


def test_what_was_committed_survives_the_deletion_of_the_log(path):
    with closing(Database(path)) as database:
        database.write({("t", "c"): 1})
        logs_of(path)[0].unlink()
        with pytest.raises(ChangedError):
            database.check()
    assert read_whole(path)["t"]["c"] == 1
