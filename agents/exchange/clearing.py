"""The resource's side of `best`: keep the patients' windows, say which starts can be cleared, and clear them.

Windows let a resource find a chain without asking any holder. They are only hints: every holder votes on the deal.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from heapq import nsmallest
from itertools import islice

from sooner.agents.exchange.bitsets import lowest, lowest_few, positions
from sooner.agents.exchange.chains import Chains
from sooner.agents.exchange.protocol import ResourceSide
from sooner.agents.exchange.replan import Trouble, most_giving_way
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask, ask_all
from sooner.protocols.best import Ask, Clear, Cleared, Options, Outcome, Propose, Want, Window, Windows
from sooner.protocols.message import Message, name_of, patient_address, resource_address
from sooner.protocols.settlement import Move, Settle, Settled
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, covers

_MOST_STARTS = 256
_ATTEMPTS = 3
_MOST_PASSES = 8
"""How often, in one deal, a holder's further resources may be asked to make room in their turn."""
_MARGIN_SECONDS = 14 * DAY_SECONDS


class Clearer(ResourceSide):
    def __init__(self, agent: ResourceAgent) -> None:
        super().__init__(agent)
        self.windows: dict[str, Window] = {}
        self._chains: dict[tuple[int, bool], Chains] = {}
        """By length, and by whether patients who must be asked give way too."""
        self._asking: tuple[bool, ...] = (True,)
        """The searches to make, in order of preference."""
        exchange = agent.config.hospital.exchange
        self._max_chain = min(exchange.max_chain, most_giving_way(exchange))
        agent.on(Windows, self._on_windows)
        agent.on(Ask, self._on_ask)
        agent.on(Clear, lambda _, clear: self._clear(clear))
        agent.serve(Propose, self._on_propose)
        agent.on_change.append(self._on_change)

    def calendar_replaced(self) -> None:
        self.windows.clear()
        self._chains.clear()

    def could_clear(self, booking: Booking, spans: Spans) -> bool:
        id = booking.appointment
        plan = (id,) if self.agent.is_here(booking.slot) else ()
        return bool(self._options(Want(id, booking.slot, spans, most=1), plan))

    def window_changed(self, booking: Booking, window: Window) -> None:
        self.windows[window.appointment] = window
        if window.asks:
            self._asking = False, True
        for asking in self._asking if self._chains else ():
            if chains := self._chains_covering(booking.slot.taken_seconds, asking, window.spans):
                chains.holders_changed(booking.slot.start)

    def _on_windows(self, message: Message, body: Windows) -> None:
        patient = name_of(message.sender)
        for window in body.windows:
            if booking := self.agent.bookings.get(window.appointment):
                if booking.patient == patient:
                    self.window_changed(booking, window)
            elif any(
                (move.appointment, move.patient) == (window.appointment, patient)
                for hold in self.agent.holds.values()
                for move in hold.moves
            ):
                self.windows[window.appointment] = window  # the patient heard of the commit first

    def _on_change(self, left: list[Booking], came: list[Booking]) -> None:
        for booking in left:
            if booking.appointment not in self.agent.bookings:
                self.windows.pop(booking.appointment, None)
        # In a stretch, each booking's end is a new start for visits of every length.
        stretches = came and self.agent.calendar.resource.stretches
        for key, chains in list(self._chains.items()):
            if stretches or any(b.slot.taken_seconds == key[0] and b.slot.start not in chains.position for b in came):
                del self._chains[key]
            else:
                chains.calendar_changed(left, came)

    def _chains_covering(self, seconds: int, asking: bool, spans: Spans) -> Chains | None:
        chains = self._chains.get((seconds, asking))
        if chains and spans and not chains.first <= spans[0][0] <= spans[-1][1] - 1 <= chains.last:
            del self._chains[seconds, asking]
            return None
        return chains

    def _chains_for(self, seconds: int, asking: bool, spans: Spans) -> Chains:
        if chains := self._chains_covering(seconds, asking, spans):
            return chains
        calendar = self.agent.calendar
        bookings = calendar.bookings
        mine = (w for id, w in self.windows.items() if id in bookings and bookings[id].slot.taken_seconds == seconds)
        known = [spans, *(window.spans for window in mine if window.spans)]
        first = min(spans[0][0] for spans in known) - _MARGIN_SECONDS
        last = max([*(spans[-1][1] for spans in known), *(booking.slot.start for booking in bookings.values())])
        chains = Chains(calendar, self.windows, seconds, first, last + _MARGIN_SECONDS, asking=asking)
        self._chains[seconds, asking] = chains
        return chains

    def _on_ask(self, _: Message, request: Ask) -> Options:
        found = [sorted(self._options(want, request.plan).items()) for want in request.wants]
        starts = tuple(tuple((start, moved) for start, (_, moved) in options) for options in found)
        if len(self._asking) == 1:
            return Options(starts=starts)
        return Options(starts=starts, asked=tuple(tuple(asked for _, (asked, _) in options) for options in found))

    def _options(self, want: Want, plan: tuple[str, ...]) -> dict[int, Trouble]:
        options: dict[int, Trouble] = {}
        for asking in self._asking if want.spans else ():
            chains = self._chains_for(want.slot.taken_seconds, asking, want.spans)
            wanted = chains.bits(want.spans)
            room = chains.room(plan, self.agent.held())
            levels = chains.levels(room, wanted, plan, self._outside(want.slot), self._max_chain)
            reached = sum(levels) & wanted
            sample = self._daily(chains.axis, reached, want) if want.daily else _sample(chains.axis, reached, want)
            for moved, level in enumerate(levels):
                for start in (chains.axis[at] for at in positions(level & sample)):
                    if start not in options:
                        counts = moved and asking and len(self._asking) > 1
                        chain = chains.chain(start, levels, plan, want.slot) if counts else None
                        options[start] = self._to_ask(chain) if chain else 0, moved
        if min(options, default=want.slot.start) >= want.slot.start:
            swaps = self._uneven_swaps(want.appointment, want.slot, want.spans, plan)
            options |= {move.old.start: (self._to_ask([move]), 1) for move in islice(swaps, want.most) if move.old}
        return options

    def _to_ask(self, chain: Sequence[Move]) -> int:
        return len({move.patient for move in chain if self.windows[move.appointment].asks})

    def _daily(self, axis: Sequence[int], reached: int, want: Want) -> int:
        """Its own day's first start too, since the plan may gain without a shift."""
        clock, sample = self.agent.calendar.clock, 0
        own_day, hour = clock.day(want.slot.start), clock.wall_seconds(want.slot.start) % DAY_SECONDS
        for _ in range(_MOST_STARTS):
            if not reached:
                break
            day = clock.day(axis[lowest(reached)])
            today = reached & (1 << bisect_left(axis, clock.midnight(day + 1))) - 1
            usual = clock.at(day, hour // 60)
            for at in nsmallest(want.most, positions(today), key=lambda at: abs(axis[at] - usual)):
                sample |= 1 << at
            sample |= today & -today if day == own_day else 0
            reached ^= today
        return sample

    def _uneven_swaps(self, id: str, old: Slot, spans: Spans, staying: Collection[str]) -> Iterator[Move]:
        """Chains keep to one length. Where they find nothing, a holder of another length may still swap starts."""
        calendar = self.agent.calendar
        if calendar.counted or len(calendar.lengths) < 2 or not self.agent.is_here(old) or not self._max_chain:
            return
        for holder in (holder for first, stop in spans for holder in calendar.between(first, min(stop, old.start) - 1)):
            window, new = self.windows.get(holder.appointment), holder.slot
            willing = window and holder.appointment not in staying and covers(window.spans, old.start)
            uneven = new.taken_seconds != old.taken_seconds
            if willing and uneven and calendar.fits_swap(id, old, holder, self.agent.held()):
                yield Move.of(holder, new.at(old.start))

    def _outside(self, slot: Slot | None) -> Slot | None:
        return None if self.agent.is_here(slot) else slot

    def _clear(self, clear: Clear) -> Cleared:
        agent = self.agent
        leaving, coming = set(agent.leaving(clear.moves)), agent.held()
        staying = {*clear.staying, *(move.appointment for move in clear.moves)}
        staying.update(move.appointment for hold in agent.holds.values() for move in hold.moves)
        arrivals = [(move, move.new) for move in clear.moves if move.new and agent.is_here(move.new)]
        # A slot that has room is taken first, before some chain ends in it.
        arrivals.sort(key=lambda pair: agent.calendar.room(pair[1].start, pair[1].until, leaving, coming) <= 0)
        found = {}
        for move, slot in arrivals:
            if (chain := self._chain(move, slot, leaving, coming, staying)) is None:
                return Cleared(chains={}, blocked=move.appointment)
            found[move.appointment] = tuple(chain)
            leaving.update(agent.leaving(chain))
            staying.update(leaving)
            coming += agent.arriving([move, *chain])
        return Cleared(chains=found)

    def _chain(
        self, move: Move, slot: Slot, leaving: set[str], coming: list[Span], staying: set[str]
    ) -> list[Move] | None:
        if self.agent.calendar.room(slot.start, slot.until, leaving, coming) > 0:
            return []
        spans, outside = ((slot.start, slot.start + 1),), self._outside(move.old)
        for asking in self._asking:
            chains = self._chains_for(slot.taken_seconds, asking, spans)
            levels = chains.levels(chains.room(leaving, coming), chains.bits(spans), staying, outside, self._max_chain)
            if (chain := chains.chain(slot.start, levels, staying, move.old)) is not None:
                return chain
        swaps = self._uneven_swaps(move.appointment, move.old, spans, staying) if move.old else ()
        return list(islice(swaps, 1)) or None

    def _on_propose(self, message: Message, proposal: Propose) -> Task[Outcome]:
        staying = proposal.staying
        outcome = Outcome(committed=False)
        for _ in range(_ATTEMPTS):
            draft = _Draft(proposal.moves)
            blocked, reason = (yield from self._gather(draft, staying)), Reason.NO_SLOT
            if blocked is None:
                settle = Settle(purpose="exchange", moves=tuple(draft.moves), gainer=name_of(message.sender))
                settled = yield from ask(self.agent.address, settle, Settled)
                given_way = reversed(draft.moves[len(proposal.moves) :])
                blocked = next(
                    (m.appointment for m in given_way if patient_address(m.patient) == settled.refuser), None
                )
                if blocked is None:
                    return Outcome(committed=settled.committed, reason=settled.reason)
                reason = settled.reason or reason
            outcome = Outcome(committed=False, blocked=draft.made_for.get(blocked, blocked), reason=reason)
            if outcome.blocked == blocked:
                break
            # A window was stale, two moves of one patient clash, or a holder's other resource is full: do without it.
            staying += (blocked,)
        return outcome

    def _gather(self, draft: "_Draft", staying: tuple[str, ...]) -> Task[str | None]:
        """Add each resource's chains, and return the appointment that found no room, if any.

        A resource is shown only the moves that touch it. Resources that share an appointment are asked one after
        another, so that each builds on the moves of the one before.
        """
        waiting = list(dict.fromkeys(name for move in draft.moves if move.new for name in move.new.resources))
        for _ in range(len(waiting) + _MOST_PASSES):
            shared = any(move.new and move.new.also for move in draft.moves)
            now, waiting = (waiting[:1], waiting[1:]) if shared else (waiting, [])
            requests = {name: Clear(moves=draft.touching(name), staying=staying) for name in now}
            answers: dict[str, Cleared | None] = {}
            if mine := requests.pop(self.agent.name, None):
                cleared = answers[self.agent.name] = self._clear(mine)
                if cleared.blocked:
                    return cleared.blocked
            asked = [(resource_address(name), request) for name, request in requests.items()]
            answers.update(zip(requests, (yield from ask_all(asked, Cleared)), strict=True))
            for name, answer in answers.items():
                if answer is None or answer.blocked:
                    return answer.blocked if answer else requests[name].moves[0].appointment
                for id, move in ((id, move) for id, chain in answer.chains.items() for move in chain):
                    if not draft.add(move, id):
                        return move.appointment
                    others = move.new.resources if move.new and move.new.also else ()
                    waiting += [other for other in others if other != name and other not in waiting]
            if not waiting:
                return None
        return draft.moves[-1].appointment


class _Draft:
    """A deal while it is gathered: the proposer's moves, and then those that make room for them."""

    def __init__(self, proposed: Sequence[Move]) -> None:
        self.moves = list(proposed)
        self.made_for = {move.appointment: move.appointment for move in proposed}
        """For each appointment that moves, the proposer's appointment for whose sake it does."""

    def add(self, move: Move, making_room_for: str) -> bool:
        """False if another resource has already moved that appointment."""
        if move.appointment in self.made_for:
            return False
        self.made_for[move.appointment] = self.made_for.get(making_room_for, making_room_for)
        self.moves.append(move)
        return True

    def touching(self, resource: str) -> tuple[Move, ...]:
        address = resource_address(resource)
        return tuple(move for move in self.moves if address in move.parties())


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
