"""The slots of one length at the resources of one kind, with the appointments that bid for them on trial.

The slots are those that the bidders came with and those that were free. Any way of sharing these out fits the
calendars, so none is consulted until the vote.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from random import Random

from sooner.agents.exchange.assignment import FORBIDDEN, Assignment, Bidder
from sooner.agents.exchange.small_groups import Group, Member, small_groups
from sooner.protocols.prices import Handover, Price, Proposal
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock
from sooner.schedule.spans import FOREVER

Place = tuple[int, str]
"""A start and a resource."""

_MINUTE = 64
"""The cost of finishing a minute later. Costs are whole numbers, and credit needs fractions of this."""
_LEAVING = 64
"""The cost of leaving the slot first booked: enough to settle ties in favour of moving nobody."""


class _Entry(Bidder):
    __slots__ = ("home", "price", "told")

    def __init__(self, place: int, price: Price) -> None:
        super().__init__(place)
        self.home = self.told = place
        self.price = price


class Market:
    def __init__(self, prices: Sequence[Price], free: Iterable[Place], clock: Clock) -> None:
        self._clock, self._seconds = clock, prices[0].booking.slot.taken_seconds
        homes = [(price.booking.slot.start, price.booking.slot.resource) for price in prices]
        spare = Counter(free)
        self._places = sorted({*homes, *spare})
        self._starts = [start for start, _ in self._places]
        self._shared = len({resource for _, resource in self._places}) > 1
        self._origin = clock.wall_seconds(self._starts[0])
        self._minutes = [self._minute(start) for start in self._starts]
        self._late = [minute * _MINUTE + _LEAVING for minute in self._minutes]
        numbers = {place: number for number, place in enumerate(self._places)}
        self._entries = {p.booking.appointment: _Entry(numbers[home], p) for p, home in zip(prices, homes, strict=True)}
        self._due = set(self._entries)
        """Those whose costs the assignment must be told anew."""
        room = [spare[place] for place in self._places]
        self._spare = {number: count for number, count in enumerate(room) if count}
        self._assignment = Assignment(list(self._entries.values()), room, self._first_prices(room))

    def choices_each(self) -> float:
        """How many places an appointment could take, on average. A solution's cost grows with it."""
        windows = [entry.price.window.spans for entry in self._entries.values()]
        starts = self._starts
        choices = sum(
            bisect_left(starts, spans[-1][1]) - bisect_left(starts, spans[0][0]) for spans in windows if spans
        )
        return choices / len(windows)

    def reprice(self, price: Price) -> None:
        if entry := self._entries.get(price.booking.appointment):
            entry.price = price
            self._due.add(price.booking.appointment)

    def reassign(self, credit: float, resting: set[str], random: Random) -> tuple[int, list[tuple[Price, Slot]]]:
        """Return how many moved, and where those now stand whose patients' other prices depend on it.

        The `resting` appointments stay where they are for this round.
        """
        due, self._due = self._due | (resting & self._entries.keys()), set()
        most = int(_MINUTE * credit)
        for id in sorted(due):  # prices come in any order, and one seed should give one result
            entry = self._entries[id]
            if id in resting:
                self._assignment.set_costs(entry, entry.place, [0])
                self._due.add(id)
            elif most and entry.price.credit and (self._seconds or self._ends_plan(entry)):
                # A timed one may be in the way of any other. For the rest, credit before the end only costs time.
                share = int(most * random.random())
                self._assignment.set_costs(entry, *self._costs(entry, share, most - share))
                self._due.add(id)
            else:
                self._assignment.set_costs(entry, *self._costs(entry))
        moved = [e for e in self._assignment.solve() if isinstance(e, _Entry) and e.place != e.told]
        moved.sort(key=lambda entry: entry.price.booking.appointment)
        for entry in moved:
            entry.told = entry.place
        return len(moved), [(entry.price, self._slot(entry)) for entry in moved if entry.price.tangle is not None]

    def handovers(self) -> Iterator[Handover]:
        moved = [entry for entry in self._entries.values() if entry.place != entry.home]
        leavers: dict[int, list[_Entry]] = {}
        for entry in moved:
            leavers.setdefault(entry.home, []).append(entry)
        for entry in moved:
            displaced = None
            if left := leavers.get(entry.place):
                # Pairing those who swap keeps deals small.
                left.remove(leaver := next((other for other in left if other.place == entry.home), left[0]))
                displaced = leaver.price.booking.appointment
            yield _handover(entry.price, self._places[entry.place], displaced)

    def stuck(self) -> Iterator[Price]:
        """The appointments that end their plans, and that no chain of others giving way could bring forward."""
        starts, reaches = self._starts, self._reaches()
        for entry in self._entries.values():
            if self._ends_plan(entry):
                first, here = bisect_left(starts, entry.price.soonest), bisect_left(starts, starts[entry.place])
                if first >= here or max(reaches[first:here]) < here:
                    yield entry.price

    def _ends_plan(self, entry: _Entry) -> bool:
        return self._starts[entry.place] >= entry.price.flat_until

    def _reaches(self) -> list[int]:
        """For each place, the latest in which a chain that clears it could end. A free one counts as after all.

        In a turn nobody's plan may end later than it now does. Gaps in windows are overlooked, which errs towards hope.
        """
        starts, count = self._starts, len(self._starts)
        firsts, lasts = list(range(count)), list(range(count))
        room = [self._spare.get(place, 0) for place in range(count)]
        for entry in self._entries.values():
            place, spans = entry.place, entry.price.window.spans
            room[entry.home] += 1
            room[place] -= 1
            if spans:
                latest = min(spans[-1][1] - 1, max(entry.price.flat_until, starts[place]))
                firsts[place] = min(firsts[place], bisect_left(starts, spans[0][0]))
                lasts[place] = max(lasts[place], bisect_right(starts, latest) - 1)
        for place in (place for place, left in enumerate(room) if left):
            lasts[place] = count
        for place in range(count):
            first = last = -1
            while (first, last) != (firsts[place], lasts[place]) and lasts[place] < count:
                first, last = firsts[place], lasts[place]
                firsts[place], lasts[place] = min(firsts[first : last + 1]), max(lasts[first : last + 1])
        return lasts

    def groups(self, size: int, random: Random) -> Iterator[tuple[Proposal, Group]]:
        members = [self._member(id, entry) for id, entry in self._entries.items() if entry.price.window.spans]
        for group in small_groups(members, self._spare, size, random):
            filled = [] if group.fills is None else [self._name(group.fills)]
            yield Proposal(group.gain, (*(member.tangle for member, _ in group.moves), *filled)), group

    def room(self) -> dict[str, int]:
        return {self._name(place): count for place, count in self._spare.items() if count > 1}

    def take(self, group: Group) -> list[Handover]:
        """The group's moves. A free slot that it fills is not offered again."""
        if group.fills is not None:
            self._spare[group.fills] -= 1
        return [_handover(self._entries[member.id].price, self._places[at], None) for member, at in group.moves]

    def _name(self, place: int) -> str:
        return repr((self._places[place][1], self._seconds, place))

    def _member(self, id: str, entry: _Entry) -> Member:
        price, (first, costs) = entry.price, self._costs(entry)
        ranked = sorted((cost, place) for place, cost in enumerate(costs, first) if cost < FORBIDDEN)
        gains = {place: costs[entry.home - first] - cost for cost, place in ranked if place != entry.home}
        worthwhile = frozenset(place for place in gains if _gains(price, self._starts[place]))
        tangle = repr((price.booking.patient, id if price.tangle is None else price.tangle))
        return Member(id, tangle, entry.home, gains, worthwhile)

    def _slot(self, entry: _Entry) -> Slot:
        return entry.price.booking.slot.at(*self._places[entry.place])

    def _minute(self, start: int) -> int:
        """By the wall clock, so that every day is worth the same."""
        return (self._clock.wall_seconds(start) - self._origin) // 60

    def _first_prices(self, room: Sequence[int]) -> list[int]:
        """A slot is worth the wait for the next free one. At that price most patients are content where they are."""
        prices, next_free = [], self._late[-1]
        for late, free in zip(reversed(self._late), reversed(room), strict=True):
            next_free = late if free else next_free
            prices.append(next_free - late)
        return prices[::-1]

    def _costs(self, entry: _Entry, credit: int = 0, discount: int = 0) -> tuple[int, list[int]]:
        """The first place that it could take, and the cost of each from there on.

        Each minute before the rest of the plan ends earns `credit`, and each minute after it costs `discount` less.
        """
        price, starts, here = entry.price, self._starts, entry.place
        ranges = [(bisect_left(starts, first), bisect_left(starts, stop)) for first, stop in price.window.spans]
        first, stop = (min(ranges[0][0], here), max(ranges[-1][1], here + 1)) if ranges else (here, here + 1)
        costs = self._late[first:stop]
        flat, counts = price.flat_until, price.gains_until
        no_gain = self._minute(price.promise) * _MINUTE + _LEAVING
        too_late = bisect_right(starts, counts, first, stop)
        costs[too_late - first :] = [no_gain] * (stop - too_late)
        if flat > -FOREVER:
            level, minute = bisect_right(starts, flat, first, stop), self._minute(flat)
            cost = no_gain if flat > counts else minute * _MINUTE + _LEAVING
            if credit:
                costs[: level - first] = [cost - credit * (minute - sooner) for sooner in self._minutes[first:level]]
            else:
                costs[: level - first] = [cost] * (level - first)
            if discount:
                later = zip(costs[level - first :], self._minutes[level:stop], strict=True)
                costs[level - first :] = [cost - discount * (at - minute) for cost, at in later]
        if first <= entry.home < stop:
            costs[entry.home - first] -= _LEAVING
        if ranges != [(first, stop)] or self._shared:
            accepted = {price.booking.slot.resource, *price.window.elsewhere}
            allowed = {n for span in ranges for n in range(*span) if self._places[n][1] in accepted} | {here}
            costs = [cost if number in allowed else FORBIDDEN for number, cost in enumerate(costs, first)]
        return first, costs


def _gains(price: Price, start: int) -> bool:
    return start <= price.gains_until


def _handover(price: Price, place: Place, displaced: str | None) -> Handover:
    return Handover(
        Move.of(price.booking, price.booking.slot.at(*place)), price.tangle, displaced, _gains(price, place[0])
    )
