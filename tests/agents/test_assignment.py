from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sooner.agents.exchange.assignment import FORBIDDEN, Assignment, Bidder

optimize = pytest.importorskip("scipy.optimize")


def cost(bidder, place):
    inside = 0 <= place - bidder.first < len(bidder.costs)
    return min(bidder.costs[place - bidder.first] if inside else FORBIDDEN, 10**9)


@given(seed=st.integers(0, 2**32))
@settings(max_examples=150)
def test_it_stays_as_cheap_as_scipys_while_costs_change(seed):
    draw = Random(seed)
    places = draw.randint(1, 9)
    bidders = [Bidder(draw.randrange(places)) for _ in range(draw.randint(1, 14))]
    spare = [draw.choice([0, 0, 0, 1, 2]) if seed % 3 else 0 for _ in range(places)]
    seats = sorted([b.place for b in bidders] + [place for place, count in enumerate(spare) for _ in range(count)])
    assignment = Assignment(bidders, spare, [0 if count else draw.randint(0, 9) for count in spare])
    for _ in range(6):
        for bidder in draw.sample(bidders, draw.randint(0, len(bidders))):
            first, last = draw.randint(0, bidder.place), draw.randrange(bidder.place, places)
            allowed = (place == bidder.place or draw.random() < 0.8 for place in range(first, last + 1))
            assignment.set_costs(bidder, first, [draw.randint(-5, 12) if ok else FORBIDDEN for ok in allowed])
        before = {bidder: bidder.place for bidder in bidders}
        touched = assignment.solve()
        assert all(bidder in touched for bidder in bidders if bidder.place != before[bidder])
        assert all(sum(bidder.place == place for bidder in bidders) <= seats.count(place) for place in range(places))
        table = [[cost(bidder, seat) for seat in seats] for bidder in bidders]
        least = sum(table[row][seat] for row, seat in zip(*optimize.linear_sum_assignment(table), strict=True))
        assert sum(cost(bidder, bidder.place) for bidder in bidders) == least
