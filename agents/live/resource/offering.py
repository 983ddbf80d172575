"""A resource tells a patient's agent which slots it could have.

An answer promises nothing: only a vote does. A slot that has just been offered is pencilled in for a moment, or all who
book at one time would go for the same one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby, islice
from typing import TypeVar

from sooner.agents.live import limits
from sooner.agents.live.referrals import is_week
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.live.resource.free_time import FreeTime
from sooner.agents.live.resource.reserve import ELSEWHERE
from sooner.agents.live.resource.series import offer_series
from sooner.agents.live.rhythm import minute_of, span_of_day
from sooner.protocols.booking import AskOffer, AskRoom, AskSeries, Enquiry, Room, RubOut, SlotsOffered
from sooner.protocols.message import Message, Refused, Reply, name_of
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.policy import Policy
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, Week, common, covers, merged, shifts
from sooner.schedule.urgency.guard import Shift, eats_reserve
from sooner.schedule.urgency.offer import offer

E = TypeVar("E", bound=Enquiry)


class Offering:
    def __init__(self, agent: LiveResource) -> None:
        self.agent = agent
        self._pencilled: dict[str, tuple[Span, float]] = {}
        """By appointment, the slot just offered for it, and until when."""
        agent.on(AskOffer, lambda message, request: self._answer(message, request, self._slots))
        agent.on(AskSeries, lambda message, request: self._answer(message, request, self._series))
        agent.on(AskRoom, lambda message, request: self._answer(message, request, self._room))
        agent.on(RubOut, self._on_rub_out)
        agent.on_change.append(self._rub_out)

    def _answer(self, message: Message, enquiry: E, answer: Callable[[E, list[Span]], Reply]) -> Reply:
        if self.agent.session is None:
            return Refused(reason=Reason.BUSY)
        if not 0 <= enquiry.seconds <= limits.LONGEST_SECONDS or not enquiry.window:
            return SlotsOffered(slots=())
        with self._without(name_of(message.sender), enquiry.leaving):
            return answer(enquiry, [*self.agent.promised(), *enquiry.taken])

    @contextmanager
    def _without(self, patient: str, leaving: tuple[str, ...]) -> Iterator[None]:
        """For one answer, take the asker's own bookings out of the calendar. The store keeps them."""
        calendar = self.agent.calendar
        own = [b for id in dict.fromkeys(leaving) if (b := calendar.bookings.get(id)) and b.patient == patient]
        for booking in own:
            calendar.remove(booking.appointment)
        try:
            yield
        finally:
            for booking in own:
                calendar.add(booking)

    def _room(self, request: AskRoom, held: list[Span]) -> Reply:
        return Room(spans=FreeTime(self.agent.calendar, held).room(request.seconds, request.window))

    def _series(self, request: AskSeries, held: list[Span]) -> Reply:
        agent = self.agent
        return offer_series(request, agent.calendar, agent.hospital.policies.get(agent.name), int(agent.now), held)

    def _slots(self, request: AskOffer, held: list[Span]) -> Reply:
        agent = self.agent
        taken = {move.appointment for hold in agent.holds.values() for move in hold.moves} | {request.pencil}
        self._pencilled = {id: mark for id, mark in self._pencilled.items() if mark[1] > agent.now and id not in taken}
        pencilled = [span for span, _ in self._pencilled.values()]
        offered = self._offer(request, [*held, *pencilled])
        if not offered.slots and pencilled:
            offered = self._offer(request, held)
        if not offered.slots and agent.holds and self._offer(request, [*request.taken]).slots:
            return Refused(reason=Reason.BUSY)  # the last slots are held, and may yet come free
        if offered.slots and request.pencil:
            slot = offered.slots[0]
            self._pencilled[request.pencil] = (slot.start, slot.end), agent.now + 2 * agent.timeout
        first, stop = request.window[0][0], request.window[-1][1]
        midnight, next_midnight = span_of_day(agent.clock.day(first), agent.clock)
        if not offered.slots and stop <= next_midnight:
            all_day = next(agent.calendar.starts(request.seconds, midnight, next_midnight - 1), None) is None
            off_grid = stop == first + 1 and first not in agent.calendar.starts(request.seconds, first, first)
            return SlotsOffered(slots=(), closed=all_day or off_grid, closed_all_day=all_day)
        return offered

    def _offer(self, request: AskOffer, held: list[Span]) -> SlotsOffered:
        plain = self._within_window(request, held)
        if request.prefers is None or not is_week(request.prefers) or not plain.slots:
            return plain
        window = common(request.window, self._starts_in(request.prefers, request))
        liked = self._within_window(request.model_copy(update={"window": window, "due": plain.due}), held)
        if not liked.slots or liked.late or not self._may_choose(liked, held):
            return plain
        return liked.model_copy(update={"preferred": True})

    def _starts_in(self, week: Week, request: AskOffer) -> Spans:
        clock, seconds = self.agent.clock, request.seconds
        hours = merged(
            shifts(week, clock, range(clock.day(request.window[0][0]) - 1, clock.day(request.window[-1][1]) + 1))
        )
        if seconds:
            return merged((start, end - seconds + 1) for start, end in hours)
        return merged((clock.midnight(clock.day(start)), end) for start, end in hours)

    def _may_choose(self, offered: SlotsOffered, held: list[Span]) -> bool:
        """An urgent patient takes what the policy names, and a preference opens no reserve."""
        agent = self.agent
        if (policy := agent.hospital.policies.get(agent.name)) is None:
            return True
        shift = Shift(offered.urgency, ELSEWHERE, offered.slots[0])
        urgent = policy.groups[policy.rank(offered.urgency or "")].urgent
        return not urgent and not eats_reserve(policy, agent.calendar, [shift], int(agent.now), held)

    def _within_window(self, request: AskOffer, held: list[Span]) -> SlotsOffered:
        if not request.window:
            return SlotsOffered(slots=())
        most = min(max(request.most, 1), 500)
        if request.near is not None:
            slots = self._nearest(request, held, request.near)[:most]
        elif policy := self.agent.hospital.policies.get(self.agent.name):
            return self._by_policy(policy, request, held, most)
        else:
            slots = tuple(islice(self._free(request, held), most))
        late = bool(slots) and request.due is not None and self.agent.clock.day(slots[0].start) > request.due
        return SlotsOffered(slots=slots, urgency=request.urgency, due=request.due, late=late)

    def _nearest(self, request: AskOffer, held: list[Span], minute: int) -> tuple[Slot, ...]:
        clock = self.agent.clock
        for _, slots in groupby(self._free(request, held), key=lambda slot: clock.day(slot.start)):
            return tuple(sorted(slots, key=lambda slot: abs(minute_of(slot.start, clock) - minute)))
        return ()

    def _free(self, request: AskOffer, held: list[Span]) -> Iterator[Slot]:
        calendar, seconds = self.agent.calendar, request.seconds
        for first, stop in request.window:
            for start in calendar.free(seconds, first, stop - 1):
                if not held or calendar.room(start, start + seconds, (), held) > 0:
                    yield Slot(self.agent.name, start, start + seconds)

    def _by_policy(self, policy: Policy, request: AskOffer, held: list[Span], most: int) -> SlotsOffered:
        agent, seconds = self.agent, request.seconds
        # With no urgency, or one from before this policy, the patient counts as the least urgent.
        named = (g.name for g in policy.groups if g.name.casefold() == (request.urgency or "").strip().casefold())

        def attends(slot: Slot) -> bool:
            return covers(request.window, slot.start) and (
                slot.seconds == seconds or agent.calendar.room(slot.start, slot.start + seconds, (), held) > 0
            )

        last = request.window[-1][1] - 1
        found = offer(
            policy,
            agent.calendar,
            next(named, policy.groups[-1].name),
            int(agent.now),
            earliest=min(max(request.ready, int(agent.now)), last),
            latest=last,
            due=request.due,
            attends=attends,
            held=held,
            seconds=seconds,
        )
        slots = tuple(Slot(slot.resource, slot.start, slot.start + seconds) for slot in found.slots[:most])
        return SlotsOffered(slots=slots, urgency=found.group, due=found.due, late=found.late)

    def _on_rub_out(self, _: Message, body: RubOut) -> None:
        self._pencilled.pop(body.pencil, None)

    def _rub_out(self, _: list[Booking], came: list[Booking]) -> None:
        for booking in came:
            self._pencilled.pop(booking.appointment, None)
