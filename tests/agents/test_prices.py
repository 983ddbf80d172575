from dataclasses import replace
from unittest.mock import patch

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from random_books import book_of, random_case, rich_case
from stories import day, messages_of, story, tell

from sooner.agents.exchange.market import Market
from sooner.formats.book.reading import read_book
from sooner.harness.instances import care_log
from sooner.protocols.message import CHAIR
from sooner.protocols.settlement import Settled
from sooner.protocols.turns import Turn
from sooner.runtime.local.gains import summarise
from sooner.runtime.local.improve import improve
from sooner.schedule.book import Book
from sooner.schedule.hospital import Exchange


def test_a_small_gain_no_longer_blocks_a_large_one():
    book = story("free CT 3 MRI 2 \n ana CT 4 \n ben CT 40 MRI 40", changes={"ana1": {"earliest": day(3)}})
    assert tell(book, order="arrival").moves == {"ana1": "CT 3", "ben1": "CT 4", "ben2": "MRI 2"}
    assert tell(book).moves == {"ben1": "CT 3", "ben2": "MRI 2"}


def test_of_equal_gains_the_one_that_moves_fewest_is_made():
    queue = "free CT 1" + "".join(f"\n p{n}x CT {n}" for n in range(2, 10))
    assert tell(story(queue)).moves == {"p9x1": "CT 1"}


@pytest.mark.parametrize("protocol", ["best", "mpaex", "bidding"])
def test_no_slot_goes_for_less_than_the_least_gain(protocol):
    book = story("free CT 3 \n ana CT 4 \n ben CT 9")
    assert tell(book, protocol, order="arrival", min_gain_days=6).moves == {"ben1": "CT 3"}
    assert tell(book, protocol, min_gain_days=6).moves == {"ben1": "CT 3"}
    assert tell(book, protocol, min_gain_days=6.5).moves == {}


def test_an_earlier_step_comes_along_where_it_would_leave_too_little_gain():
    book = story("free CT 1 MRI 2 \n ana CT 8 MRI 9")
    for order in None, "arrival":
        assert tell(book, order=order, min_gain_days=3).moves == {"ana1": "CT 1", "ana2": "MRI 2"}


def test_rooms_of_one_kind_are_assigned_together():
    book = story("free CT@a 3 MRI 2 \n ana CT@a 4 \n ben CT@b 40 MRI 40", any_site=True)
    assert tell(book).moves == {"ben1": "CT@a 3", "ben2": "MRI 2"}


def test_resources_that_share_no_plan_work_at_the_same_time():
    book = story("ana CT 1 MRI 2 \n ben ECG 3")
    order = [(m.body.kind, m.recipient) for m in messages_of(book) if m.body.kind.startswith("best.reassign")]
    assert order[:2] == [("best.reassign", "resource:CT"), ("best.reassign", "resource:ECG")]
    assert order[4] == ("best.reassign", "resource:MRI")


def test_a_plan_that_no_chain_could_help_is_spared_its_turn_and_still_has_an_obstacle():
    book = story("ana CT 1 \n ben CT 5 \n cal CT 9", changes={"cal1": {"earliest": day(9)}})
    assert not [m for m in messages_of(book) if isinstance(m.body, Turn)]
    assert tell(book).result.obstacles == tell(book, order="arrival").result.obstacles


@given(seed=st.integers(0, 2**32))
@example(seed=1166)  # a plan with day-level and timed appointments
@example(seed=2226)  # a trial closes a window before its resource has had a round
def test_no_turn_that_was_spared_could_have_gained(seed):
    book = book_of(rich_case(seed) if seed % 2 else random_case(seed))
    with patch.object(Market, "stuck", return_value=()):
        with_every_turn = improve(book)
    assert improve(book).appointments == with_every_turn.appointments


@given(seed=st.integers(0, 2**32))
def test_no_party_has_to_vote_down_what_the_prices_led_to(seed):
    book = book_of(rich_case(seed) if seed % 2 else random_case(seed))
    broken = {id for breach in book.breaches() for id in (breach.appointment, breach.other)}
    book = replace(book, appointments=[replace(a, pinned=True) if a.id in broken else a for a in book.appointments])
    ends = [m.body for m in messages_of(book) if m.recipient == CHAIR and isinstance(m.body, Settled)]
    assert [end.reason for end in ends if not end.committed] == []


def test_processes_reach_the_simulators_book():
    book = care_log.generate(40, seed=3)
    in_processes = improve(book, run="processes", agents_per_process=12)
    assert in_processes.deals and in_processes.appointments == improve(book).appointments


def test_the_real_book_comes_within_three_days_of_its_optimum_and_keeps_most_in_small_groups(shared_data):
    source = read_book(shared_data / "amc-oncology" / "appointments.csv")
    book = Book(source.appointments, source.hospital)
    whole, grouped = (summarise(improve(book, Exchange(independent=flag))) for flag in (False, True))
    assert 1730 <= whole.days_saved <= 1733 and whole.moved <= 316
    assert grouped.days_saved >= 1200


@pytest.mark.parametrize("protocol", ["best", "mpaex", "bidding"])
def test_an_independent_group_never_takes_a_slot_that_another_leaves(protocol):
    book = story("free CT 1 \n ana CT 5 \n ben CT 9", changes={"ben1": {"earliest": day(4)}})
    assert tell(book, protocol).moves == {"ana1": "CT 1", "ben1": "CT 5"}
    told = tell(book, protocol, independent=True, max_group=1)
    assert told.moves == {"ana1": "CT 1"} and list(told.result.groups) == [("ana1",)]


def test_a_group_of_three_lets_two_gain_from_one_who_gives_way():
    book = story("ana CT 1 MRI 20 \n ben CT 5 \n cal CT 9", changes={"cal1": {"earliest": day(5)}})
    assert tell(book, independent=True).moves == {"ana1": "CT 9", "ben1": "CT 1", "cal1": "CT 5"}
    assert len(tell(book, independent=True, max_group=2).moves) == 2
