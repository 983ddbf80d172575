"""Taking a patient out of a trace."""

import sqlite3
import time
from contextlib import closing

import pytest
from running_site import eventually

from sooner.broker.site.erasing import ErasableTrace, catch_up
from sooner.broker.site.shelf import FolderShelf
from sooner.broker.traces.auditing.audit import audit_file
from sooner.protocols import wire
from sooner.protocols.erasing import mark_of
from sooner.protocols.message import Message
from sooner.protocols.office import Locate
from sooner.protocols.requests import SetProfile

ID = "MRN-7741902"


def record(trace, recipient, body):
    trace.writer.record(time.time(), wire.frame_of(Message("id", "operator:1", recipient, "id", None, body)))


@pytest.fixture
def trace(tmp_path):
    with closing(ErasableTrace(tmp_path / "trace.db", 10, FolderShelf(tmp_path))) as trace:
        for patient in ID, "ben":
            record(trace, f"patient:{patient}", SetProfile(fields=("sites",), sites=(f"near {patient[::-1]}",)))
        trace.tick()
        yield trace


def erase(trace):
    trace.erase(mark_of(ID))
    trace.tick()
    record(trace, "office", Locate(appointment="meanwhile"))
    eventually(lambda: trace.tick() or not trace.erasing)


def all_bytes(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir())


def test_the_id_and_the_wishes_go_and_all_else_stays_with_no_gap(trace, tmp_path):
    erase(trace)
    assert [text.encode() in all_bytes(tmp_path) for text in (ID, ID[::-1], "near neb")] == [False, False, True]
    with closing(sqlite3.connect(tmp_path / "trace.db")) as db:
        kinds = [kind for (kind,) in db.execute("SELECT kind FROM messages ORDER BY seq")]
    assert kinds == [SetProfile.kind, SetProfile.kind, Locate.kind]
    assert not audit_file(tmp_path / "trace.db").faults


def test_erasing_hides_no_tampering(trace, tmp_path):
    with closing(sqlite3.connect(tmp_path / "trace.db")) as db, db:
        db.execute("UPDATE messages SET time = 0 WHERE seq = 2")
    erase(trace)
    assert audit_file(tmp_path / "trace.db").faults


def test_a_standby_erases_from_its_own_trace(trace, tmp_path):
    (standby := tmp_path.with_name(f"{tmp_path.name}-standby")).mkdir()
    with closing(sqlite3.connect(tmp_path / "trace.db")) as db, closing(sqlite3.connect(standby / "trace.db")) as copy:
        db.backup(copy)
    erase(trace)
    catch_up(standby / "trace.db", FolderShelf(tmp_path))
    assert ID.encode() not in all_bytes(standby)
