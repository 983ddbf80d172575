from stories import day, messages_of, story, tell

from sooner.schedule.appointment import Patient
from sooner.schedule.rules import Reason

SWAP = """
    ana  CT 1  MRI 5
    ben  CT 3
"""


def test_a_holder_with_slack_gives_way():
    assert tell(story(SWAP), "mpaex").moves == {"ben1": "CT 1", "ana1": "CT 3"}


def test_a_holder_refuses_a_swap_that_delays_its_plan():
    told = tell(story("ana CT 1 MRI 2 \n ben CT 3"), "mpaex")
    assert told.moves == {}
    assert told.result.obstacles["ben", ""] == Reason.NO_SLOT


def test_holders_are_asked_one_after_another_from_the_earliest_slot():
    book = story("ana CT 1 \n bea CT 2 \n cal CT 3 MRI 9 \n dan CT 4 MRI 8 \n eve CT 5")
    asked = [
        m.recipient for m in messages_of(book, "mpaex") if m.body.kind == "mpaex.propose" and m.sender == "patient:eve"
    ]
    assert asked[:3] == ["patient:ana", "patient:bea", "patient:cal"]


def test_a_free_slot_is_taken_with_no_proposal():
    book = story("free CT 1 \n ben CT 3")
    assert tell(book, "mpaex").moves == {"ben1": "CT 1"}
    assert "mpaex.propose" not in {message.body.kind for message in messages_of(book, "mpaex")}


def test_patients_whose_last_appointments_tie_do_not_trade_for_ever():
    told = tell(story("ana CT 1 MRI 3 \n ben CT 3 MRI 3"), "mpaex")
    assert (told.moves, told.result.obstacles["ben", ""]) == ({}, Reason.TIED)


def test_nothing_moves_for_a_patient_who_opted_out():
    assert tell(story(SWAP, patients=[Patient("ana", consent="never")]), "mpaex").moves == {}


def test_the_notice_period_holds_unless_both_accept_short_notice():
    both = [Patient("ana", short_notice=True), Patient("ben", short_notice=True)]
    assert tell(story(SWAP, now=day(0), notice_days=1), "mpaex").moves
    assert not tell(story(SWAP, now=day(0), notice_days=2), "mpaex").moves
    assert not tell(story(SWAP, now=day(0), notice_days=2, patients=both[:1]), "mpaex").moves
    assert tell(story(SWAP, now=day(0), notice_days=2, patients=both), "mpaex").moves
    assert not tell(story(SWAP, now=day(2), notice_days=2, patients=both), "mpaex").moves
