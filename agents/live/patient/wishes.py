"""Which earlier starts would help a plan to finish sooner, worked out from the patient's diary alone.

Resources wake a patient by these, so they must cover every start that a worthwhile deal could use, and every start
beyond that costs turns that come to nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sooner.agents.exchange.protocol import must_move
from sooner.schedule.appointment import Slot
from sooner.schedule.diary import Diary
from sooner.schedule.spans import FOREVER, Spans, common


class Helpful(NamedTuple):
    starts: dict[str, Spans]
    """By appointment."""
    first_needed: str
    """The first appointment that every gain must move."""
    enough_from: dict[str, int]
    """For an appointment that can make the gain alone, the first start at which it does."""


def helpful_starts(diary: Diary, plan: str) -> Helpful | None:
    """None unless everything that holds the plan's end back could start earlier."""
    last, order = must_move(diary, plan), diary.plans[plan].order
    if any(diary.fixed(id) for id in last):
        return None
    earlier = dict(_earlier_starts(diary, plan))
    needed = set(last)
    in_the_way = {*last, *(visit for id in last for visit in diary.series.get(id, ()))}
    for id in reversed(order):
        if not (spans := earlier.get(id)):
            if id in needed:
                return None
            continue
        at_latest = {id: diary.slots[id].at(spans[-1][1] - 1)}
        for before in (link.first for link in diary.ties(id).after) if id in in_the_way else ():
            slot = diary.slots[before]
            ready = diary.earliest_start(id, {before: slot})
            if ready > spans[0][0]:
                in_the_way.add(before)
            if id in needed and ready >= spans[-1][1]:
                needed.add(before)
                starts = earlier.get(before)
                site = diary.slots[id].resource  # which asks for no time to travel
                if starts and (room := diary.booking_window(before, at_latest, starts[0][0], slot.start, site)):
                    earlier[before] = common(starts, ((-FOREVER, room[-1][1]),))
    alone = len(last) == 1 and last[0] not in diary.series
    return Helpful(
        {id: spans for id, spans in earlier.items() if id in in_the_way and spans},
        next(id for id in order if id in needed),
        {last[0]: diary.earliest_start(last[0], diary.slots)} if alone else {},
    )


def _earlier_starts(diary: Diary, plan: str) -> Iterator[tuple[str, Spans]]:
    """For each appointment, supposing that those before it have gone as early as they might."""
    order, deadline = diary.plans[plan].order, diary.gain_deadline(plan)
    movable = {id for id in order if not diary.fixed(id)}
    standing = {id: slot for id, slot in diary.slots.items() if id not in movable}
    earliest: dict[str, Slot] = {}
    for id in order:
        slot = diary.slots[id]
        first = diary.earliest_start(id, earliest)
        if first < slot.start and (spans := common(diary.window(id, standing, deadline), ((first, slot.start),))):
            yield id, spans
            slot = slot.at(spans[0][0])
        earliest[id] = slot
