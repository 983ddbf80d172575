"""The resource's side of `best`: keep the patients' windows, say which starts can be cleared, and clear them."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from sooner.agents.exchange.bitsets import lowest_few, positions
from sooner.agents.exchange.chains import Chains
from sooner.agents.exchange.protocol import ResourceSide
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask, ask_all
from sooner.protocols.best import Ask, Clear, Cleared, Options, Outcome, Propose, Want, Window, Windows
from sooner.protocols.message import Message, name_of, patient_address, resource_address
from sooner.protocols.settlement import Move, Settle, Settled
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans, covers

_MOST_STARTS = 256
_ATTEMPTS = 3
_MARGIN_SECONDS = 14 * DAY_SECONDS


class Clearer(ResourceSide):
    def __init__(self, agent: ResourceAgent) -> None:
        super().__init__(agent)
        self.windows: dict[str, Window] = {}
        """Hints that may be stale. The vote is the authority."""
        self._chains: dict[int, Chains] = {}
        self._max_chain = agent.config.hospital.exchange.max_chain
        agent.on(Windows, self._on_windows)
        agent.on(Ask, self._on_ask)
        agent.on(Clear, lambda _, clear: self._clear(clear))
        agent.serve(Propose, self._on_propose)
        agent.on_change.append(self._on_change)

    def calendar_replaced(self) -> None:
        self.windows.clear()
        self._chains.clear()

    reset = calendar_replaced

    def window_changed(self, booking: Booking, window: Window) -> None:
        self.windows[window.appointment] = window
        if chains := self._chains_covering(booking.slot.seconds, window.spans):
            chains.holders_changed(booking.slot.start)

    def _on_windows(self, message: Message, body: Windows) -> None:
        arriving = {move.appointment: move.patient for hold in self.agent.holds.values() for move in hold.moves}
        for window in body.windows:
            booking = self.agent.bookings.get(window.appointment)
            if booking and booking.patient == name_of(message.sender):
                self.window_changed(booking, window)
            elif arriving.get(window.appointment) == name_of(message.sender):
                self.windows[window.appointment] = window

    def _on_change(self, left: list[Booking], came: list[Booking]) -> None:
        for booking in left:
            if booking.appointment not in self.agent.bookings:
                self.windows.pop(booking.appointment, None)
        for booking in came:
            chains = self._chains.get(booking.slot.seconds)
            if chains and booking.slot.start not in chains.position:
                del self._chains[booking.slot.seconds]
        for chains in self._chains.values():
            chains.calendar_changed(left, came)

    def _chains_covering(self, seconds: int, spans: Spans) -> Chains | None:
        chains = self._chains.get(seconds)
        if chains and spans and not chains.first <= spans[0][0] <= spans[-1][1] - 1 <= chains.last:
            del self._chains[seconds]
        return self._chains.get(seconds)

    def _chains_for(self, seconds: int, spans: Spans) -> Chains:
        if chains := self._chains_covering(seconds, spans):
            return chains
        bookings = self.agent.calendar.bookings
        mine = (w.spans for id, w in self.windows.items() if id in bookings and bookings[id].slot.seconds == seconds)
        known = [spans, *(spans for spans in mine if spans)]
        first = min(spans[0][0] for spans in known)
        last = max([*(spans[-1][1] for spans in known), *(booking.slot.start for booking in bookings.values())])
        chains = Chains(self.agent.calendar, self.windows, seconds, first - _MARGIN_SECONDS, last + _MARGIN_SECONDS)
        self._chains[seconds] = chains
        return chains

    def _on_ask(self, _: Message, request: Ask) -> Options:
        return Options(starts=tuple(self._options(want, request.plan) for want in request.wants))

    def _options(self, want: Want, plan: tuple[str, ...]) -> tuple[tuple[int, int], ...]:
        if not want.spans:
            return ()
        chains = self._chains_for(want.slot.seconds, want.spans)
        wanted = chains.bits(want.spans)
        room = chains.room(plan, self.agent.held())
        levels = chains.levels(room, wanted, plan, self._outside(want.slot), self._max_chain)
        sample = _sample(chains.axis, sum(levels) & wanted, want)
        options = {chains.axis[at]: n for n, level in enumerate(levels) for at in positions(level & sample)}
        if min(options, default=want.slot.start) >= want.slot.start:
            swaps = self._uneven_swaps(want.appointment, want.slot, want.spans, plan)
            options |= {move.old.start: 1 for move in islice(swaps, want.most) if move.old}
        return tuple(sorted(options.items()))

    def _uneven_swaps(self, id: str, old: Slot, spans: Spans, staying: Collection[str]) -> Iterator[Move]:
        """Chains keep to one length. Where they find nothing, a holder of another length may still swap starts."""
        calendar = self.agent.calendar
        if calendar.counted or len(calendar.lengths) < 2 or old.resource != self.agent.name or not self._max_chain:
            return
        for holder in (holder for first, stop in spans for holder in calendar.between(first, min(stop, old.start) - 1)):
            window, new = self.windows.get(holder.appointment), holder.slot
            willing = window and holder.appointment not in staying and covers(window.spans, old.start)
            if willing and new.seconds != old.seconds and calendar.fits_swap(id, old, holder, self.agent.held()):
                yield Move.of(holder, new.at(old.start))

    def _outside(self, slot: Slot | None) -> Slot | None:
        return slot if slot and slot.resource != self.agent.name else None

    def _clear(self, clear: Clear) -> Cleared:
        agent = self.agent
        leaving, coming = set(agent.leaving(clear.moves)), agent.held()
        staying = {*clear.staying, *(move.appointment for move in clear.moves)}
        staying.update(move.appointment for hold in agent.holds.values() for move in hold.moves)
        arrivals = [(move, move.new) for move in clear.moves if move.new and move.new.resource == agent.name]
        # A slot that has room is taken first, before some chain ends in it.
        arrivals.sort(key=lambda pair: agent.calendar.room(pair[1].start, pair[1].end, leaving, coming) <= 0)
        found = {}
        for move, slot in arrivals:
            spans = ((slot.start, slot.start + 1),)
            chains, outside = self._chains_for(slot.seconds, spans), self._outside(move.old)
            levels = chains.levels(chains.room(leaving, coming), chains.bits(spans), staying, outside, self._max_chain)
            chain = chains.chain(slot.start, levels, staying, outside)
            if chain is None and move.old:
                chain = list(islice(self._uneven_swaps(move.appointment, move.old, spans, staying), 1)) or None
            if chain is None:
                return Cleared(chains={}, blocked=move.appointment)
            found[move.appointment] = tuple(chain)
            leaving.update(agent.leaving(chain))
            staying.update(leaving)
            coming += agent.arriving([move, *chain])
        return Cleared(chains=found)

    def _on_propose(self, message: Message, proposal: Propose) -> Task[Outcome]:
        staying = proposal.staying
        outcome = Outcome(committed=False)
        for _ in range(_ATTEMPTS):
            cleared = yield from self._gather(proposal.moves, staying)
            if cleared.blocked:
                return Outcome(committed=False, blocked=cleared.blocked, reason=Reason.NO_SLOT)
            given_way = [(id, move) for id, chain in cleared.chains.items() for move in chain]
            moves = (*proposal.moves, *(move for _, move in given_way))
            settle = Settle(purpose="exchange", moves=moves, gainer=name_of(message.sender))
            settled = yield from ask(self.agent.address, settle, Settled)
            refused = [(id, move) for id, move in given_way if patient_address(move.patient) == settled.refuser]
            if not refused:
                return Outcome(committed=settled.committed, reason=settled.reason)
            # A window was stale, or two moves of one patient clash: look for a chain without that move.
            blocked, move = refused[-1]
            staying += (move.appointment,)
            outcome = Outcome(committed=False, blocked=blocked, reason=settled.reason)
        return outcome

    def _gather(self, moves: Sequence[Move], staying: tuple[str, ...]) -> Task[Cleared]:
        """Each resource's chains. It is shown only the moves that touch it."""
        requests = {}
        for name in dict.fromkeys(move.new.resource for move in moves if move.new):
            address = resource_address(name)
            requests[address] = Clear(moves=tuple(move for move in moves if address in move.parties()), staying=staying)
        mine = requests.pop(self.agent.address, None)
        cleared = self._clear(mine) if mine else Cleared(chains={})
        chains = dict(cleared.chains)
        if cleared.blocked is None:
            answers = yield from ask_all(list(requests.items()), Cleared)
            for request, answer in zip(requests.values(), answers, strict=True):
                if answer is None or answer.blocked:
                    return answer or Cleared(chains={}, blocked=request.moves[0].appointment)
                chains.update(answer.chains)
        return Cleared(chains=chains, blocked=cleared.blocked)


def _sample(axis: Sequence[int], reached: int, want: Want) -> int:
    """Not every start: the first few, the first few from `want.likely`, and a few more spread over the rest."""
    count = min(want.most, _MOST_STARTS)
    if reached.bit_count() <= count:
        return reached
    first, stop = want.spans[0][0], want.spans[-1][1]
    sample = lowest_few(reached, count) | lowest_few(reached & -1 << bisect_left(axis, want.likely), count // 2)
    for n in range(1, count):
        rest = reached & -1 << bisect_left(axis, first + (stop - first) * n // count)
        sample |= rest & -rest
    return sample
