from hypothesis import given
from hypothesis import strategies as st

from sooner.agents.exchange.bitsets import ReachIndex

SIZE = 70
position = st.integers(0, SIZE - 1)
run = st.tuples(position, position).map(lambda ends: (2 << max(ends)) - (1 << min(ends)))
bits = st.just(0) | run | st.tuples(run, run).map(lambda runs: runs[0] ^ runs[1]) | st.integers(0, 2**SIZE - 1)


@given(st.lists(st.tuples(position, bits), max_size=30), bits | position.map(lambda p: 1 << p), bits)
def test_the_index_finds_the_positions_that_a_scan_would(changes, targets, seen):
    index, reach = ReachIndex(SIZE), [0] * SIZE
    for at, new in changes:
        index.set(at, new)
        reach[at] = new
    assert index.reaching(targets, ~seen) == sum(1 << at for at in range(SIZE) if reach[at] & targets) & ~seen
