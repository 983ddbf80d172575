from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_books import book_of, random_case
from stories import DAY_ZERO, day, story

from sooner.schedule.appointment import Patient
from sooner.schedule.book import with_opening
from sooner.schedule.rules import Reason
from sooner.schedule.spans import covers

TEXT = "ana CT 4 ECG 6 > OR 10 \n free CT 2 CT 3 CT 8 CT 10 OR 8 OR 11 ECG 2"
WEEKDAYS = (((540, 900),),) * 5 + ((), ())


def reasons(book, **days):
    after = [replace(a, slot=a.slot.at(day(days[a.id]))) if a.id in days else a for a in book.appointments]
    return {breach.reason for breach in book.objections(after)}


@pytest.mark.parametrize(
    ("reason", "move", "setting"),
    [
        (Reason.PINNED, {"ana1": 8}, {"changes": {"ana1": {"pinned": True}}}),
        (Reason.OPTED_OUT, {"ana1": 8}, {"patients": [Patient("ana", consent="never")]}),
        (Reason.NOTICE, {"ana1": 8}, {"now": day(0), "notice_days": 5}),
        (Reason.NOTICE, {"ana1": 2}, {"now": day(0), "notice_days": 3}),
        (Reason.EARLIEST, {"ana1": 2}, {"changes": {"ana1": {"earliest": day(3)}}}),
        (Reason.REFERRED, {"ana1": 2}, {"changes": {"ana1": {"referred": day(3)}}}),
        (Reason.DUE, {"ana1": 8}, {"changes": {"ana1": {"due": DAY_ZERO + 7}}}),
        (Reason.DELAY, {"ana1": 8}, {"max_delay_days": 3}),
        (Reason.ORDER, {"ana1": 8}, {"changes": {"ana1": {"days": 2}}}),
        (Reason.ORDER, {"ana3": 8}, {"changes": {"ana3": {"min_gap_days": 3}}}),
        (Reason.MAX_GAP, {"ana2": 2}, {"changes": {"ana3": {"max_gap_days": 5}}}),
        (Reason.UNAVAILABLE, {"ana1": 8}, {"patients": [Patient("ana", busy=((day(8) + 60, day(8) + 120),))]}),
        (Reason.UNAVAILABLE, {"ana1": 8}, {"patients": [Patient("ana", available=(WEEKDAYS[0], *[()] * 6))]}),
    ],
)
def test_each_rule_forbids_a_move_that_is_fine_without_it(reason, move, setting):
    assert reasons(story(TEXT), **move) == set()
    assert reasons(story(TEXT, **setting), **move) == {reason}


def test_no_plan_may_finish_later_or_use_a_slot_that_is_not_there():
    assert reasons(story(TEXT), ana3=11) == {Reason.LATER}
    assert reasons(story(TEXT), ana1=5) == {Reason.CLOSED}
    assert reasons(story("ana CT 3 MRI 9 \n ben CT 4"), ben1=3) == {Reason.FULL}


def test_an_overdue_appointment_may_move_earlier():
    assert reasons(story(TEXT, changes={"ana1": {"due": DAY_ZERO + 1}}), ana1=3) == set()


def test_extra_trips_are_forbidden_only_on_request():
    text = "ana CT 4 ECG 4 \n free CT 2 ECG 2"
    assert reasons(story(text), ana1=2) == set()
    assert reasons(story(text, no_extra_trips=True), ana1=2) == {Reason.EXTRA_TRIP}
    assert reasons(story(text, no_extra_trips=True), ana1=2, ana2=2) == set()


def test_without_steps_the_booked_gap_is_kept_unless_a_flag_lifts_it():
    def stepless(**rules):
        plain = {"step": None, "min_gap_days": None}
        return story("ana CT 4 MRI 10 \n free MRI 2 MRI 8 CT 2", changes={"ana1": plain, "ana2": plain}, **rules)

    assert reasons(stepless(), ana2=8) == {Reason.BOOKED_GAP}
    assert reasons(stepless(), ana1=2, ana2=8) == set()
    assert reasons(stepless(min_gap_days=4), ana2=8) == set()
    assert reasons(stepless(min_gap_days=4), ana2=2) == {Reason.ORDER}
    assert reasons(stepless(any_order=True), ana2=2) == set()


def test_a_lost_added_or_altered_row_is_found():
    book = story(TEXT)
    one, two, three = book.appointments
    after = [replace(one, pinned=True), two, replace(three, id="new")]
    assert {breach.reason for breach in book.objections(after)} == {Reason.ALTERED, Reason.LOST, Reason.ADDED}


@given(seed=st.integers(0, 2**32))
def test_a_window_holds_exactly_the_starts_that_meet_no_objection(seed):
    book = with_opening(book_of(random_case(seed)))
    for diary in book.diaries():
        for id, slot in diary.slots.items():
            window = diary.window(id)
            for start in {a.slot.start for a in book.appointments if a.slot.timed == slot.timed}:
                assert covers(window, start) == (diary.objection({id: slot.at(start)}) is None)
