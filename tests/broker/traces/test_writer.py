import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from traced import rows_of, traced

from sooner.broker.traces.auditing.audit import audit_file
from sooner.broker.traces.storing import writer as writing
from sooner.broker.traces.storing.reader import open_trace
from sooner.broker.traces.storing.writer import LiveTraceWriter
from sooner.protocols.wire import Frame
from sooner.schedule.errors import InputError


def send(writer, numbers):
    for n in numbers:
        writer.record(float(n), Frame(f"m{n}", "patient:ana", "resource:CT", f"m{n}", None, "x", None, b"\x80" * 300))
        if n % 50 == 0:
            writer.flush()
    writer.flush()


def ids(path):
    return [row.id.partition("-")[0] for row in rows_of(path)]


def test_a_simulated_run_writes_the_same_bytes_and_only_its_owner_can_read_them(tmp_path):
    first = traced(tmp_path).read_bytes()
    assert traced(tmp_path).read_bytes() == first
    assert (tmp_path / "trace.db").stat().st_mode & 0o777 == 0o600


def test_a_sites_trace_is_read_while_written_and_goes_on_after_a_stop(tmp_path):
    path = tmp_path / "trace.db"
    for n in 1, 2:
        with closing(LiveTraceWriter(path, 1)) as writer:
            send(writer, [n])
            assert ids(path) == ["m1", "m2"][:n]
            assert {file.stat().st_mode & 0o777 for file in tmp_path.iterdir()} == {0o600}
    found = audit_file(path)
    assert (found.faults, found.notes) == ([], [])


def test_after_kill_9_what_was_flushed_is_there_and_a_gap_marks_the_rest(tmp_path):
    path = tmp_path / "trace.db"
    script = """if True:
        import os, pathlib, sys
        from sooner.broker.traces.storing.writer import Frame, LiveTraceWriter
        writer = LiveTraceWriter(pathlib.Path(sys.argv[1]), 1)
        writer.record(1, Frame("kept", "a", "b", "c", None, "x", None, b""))
        writer.flush()
        writer.record(2, Frame("lost", "a", "b", "c", None, "x", None, b""))
        os.kill(os.getpid(), 9)
    """
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    assert not audit_file(path).faults
    LiveTraceWriter(path, 1).close()  # a life with no message must not forget the crash
    with closing(LiveTraceWriter(path, 1)) as writer:
        send(writer, [3])
    assert ids(path) == ["kept", "gap", "m3"]
    assert not audit_file(path).faults


def test_the_oldest_rows_go_to_keep_the_size_even_when_it_is_lowered(tmp_path):
    path = tmp_path / "trace.db"
    for megabytes, numbers in (1, range(1, 5001)), (0.5, range(5001, 5201)):
        with closing(LiveTraceWriter(path, megabytes)) as writer:
            send(writer, numbers)
        kept = ids(path)
        assert 0.7 * megabytes < path.stat().st_size / 2**20 <= megabytes
        assert kept == [f"m{n}" for n in range(numbers.stop - len(kept), numbers.stop)]
        found = audit_file(path)
        assert not found.faults and f"oldest {numbers.stop - 1 - len(kept):,} messages" in found.notes[0]
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM messages WHERE seq = (SELECT min(seq) FROM messages)")
    assert audit_file(path).failed["digests"] == 1


def test_a_full_disk_raises_nothing_and_the_trace_says_how_much_it_cost(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(writing, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(writing, "_MOST_WAITING_BYTES", 100_000)
    path = tmp_path / "trace.db"
    with closing(LiveTraceWriter(path, 10)) as writer:
        writer._db.execute("PRAGMA max_page_count = 30")
        send(writer, range(1, 1001))
        assert writer.trouble == "database or disk is full"
        writer._db.execute("PRAGMA max_page_count = 100000")
        send(writer, [1001])
        send(writer, [1002])
        assert writer.trouble is None
    *kept, gap, last = rows_of(path)
    assert [row.id for row in kept] == [f"m{n}" for n in range(1, len(kept) + 1)]
    assert (gap.fields(), last.id) == ({"why": "disk", "lost": 1001 - len(kept)}, "m1002")
    assert not audit_file(path).faults
    assert capsys.readouterr().err.count("trace not written") == 1


def test_a_damaged_file_is_set_aside_and_a_new_one_begun(tmp_path):
    path, rubbish = tmp_path / "trace.db", os.urandom(9000)
    path.write_bytes(rubbish)
    with closing(LiveTraceWriter(path, 1)) as writer:
        send(writer, [1])
    assert ids(path) == ["gap", "m1"]
    assert (tmp_path / "trace-damaged-1.db").read_bytes() == rubbish


def test_a_newer_format_is_refused_by_writer_and_reader(tmp_path):
    path = traced(tmp_path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(InputError, match="format version 3"):
        LiveTraceWriter(path, 1)
    with pytest.raises(InputError, match="format version 3"), open_trace(path):
        pass
    assert path.read_bytes() == before
