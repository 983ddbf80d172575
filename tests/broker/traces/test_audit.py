import shutil
import sqlite3
from contextlib import closing

import pytest
from traced import SWAP, crashed, forged, rows_of, traced, with_fields, write

from sooner.broker.traces.auditing.audit import audit_file
from sooner.broker.traces.storing.writer import LiveTraceWriter, TraceWriter

TWO_DEALS = SWAP + "    dee-mri,dee,MRI,2020-03-20,1,2020-03-01\n    eve-mri,eve,MRI,2020-03-16,1,2020-03-01\n"
TWO_DEALS += "    eve-lab,eve,Lab,2020-03-25,2,2020-03-01\n"


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return traced(tmp_path_factory.mktemp("honest"), TWO_DEALS)


@pytest.fixture(scope="module")
def rows(honest):
    return rows_of(honest)


def test_an_honest_run_passes(honest):
    found = audit_file(honest)
    assert (found.faults, found.notes) == ([], [])
    assert (found.counts["committed"], found.counts["slots given"], found.counts["plans"]) == (2, 4, 5)


LAST = "(SELECT max(seq) FROM messages)"
COPY = "time, id, sender, recipient, conversation, cause, kind, deal, body, digest FROM messages WHERE seq = 5"


@pytest.mark.parametrize(
    "statement",
    [
        *(f"UPDATE messages SET {column} = 'x' WHERE seq = 9" for column in (*COPY.split(", ")[:-1], "digest")),
        "UPDATE messages SET time = time + 0.0001 WHERE seq = 9",
        "UPDATE messages SET body = x'80' WHERE kind = 'deal.prepare'",
        "UPDATE messages SET sender = CAST(x'ff' AS TEXT) WHERE seq = 9",
        "DELETE FROM messages WHERE seq = 1",
        "DELETE FROM messages WHERE seq = 9",
        f"DELETE FROM messages WHERE seq = {LAST}",
        f"DELETE FROM messages WHERE seq = {LAST}; UPDATE seal SET last = last - 1",
        "DELETE FROM messages WHERE seq < 4; UPDATE seal SET trimmed = 3, live = 1",
        "DELETE FROM messages",
        "DELETE FROM seal",
        "DROP TABLE seal",
        f"INSERT INTO messages SELECT NULL, {COPY}",
        f"INSERT INTO messages SELECT 0, {COPY}",
        "UPDATE messages SET seq = -1 WHERE seq = 8; UPDATE messages SET seq = 8 WHERE seq = 9;"
        "UPDATE messages SET seq = 9 WHERE seq = -1",
        "INSERT INTO calendars VALUES ('resource:CT', x'80')",
    ],
)
def test_any_change_to_the_file_shows(honest, tmp_path, statement):
    path = shutil.copy(honest, tmp_path / "trace.db")
    with closing(sqlite3.connect(path)) as db:
        db.executescript(statement)
    assert audit_file(path).failed["digests"]


def test_a_file_cut_short_fails(honest, tmp_path):
    (tmp_path / "trace.db").write_bytes(honest.read_bytes()[:-5000])
    assert audit_file(tmp_path).failed["digests"]


def without(rows, kind, agent=None):
    return [row for row in rows if not (row.kind == kind and agent in (None, row.sender, row.recipient))]


def changed(rows, kind, agent, **fields):
    return [with_fields(r, **fields) if r.kind == kind and agent in (r.sender, r.recipient) else r for r in rows]


def without_move(rows, appointment):
    """The holder is left out of the deal, so its slot is given while it still has it."""
    kept = [row for row in rows if not (row.deal and "patient:ben" in (row.sender, row.recipient))]
    return [
        with_fields(row, moves=[move for move in row.fields()["moves"] if move["appointment"] != appointment])
        if row.kind == "deal.prepare"
        else row
        for row in kept
    ]


def votes_last(rows):
    votes = [row for row in rows if row.kind == "deal.vote" and row.sender == "patient:ben"]
    return [row for row in rows if row not in votes] + votes


def ends_later(rows):
    def later(row):
        (appointment,) = row.fields()["appointments"]
        slot = {**appointment["slot"], "start": 2_000_000_000, "end": 2_000_000_000}
        return with_fields(row, appointments=[{**appointment, "slot": slot}])

    return [later(row) if (row.kind, row.sender) == ("turn.closed", "patient:cho") else row for row in rows]


FORGERIES = {
    "without the vote of patient ben": lambda rows: without(rows, "deal.vote", "patient:ben"),
    "is committed without the vote of patient ben": votes_last,
    "over the no of patient ben": lambda rows: changed(rows, "deal.vote", "patient:ben", yes=False),
    "patient ben, which was not asked": lambda rows: without(rows, "deal.prepare", "patient:ben"),
    "does not show patient ben the same move": lambda rows: changed(rows, "deal.prepare", "patient:ben", moves=[]),
    "did not end for patient ben": lambda rows: without(rows, "deal.ack", "patient:ben"),
    "with no such decision": lambda rows: without(rows, "deal.decision"),
    "both committed and aborted": lambda rows: changed(rows, "deal.decision", "patient:ben", committed=False),
    "does not coordinate it": lambda rows: [
        row._replace(sender="resource:Lab") if row.kind == "deal.decision" else row for row in rows
    ],
    "at CT to ana-ct, but it takes 1 patient and is held by ben-ct": lambda rows: without_move(rows, "ben-ct"),
    "out of 2020-03-05 at CT, where it was not": lambda rows: changed(
        rows, "note.calendar", "resource:CT", bookings=[]
    ),
    "CT ends with a calendar that its deals do not account for": lambda rows: [row for row in rows if not row.deal],
    "declared no calendar": lambda rows: without(rows, "note.calendar"),
    "patient cho finishes later": ends_later,
    "No final state came from patient cho": lambda rows: without(rows, "turn.closed", "patient:cho"),
    "never closed the run": lambda rows: rows[: len(rows) // 2],
}


@pytest.mark.parametrize("fault", FORGERIES)
def test_a_broken_protocol_shows_though_every_digest_is_right(rows, tmp_path, fault):
    found = audit_file(forged(tmp_path / "trace.db", FORGERIES[fault](rows)))
    assert not found.failed["digests"]
    assert any(fault in finding.text for finding in found.faults), found.faults


def test_a_fingerprint_shows_up_a_forgery_that_breaks_no_rule(honest, rows, tmp_path):
    fingerprint = audit_file(honest).fingerprint
    path = forged(tmp_path / "trace.db", [row._replace(time=row.time + 1) for row in rows])
    assert not audit_file(path).faults and not audit_file(honest, fingerprint).faults
    assert audit_file(path, fingerprint).failed["digests"]


def test_a_run_that_broke_off_fails(rows, tmp_path):
    write(TraceWriter(tmp_path / "trace.db"), rows)
    assert [finding.text for finding in audit_file(tmp_path).faults] == [
        "The trace was never closed: its run broke off."
    ]


def test_resent_messages_are_no_fault(rows, tmp_path):
    late = [row for row in rows if row.deal]
    twice = [copy for row in rows for copy in [row] * (2 if row.deal else 1)]
    assert not audit_file(forged(tmp_path / "trace.db", twice + late)).faults


def of_a_site(rows):
    return [row for row in rows if row.deal or row.kind in ("note.calendar", "deal.settle")]


def test_a_site_may_be_audited_at_any_moment(rows, tmp_path):
    open_deals = set()
    with closing(LiveTraceWriter(tmp_path / "trace.db", 1)) as writer:
        for row in of_a_site(rows):
            write(writer, [row])
            found = audit_file(tmp_path)
            assert not found.faults
            open_deals.add(found.counts["open"])
    assert open_deals == {0, 1} and not found.counts["open"]


def test_messages_lost_with_a_broker_are_no_fault_wherever_they_fall(rows, tmp_path):
    rows = of_a_site(rows)
    for first in range(0, len(rows), 2):
        for lost in 1, 4, 13:
            path = crashed(tmp_path / f"{first}-{lost}.db", rows[:first], rows[first + lost :])
            assert not audit_file(path).faults, (first, lost)


def test_a_gap_excuses_no_deal_that_began_after_it(rows, tmp_path):
    rows = without(of_a_site(rows), "deal.vote", "patient:ben")
    assert audit_file(crashed(tmp_path / "trace.db", rows[:3], rows[3:])).failed["votes"] == 1
