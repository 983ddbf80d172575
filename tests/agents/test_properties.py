"""On random books, judged by an oracle that shares no code with the agents."""

from dataclasses import replace
from datetime import timedelta
from random import Random

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_books import book_of, random_case, rich_case, rows_of

from sooner.protocols.settlement import Settle, Settled
from sooner.runtime.local.improve import improve
from sooner.runtime.local.run_spec import spec_of
from sooner.runtime.local.simulator import simulate
from sooner.schedule.book import with_opening
from sooner.schedule.hospital import Exchange
from sooner.schedule.rules import Reason

seeds = st.integers(0, 2**32)
EXCHANGES = {
    "best": Exchange("best"),
    "best-longest-waiting": Exchange("best", "longest-waiting"),
    "mpaex": Exchange("mpaex"),
    "bidding": Exchange("bidding", lead_days=0, released_to_longest=True),
    "bidding-uncoordinated": Exchange("bidding", coordinate=False),
}


def days_gained(before, after):
    """For each plan. A day across a change of the clocks may have 23 hours."""
    ends = oracle.completions(after)
    return [(end - ends[plan]) / timedelta(days=1) for plan, end in oracle.completions(before).items()]


def frozen(result):
    return {id for breach in result.left_alone for id in (breach.appointment, breach.other)}


@pytest.mark.parametrize("name", EXCHANGES)
@given(seed=seeds)
def test_nothing_is_lost_or_overbooked_and_nobody_is_worse_off(name, seed):
    case = rich_case(seed) if seed % 2 else random_case(seed)
    result = improve(book_of(case), EXCHANGES[name], seed=seed)
    after = rows_of(case, result.appointments)
    assert oracle.faults(case, case["rows"], after) == []
    moved = {new["id"] for old, new in zip(case["rows"], after, strict=True) if oracle.place(old) != oracle.place(new)}
    assert not moved & frozen(result)
    if result.deals and EXCHANGES[name].coordinate:
        assert oracle.completions(after) != oracle.completions(case["rows"])


@pytest.mark.parametrize("name", ["mpaex", "best"])
@given(seed=seeds)
def test_no_improving_swap_of_a_last_appointment_is_left(name, seed):
    case = random_case(seed)
    result = improve(book_of(case), EXCHANGES[name])
    after = rows_of(case, result.appointments)
    assert list(oracle.improving_swaps(case, after, frozen(result), same_length=name == "best")) == []


@given(seed=seeds)
@settings(max_examples=25)
def test_a_turn_of_best_moves_nobody_for_nothing(seed):
    """Leave any one move out of a deal, and the rest breaks a rule or gains less."""
    case = random_case(seed)
    book, messages = with_opening(book_of(case)), []
    book = replace(book, hospital=replace(book.hospital, exchange=Exchange(order="arrival")))
    simulate(spec_of(book, 0), tap=messages.append)
    committed = {message.cause for message in messages if isinstance(message.body, Settled) and message.body.committed}
    appointments = list(book.appointments)

    def after(moves):
        slots = {move.appointment: move.new for move in moves}
        return [replace(a, slot=slots.get(a.id, a.slot)) for a in appointments]

    def gainers_ends(rows, deal):
        ends = oracle.completions(rows)
        return ends[next((row["patient"], row["plan"]) for row in rows if row["id"] == deal.moves[0].appointment)]

    for deal in (m.body for m in messages if isinstance(m.body, Settle) and m.id in committed):
        before, whole = rows_of(case, appointments), rows_of(case, after(deal.moves))
        assert gainers_ends(whole, deal) < gainers_ends(before, deal)
        for left_out in deal.moves:
            fewer = rows_of(case, after([move for move in deal.moves if move != left_out]))
            assert oracle.faults(case, before, fewer) or gainers_ends(fewer, deal) > gainers_ends(whole, deal)
        appointments = after(deal.moves)


@given(seed=seeds)
@settings(max_examples=80)
def test_the_check_agrees_with_the_oracle_on_arbitrary_swaps(seed):
    case, draw = random_case(seed), Random(seed)
    book = book_of(case)
    for _ in range(10 if book.appointments else 0):
        one, other = draw.choice(book.appointments), draw.choice(book.appointments)
        if one.slot.timed == other.slot.timed:
            slots = {a.id: a.slot.at(b.slot.start, b.slot.resource) for a, b in ((one, other), (other, one))}
            after = [replace(a, slot=slots.get(a.id, a.slot)) for a in book.appointments]
            assert bool(book.objections(after)) == bool(oracle.faults(case, case["rows"], rows_of(case, after)))


def test_the_random_books_leave_every_protocol_something_to_gain():
    for exchange in EXCHANGES.values():
        assert sum(improve(book_of(random_case(seed)), exchange).deals > 0 for seed in range(20)) >= 8


@pytest.mark.parametrize("protocol", ["best", "mpaex", "bidding"])
@given(seed=seeds, size=st.integers(1, 4))
def test_any_selection_of_independent_groups_can_be_applied(protocol, seed, size):
    case, draw = rich_case(seed) if seed % 2 else random_case(seed), Random(seed)
    book = book_of(case)
    result = improve(book, Exchange(protocol, lead_days=0, independent=True, max_group=size), seed=seed)
    pairs = {old.id: (old, new) for old, new in zip(book.appointments, result.appointments, strict=True)}
    moved = sorted(id for id, (old, new) in pairs.items() if old.slot != new.slot)
    assert sorted(id for group in result.groups for id in group) == moved
    alone = [[group] for group in result.groups]
    for chosen in *alone, *([group for group in result.groups if draw.random() < 0.5] for _ in range(4)):
        ids = {id for group in chosen for id in group}
        after = [new if id in ids else old for id, (old, new) in pairs.items()]
        assert oracle.faults(case, case["rows"], rows_of(case, after)) == []
        assert result.before.objections(after) == []
        if len(chosen) == 1:
            assert len({pairs[id][0].patient for id in ids}) <= size
            assert max(days_gained(case["rows"], rows_of(case, after))) >= 23 / 24


@pytest.mark.parametrize("name", ["best", "best-longest-waiting", "mpaex", "bidding"])
@given(seed=seeds)
@settings(max_examples=30)
def test_every_deal_gains_the_least_gain_and_none_is_voted_down_for_less(name, seed):
    case, messages = random_case(seed), []
    book = with_opening(book_of(case))
    book = replace(book, hospital=replace(book.hospital, exchange=replace(EXCHANGES[name], min_gain_days=2)))
    simulate(spec_of(book, 0), tap=messages.append)
    answers = {message.cause: message.body for message in messages if isinstance(message.body, Settled)}
    appointments = list(book.appointments)
    for message in (message for message in messages if isinstance(message.body, Settle)):
        assert name in ("mpaex", "bidding") or answers[message.id].reason is not Reason.NO_GAIN
        if answers[message.id].committed:
            slots, before = {move.appointment: move.new for move in message.body.moves}, rows_of(case, appointments)
            appointments = [replace(a, slot=slots.get(a.id, a.slot)) for a in appointments]
            assert max(days_gained(before, rows_of(case, appointments))) >= 47 / 24
