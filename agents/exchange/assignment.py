"""The cheapest way to put bidders into places, kept up to date as their costs change.

It is the Hungarian method by shortest paths. Each place has a price, and every bidder sits where its cost plus the
price is least, which proves the assignment cheapest. The prices outlive a solution, so a round in which few costs
change is little work. That is why this is no call to a compiled solver, which would start afresh each time, and whose
import would take longer than most books do.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from operator import add

FORBIDDEN = 1 << 60


class Bidder:
    """`costs[n]` is for place `first + n`. They are whole numbers, and its present place is never forbidden."""

    __slots__ = ("costs", "first", "place", "second")

    def __init__(self, place: int) -> None:
        self.place = self.first = place
        self.costs = [0]
        self.second = -FORBIDDEN
        """No other place costs it less than this, price included. Prices only rise, so it stays true."""


class Assignment:
    def __init__(self, bidders: Sequence[Bidder], spare: Sequence[int], prices: Sequence[int]) -> None:
        """`spare` is each place's room beside the bidders. `prices` is a first guess: 0 where there is room."""
        # One more node stands for all the spare room. A path through it fills one place and leaves another empty.
        self._outside = len(spare)
        self._spare = list(spare)
        self._prices = [*prices, 0]
        self._holders: list[list[Bidder]] = [[] for _ in spare]
        self._holes = [0] * (len(spare) + 1)
        self._unplaced: list[Bidder] = []
        for bidder in bidders:
            self._holders[bidder.place].append(bidder)

    def set_costs(self, bidder: Bidder, first: int, costs: list[int]) -> None:
        """At most once for each bidder between two calls of `solve`."""
        place, prices = bidder.place, self._prices
        bidder.first, bidder.costs = first, costs
        totals = list(map(add, costs, prices[first : first + len(costs)]))
        own, totals[place - first] = totals[place - first], FORBIDDEN
        bidder.second = min(totals)
        if bidder.second < own:
            self._holders[place].remove(bidder)
            self._unplaced.append(bidder)
            if prices[place] == prices[self._outside]:
                self._spare[place] += 1
                place = self._outside
            self._holes[place] += 1

    def solve(self) -> set[Bidder]:
        """Return the bidders whose place may have changed."""
        touched: set[Bidder] = set()
        while self._unplaced:
            self._insert(self._unplaced.pop(), touched)
        return touched

    def _insert(self, newcomer: Bidder, touched: set[Bidder]) -> None:
        """Dijkstra's search for the cheapest chain from the newcomer to a hole, in which each displaces the next."""
        prices, holes, holders, outside = self._prices, self._holes, self._holders, self._outside
        distances = [FORBIDDEN] * (outside + 1)
        comers: dict[int, Bidder | int] = {}
        """For each place reached, the bidder who would come, or the node from which spare room would."""
        reached: list[int] = []
        waiting: list[tuple[Bidder, int]] = [(newcomer, 0)]
        # A place is queued by its number, and a bidder by the complement of its index in `waiting`.
        queue, bound, end = [(-FORBIDDEN, ~0)], FORBIDDEN // 2, -1
        while queue and queue[0][0] < bound:
            distance, node = heappop(queue)
            if node < 0:
                bidder, base = waiting[~node]
                own, second = -1 if bidder is newcomer else bidder.place, FORBIDDEN
                for place, cost in enumerate(bidder.costs, bidder.first):
                    total = cost + prices[place]
                    if total < second and place != own:
                        second = total
                    total += base
                    if total < distances[place] and total < bound:
                        distances[place], comers[place] = total, bidder
                        if holes[place]:
                            bound, end = total, place
                        else:
                            heappush(queue, (total, place))
                bidder.second = second
            elif distance == distances[node]:
                reached.append(node)
                base = distance - prices[node]
                if node != outside:
                    for bidder in holders[node]:
                        its_base = base - bidder.costs[node - bidder.first]
                        if (soonest := its_base + bidder.second) < bound:
                            heappush(queue, (soonest if soonest > distance else distance, ~len(waiting)))
                            waiting.append((bidder, its_base))
                    if not self._spare[node]:
                        continue
                for place in (p for p in range(outside) if holders[p] or holes[p]) if node == outside else (outside,):
                    total = base + prices[place]
                    if total < distances[place] and total < bound:
                        distances[place], comers[place] = total, node
                        if holes[place]:
                            bound, end = total, place
                        else:
                            heappush(queue, (total, place))
        for node in reached:
            prices[node] += bound - distances[node]
        self._shift(newcomer, end, comers, touched)

    def _shift(self, newcomer: Bidder, place: int, comers: dict[int, Bidder | int], touched: set[Bidder]) -> None:
        """Carry out the chain, from the hole back to the newcomer."""
        self._holes[place] -= 1
        while True:
            comer = comers[place]
            if isinstance(comer, int):
                if place == self._outside:
                    self._spare[comer] -= 1
                else:
                    self._spare[place] += 1
                place = comer
                continue
            touched.add(comer)
            self._holders[place].append(comer)
            place, comer.place, comer.second = comer.place, place, -FORBIDDEN
            if comer is newcomer:
                return
            self._holders[place].remove(comer)
