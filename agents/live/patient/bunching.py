"""How close a move by hand brings the visits of a series.

Staff may shorten a gap, and are then warned. One of less than half the rhythm is most likely a slip, so they must
confirm it.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.diary import Placed


class ShortGap(NamedTuple):
    first: str
    second: str
    days: int
    rhythm: int

    @property
    def bunched(self) -> bool:
        return 2 * self.days < self.rhythm


def short_gaps(appointments: Collection[Appointment], moves: Placed, clock: Clock) -> Iterator[ShortGap]:
    """The gaps that these moves make shorter than they were, and than the rhythm of their series."""
    for series in dict.fromkeys(a.series for a in appointments if a.series and a.id in moves):
        visits = [a for a in appointments if a.series == series]
        rhythm = _rhythm(visits, clock)
        old = {a.id: clock.day(a.slot.start) for a in visits}
        new = {a.id: clock.day(moves.get(a.id, a.slot).start) for a in visits}
        for first, second in pairwise(sorted(new, key=new.__getitem__)):
            if (days := new[second] - new[first]) < min(rhythm, abs(old[second] - old[first])):
                yield ShortGap(first, second, days, rhythm)


def _rhythm(visits: list[Appointment], clock: Clock) -> int:
    """In days. A loaded series states none, so it is the shortest gap that was booked."""
    if (every := visits[0].every_days) is not None:
        return max(every, 1)
    days = sorted(clock.day(visit.first_slot.start) for visit in visits)
    return min((second - first for first, second in pairwise(days)), default=0)
