from hypothesis import given
from hypothesis import strategies as st

from sooner.agents.exchange.chains import Chains
from sooner.protocols.best import Window
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Resource
from sooner.schedule.spans import covers, merged

STARTS = range(10, 400, 10)
instant = st.integers(0, 82).map(lambda n: 5 * n)
spans = st.lists(st.tuples(instant, st.integers(1, 200)), max_size=2).map(lambda s: merged((a, a + n) for a, n in s))
wish = st.tuples(spans, st.sampled_from([(), ("B",), ("C",), ("B", "C")]))
holder = st.integers(0, len(STARTS) + 2)
search = st.tuples(st.sets(holder, max_size=2), st.sets(st.sampled_from(STARTS), max_size=2), st.none() | instant)


def levels_by_hand(bookings, windows, room, staying, outside):
    levels, seen = [room], set(room)
    while True:
        level = set()
        for booking in bookings:
            window = windows.get(booking.appointment)
            if window and booking.appointment not in staying and booking.slot.start not in seen:
                leaves = (
                    len(levels) == 1 and outside and "B" in window.elsewhere and covers(window.spans, outside.start)
                )
                if leaves or any(covers(window.spans, start) for start in levels[-1]):
                    level.add(booking.slot.start)
        if not level:
            return levels
        levels.append(level)
        seen |= level


@given(st.lists(st.tuples(st.dictionaries(holder, wish, min_size=5), st.lists(search, max_size=3)), max_size=3))
def test_the_search_agrees_with_one_by_hand_as_windows_change(steps):
    starts = [*STARTS, *STARTS[:3]]  # the first three slots take two patients
    bookings = [Booking(str(n), str(n), Slot("A", start, start + 5)) for n, start in enumerate(starts)]
    resource = Resource("A", "A", slots=tuple(sorted((start, start + 5) for start in starts)))
    windows = {}
    chains = Chains(Calendar(resource, Clock(), bookings), windows, 5, 0, 700, asking=True)
    for wishes, searches in steps:
        for n, (accepted, elsewhere) in wishes.items():
            windows[str(n)] = Window(str(n), accepted, elsewhere)
            chains.holders_changed(starts[n])
        for staying, room, start in searches:
            staying, outside = set(map(str, staying)), None if start is None else Slot("B", start, start + 5)
            found = chains.levels(sum(1 << STARTS.index(s) for s in room), -1, staying, outside, 99)
            as_starts = [{s for at, s in enumerate(STARTS) if level >> at & 1} for level in found]
            assert as_starts == levels_by_hand(bookings, windows, room, staying, outside)
