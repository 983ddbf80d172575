import json
from random import Random

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from traced import forged

from sooner.broker.traces.explaining.captions import _CAPTIONS, line
from sooner.broker.traces.storing import reader
from sooner.broker.traces.storing.bodies import as_json
from sooner.broker.traces.storing.reader import Filter, Row, open_trace
from sooner.broker.traces.words import Dates
from sooner.schedule.clock import Clock

AGENTS = ("chair", "patient:a", "patient:ab", "resource:a", "resource:CT", "operator:1f", "desk:a/2e")
KINDS = ("deal.vote", "deal.ack", "dealer", "turn.take")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    random, rows = Random(1), []
    for seq in range(1, 601):
        sender, recipient = random.choices(AGENTS, k=2)
        header = f"m{seq}", sender, recipient, random.choice("xy"), None, random.choice(KINDS)
        # Now and then the clock is set back.
        rows.append(Row(seq, float(seq - 80 * (seq % 97 == 0)), *header, random.choice([None, "d", "e"]), b"\x80"))
    with (
        open_trace(forged(tmp_path_factory.mktemp("reader") / "trace.db", rows)) as trace,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(reader, "_PAGE", 7)
        patch.setattr(reader, "_MANY", 50)
        yield trace, rows


def maybe(*values):
    return st.sampled_from([None, *values])


@given(
    st.builds(
        Filter,
        st.lists(st.sampled_from([*AGENTS, "a", "nobody", "operator", "desk"]), max_size=2),
        st.lists(st.sampled_from([*KINDS, "deal"]), max_size=2),
        maybe("d"),
        maybe("x"),
        maybe(100, 110),
        maybe(115, 400),
    ),
    st.sampled_from([0, 105]),
    maybe(500),
    st.booleans(),
)
def test_a_filter_finds_what_reading_every_row_would(written, wanted, after, before, backwards):
    trace, rows = written

    def passes(row):
        names = {row.sender, row.recipient, row.sender.partition(":")[2], row.recipient.partition(":")[2]}
        names |= {row.sender.partition(":")[0], row.recipient.partition(":")[0]}
        return (
            (not wanted.agents or names & set(wanted.agents))
            and (not wanted.kinds or {row.kind, row.kind.partition(".")[0]} & set(wanted.kinds))
            and wanted.deal in (None, row.deal)
            and wanted.conversation in (None, row.conversation)
            and (wanted.since or -999) <= row.time < (wanted.until or 999)
            and after < row.seq < (before or 999)
        )

    assert list(trace.rows(wanted, after, before, backwards)) == list(filter(passes, rows))[:: -1 if backwards else 1]


def test_no_filter_makes_sqlite_sort_or_read_the_whole_table(written):
    trace, queries = written[0], []
    trace.db.set_trace_callback(queries.append)
    for wanted in Filter(["a"], ["deal"]), Filter(deal="d", since=5), Filter(conversation="x"), Filter(kinds=["deal"]):
        next(trace.rows(wanted, backwards=True))
    trace.db.set_trace_callback(None)
    pages = [query for query in queries if "ORDER BY seq" in query]
    plans = [[step[3] for step in trace.db.execute(f"EXPLAIN QUERY PLAN {query}")] for query in pages]
    assert plans and all(len(plan) == 1 and "USING INDEX" in plan[0] for plan in plans), plans


def test_dates_are_local_and_a_date_as_an_end_takes_in_its_whole_day():
    dates = Dates(Clock("Europe/Amsterdam"))
    first, end = dates.parse("", "2027-03-28"), dates.parse("", "2027-03-28", end=True)
    assert (dates.iso(first), end - first) == ("2027-03-28T00:00:00+01:00", 23 * 3600)
    assert dates.parse("", "2027-03-28T10:00Z") == dates.parse("", "2027-03-28 12:00")


FIELDS = st.sampled_from(["slot", "moves", "start", "end", "resource", "window", "days", "reason", "due", "wants"])
LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(LEAVES, lambda some: st.lists(some, max_size=3) | st.dictionaries(FIELDS, some), max_leaves=8)


@given(st.dictionaries(FIELDS, VALUES, max_size=4).map(msgpack.packb) | st.binary())
def test_any_body_that_a_peer_sends_can_be_shown(packed):
    for kind in _CAPTIONS:
        row = Row(1, 0.0, "m", "a", "b", "c", None, kind, None, packed)
        assert line(row, Dates(Clock())).isprintable()
    json.dumps(as_json(row, Dates(Clock())), allow_nan=False)
