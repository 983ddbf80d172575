import json
import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import closing
from datetime import datetime

import pytest
from traced import MARKUP, SWAP, forged, renamed, rows_of, traced, write
from typer.testing import CliRunner

from sooner.broker.traces.storing.writer import LiveTraceWriter
from sooner.cli.main import build_app
from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Exchange


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return traced(tmp_path_factory.mktemp("run"), SWAP, "mpaex", timezone="Europe/Amsterdam")


@pytest.fixture(scope="module")
def trace():
    """The command in this process, which spares each case an interpreter's start."""
    app = build_app()
    return lambda *arguments: CliRunner().invoke(app, ["trace", *map(str, arguments)], catch_exceptions=False)


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_show_prints_every_message_with_its_cause_and_iso_dates(trace, path):
    shown = lines(trace("show", path.parent, "--json"))
    assert [message["id"] for message in shown] == [row.id for row in rows_of(path)]
    seen = {None}
    for message in shown:
        assert message.keys() >= {"id", "time", "sender", "recipient", "kind", "conversation", "cause", "body"}
        assert message["cause"] in seen and datetime.fromisoformat(message["time"]).utcoffset().seconds == 3600
        seen.add(message["id"])
    prepare = next(message for message in shown if message["kind"] == "deal.prepare")
    assert prepare["body"]["moves"][0]["new"] == {"resource": "CT", "start": "2020-03-02", "end": "2020-03-02"}


def test_show_filters(trace, path):
    (vote,) = lines(trace("show", path, "--agent", "ben", "--kind", "deal.vote", "--json"))
    assert (vote["sender"], vote["body"]["yes"]) == ("patient:ben", True)
    assert lines(trace("show", path, "--deal", vote["deal"], "--last", 1, "--json"))[0]["kind"] == "deal.settled"
    assert lines(trace("show", path, "--since", vote["time"], "--json"))[0] == vote
    assert lines(trace("show", path, "--until", vote["time"], "--json"))[-1]["seq"] == vote["seq"] - 1
    missed = trace("show", path, "--agent", "benn")
    assert (missed.stdout, missed.stderr) == ("", 'No message is from or to "benn". Did you mean "patient:ben"?\n')


def test_follow_prints_a_sites_new_messages_across_a_restart(path, tmp_path):
    (tmp_path / "broker").mkdir()
    live, rows = tmp_path / "broker" / "trace.db", rows_of(path)
    LiveTraceWriter(live, 1).close()
    command = [sys.executable, "-m", "sooner.cli", "trace", "show", tmp_path, "--follow", "--json", "--agent", "ana"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as follower:
        try:
            for part in rows[:20], rows[20:]:
                with closing(LiveTraceWriter(live, 1)) as writer:
                    write(writer, part)
                    for row in (row for row in part if "patient:ana" in (row.sender, row.recipient)):
                        assert json.loads(follower.stdout.readline())["id"] == row.id
        finally:
            follower.send_signal(signal.SIGINT)
        assert (follower.communicate(), follower.returncode) == (("", ""), 0)


def test_follow_ends_with_a_finished_run(trace, path):
    assert trace("show", path, "--follow").stdout == trace("show", path).stdout


def test_stats_counts_what_show_lists(trace, path):
    found, rows = json.loads(trace("stats", path, "--json").stdout), rows_of(path)
    assert found["kinds"] == Counter(row.kind for row in rows)
    assert found["agents"]["patient:ana"]["sent"] == sum(row.sender == "patient:ana" for row in rows)
    refused = sum(row.fields().get("accepted") is False for row in rows)
    assert [(row["reason"], row["count"]) for row in found["refusals"]] == [("later", refused)]
    assert found["deals"] == {"exchange": {"committed": 1, "aborted": 0, "offered": 0, "open": 0}}
    # Three prepares, three votes, three decisions and three acks, a millisecond apart.
    assert [spread["median"] for spread in found["latency_ms"].values()] == pytest.approx([6, 11], abs=0.01)
    assert "later: the plan finishes later" in trace("stats", path).stdout


def test_check_exits_1_on_a_fault_and_names_its_row(trace, path, tmp_path):
    assert trace("check", path).stdout.startswith("The trace is sound.")
    bad = forged(
        tmp_path / "bad.db", [row for row in rows_of(path) if (row.kind, row.sender) != ("deal.vote", "patient:ben")]
    )
    failed = trace("check", bad)
    assert failed.exit_code == 1 and "FAILED  Every commit had its votes\n          - Row " in failed.stdout
    assert json.loads(trace("check", bad, "--json").stdout)["sound"] is False


def test_diagram_draws_a_deal(trace, path):
    deal = next(row.deal for row in rows_of(path) if row.deal)
    drawn = trace("diagram", path, "--deal", deal).stdout.splitlines()
    assert drawn[:4] == [
        "sequenceDiagram",
        "    participant a1 as patient ana",
        "    participant a2 as patient ben",
        "    participant a3 as CT",
    ]
    assert "    a2-->>a3: deal.vote<br/>yes" in drawn and len(drawn) == 4 + 13
    assert "turn.take" in trace("diagram", path).stdout


def test_markup_in_a_name_stays_text(trace, path, tmp_path):
    odd = forged(tmp_path / "odd.db", renamed(rows_of(path), "ben", MARKUP))
    for command in ("show", odd), ("stats", odd), ("why", odd, "ana-ct"):
        printed = trace(*command).stdout
        assert MARKUP.replace("\x1b", "\\x1b") in printed and "\x1b" not in printed
    drawn = trace("diagram", odd).stdout
    assert "patient #60;img src#61;x onerror#61;alert#40;1#41;#62;#91;red#93;#59;#35;1#37;#37;#92;x1b#91;2J" in drawn
    assert not {"<img", "%%", "\x1b"} & {*drawn.split(), *drawn}


@pytest.mark.parametrize("command", ["show", "stats", "check", "diagram", "view"])
def test_what_is_no_trace_is_bad_input(trace, path, tmp_path, command):
    (tmp_path / "empty.db").touch()
    for place, cause in (
        (tmp_path / "missing", "no such file"),
        (tmp_path, "holds no trace.db"),
        (tmp_path / "empty.db", "not a trace"),
        (path.with_name("book.csv"), "not a trace"),
    ):
        with pytest.raises(InputError, match=cause):
            trace(command, place)


def test_a_bad_date_gets_a_remedy(trace, path):
    with pytest.raises(InputError, match=r"--since.*03/04/2027.*\n.*2027-03-04"):
        trace("show", path, "--since", "03/04/2027")


def test_the_benchmark_finds_the_same_deal_as_its_baseline(tmp_path):
    scan, query = sweep("trace-queries", Settings(quick=True), tmp_path).rows
    assert scan["lines"] == query["lines"] > 0


@pytest.mark.parametrize(
    ("option", "value", "told"),
    [
        ("--kind", "vote", 'is of the kind "vote". Did you mean "deal.vote"?'),
        ("--deal", "x", 'belongs to a deal "x".'),
        ("--conversation", "x", 'belongs to a conversation "x".'),
        ("--since", "2999-01-01", "was sent in that time. The trace runs from "),
    ],
)
def test_the_filter_that_nothing_meets_is_named(trace, path, option, value, told):
    assert told in trace("show", path, option, value).stderr


def test_a_quote_is_not_shown_as_a_turn(trace, tmp_path):
    path = traced(tmp_path, exchange=Exchange(max_chain=2))
    shown = trace("show", path, "--agent", "ana", "--kind", "turn.take", "--kind", "turn.over").stdout
    said = [line.split(maxsplit=6)[6].partition("  [")[0] for line in shown.splitlines()]
    assert said[:3] == ["quote: what could your plan gain?", "could gain 3 days", "your turn"]


def test_a_closed_pipe_leaves_the_exit_status_as_it_was(path, tmp_path):
    bad = forged(tmp_path / "bad.db", [row for row in rows_of(path) if row.kind != "deal.vote"])
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        for command, place, status in ("show", path, 0), ("check", path, 0), ("check", bad, 1):
            arguments = [sys.executable, "-m", "sooner.cli", "trace", command, place]
            ended = subprocess.run(arguments, stdout=pipe, stderr=subprocess.PIPE, check=False)
            assert (ended.returncode, ended.stderr) == (status, b"")
