"""Appointments that need several resources, keep a buffer, or belong to a series."""

from dataclasses import replace

import pytest
from stories import day, story, tell

from sooner.broker.traces.auditing.audit import audit_file
from sooner.broker.traces.explaining.printing import story_lines
from sooner.broker.traces.explaining.story import Narrator
from sooner.broker.traces.storing.reader import open_trace
from sooner.runtime.local.improve import improve
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.hospital import Exchange, Hospital, Resource
from sooner.schedule.rules import Rules

PROTOCOLS = ["best", "mpaex", "bidding"]
MINUTE, HOUR = 60, 3600


def clinic(*rows, names=("room", "drA", "drB"), hours=(9 * 60, 10 * 60), **rules):
    resources = {name: Resource(name, name, slot_minutes=20, hours=((hours,),) * 7) for name in names}
    return Book(rows, Hospital(resources=resources), Rules(opens=day(1), **rules))


def visit(id, resources, number, minute=0, minutes=20, buffer=0, **fields):
    first, *also = resources.split("+")
    start = day(number) + 9 * HOUR + minute * MINUTE
    slot = Slot(first, start, start + minutes * MINUTE, tuple(also), buffer * MINUTE)
    return Appointment(id, id.rstrip("0123456789"), slot, **fields)


def places(book, protocol="best"):
    """The day and the minute after nine of each appointment that moved."""
    after = improve(book, Exchange(protocol, lead_days=0)).appointments
    moved = (new for old, new in zip(book.appointments, after, strict=True) if new.slot != old.slot)
    return {a.id: divmod((a.slot.start - day(0) - 9 * HOUR) // MINUTE, 24 * 60) for a in moved}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_two_who_need_the_same_room_and_doctor_swap(protocol):
    book = story("ana room+dr 1 MRI 9 \n ben room+dr 5")
    assert tell(book, protocol).moves == {"ana1": "room 5", "ben1": "room 1"}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_free_room_is_no_use_without_its_doctor(protocol):
    assert tell(story("free room 1 \n ana room+dr 5"), protocol).moves == {}


def test_best_finds_the_first_time_at_which_both_are_free():
    busy = visit("x", "room", 1, minutes=60, pinned=True), visit("y", "drA", 2, minutes=40, pinned=True)
    assert places(clinic(*busy, visit("ana", "room+drA", 5))) == {"ana": (2, 40)}


def test_a_holder_gives_way_at_each_of_the_two():
    book = story("ana room 1 MRI 9 \n bea dr 1 MRI 9 \n cal room+dr 5")
    assert tell(book).moves == {"ana1": "room 5", "bea1": "dr 5", "cal1": "room 1"}


def test_a_holder_gives_way_only_where_its_own_doctor_has_room():
    text = "ana room+dr 1 MRI 9 \n ben room 5"
    assert tell(story(text)).moves == {}
    assert tell(story(f"{text} \n free dr 5")).moves == {"ana1": "room 5", "ben1": "room 1"}
    assert tell(story(f"{text} \n cal dr 5")).moves == {"ana1": "room 5", "ben1": "room 1", "cal1": "dr 1"}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_buffer_keeps_the_room_taken(protocol):
    book = clinic(
        visit("x", "room", 1, buffer=5, pinned=True), visit("ana", "room", 3), visit("ben", "room", 4, buffer=5)
    )
    assert places(book, protocol) == {"ana": (1, 40), "ben": (2, 0)}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_visits_of_different_lengths_share_a_stretch(protocol):
    rows = visit("ana", "room", 3, minutes=20), visit("ben", "room", 4, minutes=30)
    listed = Hospital().with_slots(row.slot for row in rows).resources["room"]
    room = replace(listed, stretches=((day(1) + 9 * HOUR, day(1) + 9 * HOUR + 50 * MINUTE),))
    assert places(Book(rows, Hospital(resources={"room": room})), protocol) == {"ana": (1, 0), "ben": (1, 20)}


@pytest.mark.parametrize("needs", ["room", "room+drA"])
def test_a_series_moves_whole_and_keeps_its_rhythm(needs):
    series = [visit(f"ana{n}", needs, 10 + 7 * n, 20, series="chemo", step=n) for n in range(4)]
    full = [visit(f"x{n}", "room", number, minutes=60, pinned=True) for n, number in enumerate((1, 16))]
    moved = places(clinic(*series, *full, min_gap_days=0))
    assert [moved[row.id][0] for row in series] == [3, 10, 17, 24]
    assert [moved[row.id][1] for row in series[:-1]] == [20, 20, 20]


def test_a_series_stays_if_one_visit_cannot_follow():
    series = [visit(f"ana{n}", "room", 10 + 7 * n, series="chemo", pinned=not n) for n in range(3)]
    for protocol in PROTOCOLS:
        assert places(clinic(*series, min_gap_days=0), protocol) == {}


def test_the_trace_is_sound_and_says_which_resource_had_no_room(tmp_path):
    book = story("ana room+dr 2 MRI 9 \n ben room+dr 5 \n free room 1")
    improve(book, trace=tmp_path / "trace.db")
    found = audit_file(tmp_path / "trace.db")
    assert not found.faults and found.counts["slots given"] == 4
    with open_trace(tmp_path / "trace.db") as trace:
        told = "\n".join(story_lines(Narrator(trace).story("ben1")))
    assert "to 2027-03-03 at room + dr" in told and "It also needs dr, where none of those times could be had" in told
