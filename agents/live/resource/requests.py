"""What a resource answers at once: the slots that it offers, its calendar, and its state."""

from collections.abc import Iterator
from itertools import islice

from sooner.agents.live import limits
from sooner.agents.live.referrals import is_week
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.live.resource.closures import Closures
from sooner.agents.live.resource.reserve import ELSEWHERE
from sooner.agents.live.resource.turns import TurnScheduler
from sooner.protocols.booking import AskOffer, RubOut, SlotsOffered
from sooner.protocols.message import Message, Refused, Reply
from sooner.protocols.requests import AskCalendar, AskState, CalendarPage, Close, ResourceState
from sooner.protocols.roles import may_see
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, Span, Spans, Week, common, covers, merged, shifts
from sooner.schedule.urgency.guard import Shift, eats_reserve
from sooner.schedule.urgency.offer import offer
from sooner.schedule.urgency.policy import Policy


class ResourceRequests:
    def __init__(self, agent: LiveResource, closures: Closures, waker: TurnScheduler) -> None:
        self.agent, self.closures, self.waker = agent, closures, waker
        self._pencilled: dict[str, tuple[Span, float]] = {}
        """Slots just offered, and until when. Or all who book at one moment would go for the same one."""
        agent.on(AskOffer, self._on_ask_offer)
        agent.on(RubOut, self._on_rub_out)
        agent.on(AskCalendar, self._on_ask_calendar)
        agent.on(Close, self._on_close)
        agent.on(AskState, self._on_ask_state)
        agent.on_change.append(self._rub_out)
        agent.on_start.append(lambda: waker.wake_all() if closures.hours_changed else None)

    def _on_ask_offer(self, _: Message, request: AskOffer) -> Reply:
        agent = self.agent
        if agent.session is None:
            return Refused(reason=Reason.BUSY)
        if not 0 <= request.seconds <= limits.LONGEST_SECONDS:
            return SlotsOffered(slots=())
        taken = {move.appointment for hold in agent.holds.values() for move in hold.moves} | {request.pencil}
        self._pencilled = {id: mark for id, mark in self._pencilled.items() if mark[1] > agent.now and id not in taken}
        promised, pencilled = agent.promised(), [span for span, _ in self._pencilled.values()]
        offered = self._offer(request, [*promised, *pencilled])
        if not offered.slots and pencilled:
            offered = self._offer(request, promised)
        if not offered.slots and promised and self._offer(request, []).slots:
            return Refused(reason=Reason.BUSY)  # the last slots are held, and may yet come free
        if offered.slots and request.pencil:
            slot = offered.slots[0]
            self._pencilled[request.pencil] = (slot.start, slot.end), agent.now + 2 * agent.timeout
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
        if policy := self.agent.hospital.policies.get(self.agent.name):
            return self._by_policy(policy, request, held, most)
        slots = tuple(islice(self._free(request, held), most))
        late = bool(slots) and request.due is not None and self.agent.clock.day(slots[0].start) > request.due
        return SlotsOffered(slots=slots, urgency=request.urgency, due=request.due, late=late)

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
        )
        slots = tuple(Slot(slot.resource, slot.start, slot.start + seconds) for slot in found.slots[:most])
        return SlotsOffered(slots=slots, urgency=found.group, due=found.due, late=found.late)

    def _on_rub_out(self, _: Message, body: RubOut) -> None:
        self._pencilled.pop(body.pencil, None)

    def _rub_out(self, _: list[Booking], came: list[Booking]) -> None:
        for booking in came:
            self._pencilled.pop(booking.appointment, None)

    def _on_ask_calendar(self, message: Message, request: AskCalendar) -> Reply:
        return self._page(request.span) if self._mine(message) else Refused(reason=Reason.KIND)

    def _on_close(self, message: Message, close: Close) -> Reply:
        if not self._mine(message) or not 0 <= close.span[0] < close.span[1] <= FOREVER:
            return Refused(reason=Reason.KIND)
        if close.reopen:
            self.closures.reopen(close.span)
            self.waker.wake_all()
        else:
            self.closures.close(close.span)
        return self._page(close.span)

    def _page(self, span: Span) -> CalendarPage:
        agent = self.agent
        bookings = tuple(agent.calendar.between(span[0], span[1] - 1))
        return CalendarPage(
            bookings=bookings,
            pinned=tuple(booking.appointment for booking in bookings if self.waker.pinned(booking)),
            closures=tuple(closure for closure in agent.closures if closure[0] < span[1] and span[0] < closure[1]),
            displaced=tuple(self.closures.within(span)),
            attendance={b.appointment: mark for b in bookings if (mark := self.waker.attendance(b))},
            settling=agent.session is None
            or any(start < span[1] and span[0] <= end for start, end in agent.promised()),
        )

    def _on_ask_state(self, message: Message, _: AskState) -> Reply:
        agent = self.agent
        if not self._mine(message):
            return Refused(reason=Reason.KIND)
        return ResourceState(
            ready=agent.session is not None,
            bookings=len(agent.bookings),
            holds=len(agent.holds),
            unplaced=self.closures.unplaced,
            paused=self.waker.paused,
            waking=bool(self.waker.openings),
            hospital=agent.hospital_digest,
        )

    def _mine(self, message: Message) -> bool:
        return may_see(message.sender, self.agent.name, self.agent.hospital)
