from hypothesis import given
from hypothesis import strategies as st

from sooner.agents.exchange.bitsets import ReachIndex, reaching

SIZE = 13


@given(st.lists(st.tuples(st.integers(0, SIZE - 1), st.none() | st.integers(0, 2**SIZE - 1)), max_size=30))
def test_the_index_and_the_scan_find_the_positions_that_reach_each_one(changes):
    index, reach = ReachIndex(SIZE), [0] * SIZE
    for position, bits in changes:
        index.set(position, bits)
        reach[position] = bits or 0
    for target in range(SIZE):
        expected = sum(1 << position for position in range(SIZE) if reach[position] >> target & 1)
        assert index.reaching(target) == reaching(reach, 1 << target, 2**SIZE - 1) == expected
