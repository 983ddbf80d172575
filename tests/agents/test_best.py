import pytest
from stories import day, messages_of, story, tell

from sooner.protocols.wire import frame_of
from sooner.schedule.appointment import Patient

CHAIN = """
    ana  CT 1  MRI 2
    bea  CT 2  MRI 3
    cal  CT 3  MRI 4
    dan  CT 4
"""


def test_two_appointments_tied_for_last_move_together():
    book = story("ana CT 1 ECG 9 \n bea MRI 2 ECG 9 \n cal CT 5 MRI 5")
    assert tell(book, "mpaex").moves == {}
    assert tell(book).moves == {"cal1": "CT 1", "cal2": "MRI 2", "ana1": "CT 5", "bea1": "MRI 5"}


def test_a_step_blocked_by_an_earlier_one_takes_it_along():
    book = story("free CT 1 OR 3 \n ana CT 5 > OR 6")
    assert tell(book, "mpaex").moves == {}
    assert tell(book).moves == {"ana1": "CT 1", "ana2": "OR 3"}


@pytest.mark.parametrize("rooms", [1, 4])
@pytest.mark.parametrize("first", [23, 30, 41])
def test_steps_at_their_least_gaps_move_together_however_many_starts_are_free(rooms, first):
    free = [
        f"free {kind}@{room} {number}"
        for kind, opens in (("CT", first), ("lab", 0), ("OR", 0))
        for room in range(rooms)
        for number in range(opens, 90)
    ]
    plan = f"ana CT@0 {first + 2} > lab@0 {first + 32} > OR@0 {first + 42}"
    gaps = {"ana2": {"min_gap_days": 30}, "ana3": {"min_gap_days": 10}}
    told = tell(story("\n".join([*free, plan]), changes=gaps, any_site=True))
    assert [int(slot.split()[1]) - first for slot in told.moves.values()] == [0, 30, 40]
    assert told.result.deals == 1


def test_a_step_takes_the_slot_that_the_step_before_it_leaves():
    book = story("free lab 2 \n ana lab 4 > lab 6", changes={"ana2": {"min_gap_days": 0}})
    assert tell(book).moves == {"ana1": "lab 2", "ana2": "lab 4"}


def test_a_chain_of_four_settles_as_one_deal():
    told = tell(story(CHAIN))
    assert told.moves == {"dan1": "CT 1", "ana1": "CT 2", "bea1": "CT 3", "cal1": "CT 4"}
    assert told.result.deals == 1


def test_chain_length_is_bounded():
    assert tell(story(CHAIN), max_chain=0).moves == {}
    messages = messages_of(story(CHAIN), max_chain=2)
    assert max(len(m.body.moves) for m in messages if m.body.kind == "deal.settle") == 3


def test_a_shorter_chain_wins_a_tie():
    book = story("ana CT 1 MRI 2 \n bea CT 2 MRI 9 \n cal CT 1 MRI 9 \n dan CT 4", changes={"ana2": {"pinned": True}})
    assert tell(book).moves == {"dan1": "CT 1", "cal1": "CT 4"}


def test_a_chain_may_end_in_a_free_slot():
    book = story("ana CT 1 MRI 3 \n free CT 3 \n ben CT 8", changes={"ben1": {"earliest": day(1)}})
    assert tell(book).moves == {"ben1": "CT 1", "ana1": "CT 3"}


def test_an_appointment_that_need_not_move_stays():
    assert tell(story("free CT 1 OR 4 \n ana CT 2 > OR 8")).moves == {"ana2": "OR 4"}


def test_the_cap_on_moves_is_kept():
    book = "ana CT 1 MRI 9 \n ben CT 3 \n cal CT 6"
    assert max(a.moves for a in tell(story(book), order="arrival").result.appointments) == 2
    assert max(a.moves for a in tell(story(book, max_moves=1), order="arrival").result.appointments) == 1


def test_the_order_decides_who_gets_a_slot():
    book = story("free CT 1 \n ana CT 3 \n ben CT 9 MRI 1", max_moves=1)
    assert tell(book, order="lightest", max_chain=7).moves["ana1"] == "CT 1"
    assert tell(book, order="longest-waiting").moves == {"ben1": "CT 1"}


def test_a_swap_across_sites_needs_both_to_accept_the_other_site():
    text = "ana CT@east 1 MRI 9 \n ben CT@north 4"
    ana, ben = Patient("ana", sites=("north",)), Patient("ben", sites=("east",))
    assert tell(story(text, patients=[ben])).moves == {}
    assert tell(story(text, patients=[ana, ben])).moves == {"ben1": "CT@east 1", "ana1": "CT@north 4"}


def test_no_holder_is_asked_and_the_asker_learns_of_no_other_patient():
    messages = messages_of(story(CHAIN))
    assert not [m for m in messages if m.sender.startswith("patient") and m.recipient.startswith("patient")]
    heard = b"".join(frame_of(m).body for m in messages if m.recipient == "patient:dan")
    assert b"dan" in heard and not any(name in heard for name in (b"ana", b"bea", b"cal"))


def test_a_resource_hears_nothing_of_appointments_elsewhere():
    heard = b"".join(frame_of(m).body for m in messages_of(story(CHAIN)) if m.recipient == "resource:CT")
    assert b"ana1" in heard and b"ana2" not in heard
