"""The resource's side of the rounds of prices: give its slots, on trial, to those who lose most without them.

It knows of each patient only what each start would cost them. Resources of one kind are interchangeable, so the first
of them does this for all.
"""

from collections.abc import Iterator

from sooner.agents.exchange.market import Market
from sooner.agents.exchange.protocol import ResourceSide
from sooner.agents.exchange.rounds import settle_handovers
from sooner.agents.exchange.small_groups import Group
from sooner.agents.tasks import Task, ask_all
from sooner.protocols.message import Message, name_of, patient_address, resource_address
from sooner.protocols.prices import (
    AskGroups,
    AskRoom,
    Conclude,
    Concluded,
    Groups,
    GroupsSettled,
    Price,
    Prices,
    Reassign,
    Reassigned,
    Repriced,
    Room,
    SettleGroups,
    Trial,
)

_MOST_CHOICES = 64
"""Where the average appointment has more slots than this to choose from, prices are too slow, and turns do the work."""


class Assigner:
    def __init__(self, side: ResourceSide) -> None:
        self.side, self.agent = side, side.agent
        self._first: dict[str, Price] = {}
        """Each appointment's price when the first round came."""
        self._markets: dict[int, Market] | None = None
        self._rivals: list[list[str]] = []
        """Appointments here that limit one another, so that only one of them may move in a round."""
        self._declined = False
        self._shared = False
        self._rounds = 0
        self._proposed: list[tuple[Market, Group]] = []
        self.agent.on(Prices, self._on_prices)
        self.agent.on(AskRoom, self._on_ask_room)
        self.agent.serve(Reassign, self._on_reassign)
        self.agent.serve(AskGroups, self._on_ask_groups)
        self.agent.serve(SettleGroups, self._on_settle_groups)
        self.agent.on(Conclude, self._on_conclude)

    def _on_prices(self, message: Message, body: Prices) -> None:
        for price in body.prices:
            booking = price.booking
            if booking.patient != name_of(message.sender):
                continue
            if self._markets is not None:
                if market := self._markets.get(booking.slot.taken_seconds):
                    market.reprice(price)
                continue
            # The first price is for the book as it stands, so it serves as the window for the turns too.
            if booking.appointment not in self._first and booking.slot.resource == self.agent.name:
                self.side.window_changed(booking, price.window)
            self._first[booking.appointment] = price

    def _on_ask_room(self, _: Message, request: AskRoom) -> Room:
        calendar = self.agent.calendar
        lengths = {*calendar.lengths, *(seconds for seconds, _, _ in request.lengths)}
        on_grid = lengths <= {60 * (calendar.resource.slot_minutes or 0)}
        if calendar.resource.stretches or not (calendar.counted or on_grid):
            return Room(starts=None)

        def free(seconds: int, first: int, last: int) -> Iterator[int]:
            for start in calendar.free(seconds, first, last):
                yield from [start] * calendar.room(start, start + seconds)

        shared = any(booking.slot.also for booking in calendar.bookings.values())
        return Room(starts=tuple(tuple(free(*length)) for length in request.lengths), shared=shared)

    def _on_reassign(self, _: Message, request: Reassign) -> Task[Reassigned]:
        if self._markets is None:
            self._markets = yield from self._open(request.resources)
        if self._declined:
            return Reassigned(moved=0, again=False, declined=True)
        self._rounds += 1
        resting = {id for ids in self._rivals for n, id in enumerate(ids) if n != self._rounds % len(ids)}
        moved, trials = 0, []
        for market in self._markets.values():
            count, news = market.reassign(request.credit, resting, self.agent.random)
            moved += count
            trials += [(p.booking.patient, Trial(appointment=p.booking.appointment, slot=slot)) for p, slot in news]
        yield from ask_all([(patient_address(patient), trial) for patient, trial in trials], Repriced)
        return Reassigned(moved=moved, again=bool(self._markets))

    def _on_ask_groups(self, _: Message, request: AskGroups) -> Task[Groups]:
        if self._markets is None:
            self._markets = yield from self._open(request.resources)
        size, random = self.agent.config.hospital.exchange.max_group, self.agent.random
        markets = self._markets.values()
        found = [(market, *pair) for market in markets for pair in market.groups(size, random)]
        self._proposed = [(market, group) for market, _, group in found]
        room = {name: count for market in markets for name, count in market.room().items()}
        return Groups(proposals=tuple(proposal for _, proposal, _ in found), room=room)

    def _on_settle_groups(self, _: Message, request: SettleGroups) -> Task[GroupsSettled]:
        deals = 0
        for market, group in (self._proposed[number] for number in request.numbers):
            deals += yield from settle_handovers(market.take(group))
        return GroupsSettled(deals=deals)

    def _open(self, resources: tuple[str, ...]) -> Task[dict[int, Market]]:
        by_length: dict[int, list[Price]] = {}
        tangles: dict[tuple[str, int], list[str]] = {}
        # Processes answer in any order, and one seed should give one result.
        for id, price in sorted(self._first.items()):
            by_length.setdefault(price.booking.slot.taken_seconds, []).append(price)
            if price.tangle is not None:
                tangles.setdefault((price.booking.patient, price.tangle), []).append(id)
        self._rivals = [ids for ids in tangles.values() if len(ids) > 1]
        lengths = []
        for seconds, prices in by_length.items():
            lengths.append((seconds, min(price.soonest for price in prices), max(price.promise for price in prices)))
        requests = [(resource_address(name), AskRoom(lengths=tuple(lengths))) for name in resources if lengths]
        answers = yield from ask_all(requests, Room)
        self._shared = any(room and room.shared for room in answers)
        rooms = [room.starts for room in answers if room and room.starts is not None]
        if len(rooms) < len(requests):
            self._declined = True
            return {}
        markets = {}
        for index, (seconds, prices) in enumerate(by_length.items()):
            free = [(start, name) for name, room in zip(resources, rooms, strict=True) for start in room[index]]
            market = Market(prices, free, self.agent.calendar.clock)
            if market.choices_each() <= _MOST_CHOICES:
                markets[seconds] = market
        self._declined = len(markets) < len(by_length)
        return markets

    def _on_conclude(self, _: Message, __: Conclude) -> Concluded:
        markets, self._markets, self._first = self._markets or {}, {}, {}
        handovers = tuple(handover for market in markets.values() for handover in market.handovers())
        if self._shared:
            return Concluded(handovers=handovers)
        rivals = {id for ids in self._rivals for id in ids}  # one may take the slot that another leaves
        prices = (p for market in markets.values() for p in market.stuck() if p.booking.appointment not in rivals)
        stuck = tuple((p.booking.patient, p.seat, p.booking.appointment) for p in prices if p.seat is not None)
        return Concluded(handovers=handovers, stuck=stuck)
