"""A patient's own search: of the slots on offer, the ones that finish a plan soonest and move the fewest people.

It bisects the possible completion times, and for each places the appointments by backtracking. It sends no message.
"""

from collections.abc import Mapping
from operator import itemgetter

from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Diary
from sooner.schedule.hospital import Exchange
from sooner.schedule.spans import FOREVER, covers

Trouble = tuple[int, int]
"""What a slot costs others: how many patients must be asked first, and how many would give way in all."""
Offers = Mapping[str, Mapping[Slot, Trouble]]
"""For each appointment, the other slots that it could have."""

_STEPS = 400
"""The search for one completion time gives up after this many placements beyond one for each appointment."""
_STEPS_FOR_FEWER = 20
"""The same, when it only looks for a way to move fewer people."""


def most_giving_way(exchange: Exchange) -> int:
    """How many others one deal may move."""
    return exchange.max_group - 1 if exchange.independent else FOREVER


class Replanner:
    def __init__(self, diary: Diary, plan: str, offers: Offers, limits: Mapping[Slot, int]) -> None:
        """`limits` caps how many of the plan's appointments may end up in a slot."""
        self.diary, self.plan, self.limits = diary, plan, limits
        self.order = diary.plans[plan].order
        self.offers = offers
        self._choices: dict[str, list[tuple[Slot, int]]] = {}
        self._shifts: dict[tuple[str, ...], set[int]] = {}
        self._steps = 0

    def soonest(self) -> dict[str, Slot] | None:
        """The moves to make, or None if nothing on offer gains enough."""
        bound, deadline = self._narrow(), self.diary.gain_deadline(self.plan)
        allowed = most_giving_way(self.diary.hospital.exchange)
        ends = sorted({end for choices in self._choices.values() for _, end in choices if bound <= end <= deadline})
        best, low, high = None, 0, len(ends)
        while low < high:
            middle = (low + high) // 2 if low else 0  # the bound itself is usually met
            if (moves := self._finish_by(ends[middle], allowed)) is None:
                low = middle + 1
            else:
                best, high = moves, middle
        if not best:
            return None
        best = self._only_needed(best)
        # Each appointment took its own least troublesome slot, which may have left the next one only worse ones.
        while len(best) > 1 and self.trouble(best)[1]:
            fewer = self._finish_by(ends[high], self.trouble(best)[1] - 1, _STEPS_FOR_FEWER)
            if fewer is None or self.trouble(fewer) > self.trouble(best):
                break
            best = self._only_needed(fewer)
        return best

    def trouble(self, moves: Mapping[str, Slot]) -> Trouble:
        troubles = [self.offers[id][slot] for id, slot in moves.items()]
        return sum(asked for asked, _ in troubles), sum(moved for _, moved in troubles)

    def _narrow(self) -> int:
        """Drop the slots that lie before any the earlier steps could leave open. Return a bound on completion."""
        diary, bound = self.diary, -FOREVER
        earliest: dict[str, Slot] = {}
        for id in self.order:
            offers, mine = self._in_rhythm(id) if id in diary.series else self.offers.get(id, {}), diary.slots[id]
            first = diary.earliest_start(id, earliest)
            # Fewest people moved; then the latest slot, which leaves the early ones to others.
            ranked = sorted(
                (offer for offer in offers.items() if offer[0].start >= first),
                key=lambda offer: (offer[1], -offer[0].start, offer[0].resource != mine.resource),
            )
            if id in diary.series:
                ranked.sort(key=lambda offer: (offer[1], self._hours_apart(offer[0], mine)))
            end_in, clock = diary.appointments[id].end, diary.clock
            self._choices[id] = [(slot, end_in(slot, clock)) for slot, _ in ((mine, None), *ranked)]
            earliest[id], end = min(self._choices[id], key=itemgetter(1))
            bound = max(bound, end)
        return bound

    def _in_rhythm(self, id: str) -> dict[Slot, Trouble]:
        """The offers that shift it by a number of days by which every visit of its series can shift."""
        series, slots, day = self.diary.series[id], self.diary.slots, self.diary.clock.day
        if series not in self._shifts:
            each = ({day(slot.start) - day(slots[v].start) for slot in self.offers.get(v, ())} for v in series)
            self._shifts[series] = {0} | set.intersection(*each)
        offers, shifts = self.offers.get(id, {}), self._shifts[series]
        return {slot: cost for slot, cost in offers.items() if day(slot.start) - day(slots[id].start) in shifts}

    def _hours_apart(self, one: Slot, other: Slot) -> float:
        one_hour, other_hour = (self.diary.clock.wall_seconds(slot.start) % DAY_SECONDS for slot in (one, other))
        return abs(one_hour - other_hour) / 3600

    def _finish_by(self, deadline: int, giving_way: int, steps: int = _STEPS) -> dict[str, Slot] | None:
        diary = self.diary
        choices = {id: [slot for slot, end in self._choices[id] if end <= deadline] for id in self.order}
        # Later steps first, since they bound the earlier ones; where there is no order, the most cramped first.
        free = [id for id in reversed(self.order) if choices[id] != [diary.slots[id]]]
        if not any(diary.ties(id).after for id in free):
            free.sort(key=lambda id: len(choices[id]))
        placed = {id: slot for id, slot in diary.slots.items() if id not in free}
        self._steps = steps + len(free)
        return self._place(free, choices, placed, deadline, giving_way)

    def _place(
        self,
        free: list[str],
        choices: Mapping[str, list[Slot]],
        placed: dict[str, Slot],
        deadline: int,
        giving_way: int,
    ) -> dict[str, Slot] | None:
        diary = self.diary
        if not free:
            moves = {id: placed[id] for id in self.order if placed[id] != diary.slots[id]}
            return moves if self._allowed(moves) else None
        id = free[0]
        window, offers = diary.window(id, placed, deadline), self.offers.get(id, {})
        for slot in choices[id]:
            if self._steps <= 0:
                break
            if (left := giving_way - offers.get(slot, (0, 0))[1]) < 0:
                continue
            placed[id] = slot
            stays = slot == diary.slots[id] and next(diary.breaches(id, placed), None) is None
            if (stays or covers(window, slot.start)) and not (slot in self.limits and self._crowded(placed, slot)):
                self._steps -= 1
                if (found := self._place(free[1:], choices, placed, deadline, left)) is not None:
                    return found
            del placed[id]
        return None

    def _allowed(self, moves: Mapping[str, Slot]) -> bool:
        placed = {**self.diary.slots, **moves}
        return not any(self._crowded(placed, slot) for slot in self.limits) and self.diary.objection(moves) is None

    def _crowded(self, placed: Mapping[str, Slot], slot: Slot) -> bool:
        return [placed.get(id) for id in self.order].count(slot) > self.limits[slot]

    def _only_needed(self, moves: dict[str, Slot]) -> dict[str, Slot]:
        diary = self.diary
        completion = diary.completion(self.plan, {**diary.slots, **moves})
        for id in moves:
            rest = {other: slot for other, slot in moves.items() if other != id}
            if diary.end(id) <= completion and diary.slots[id] not in rest.values() and self._allowed(rest):
                return self._only_needed(rest)
        return moves
