"""What a resource answers to staff: its calendar and its state, and requests to close, reopen or load."""

from sooner.agents.live.referrals import author_of
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.live.resource.closures import Closures
from sooner.agents.live.resource.turns import TurnScheduler
from sooner.agents.tasks import Task, ask
from sooner.protocols.message import Message, Refused, Reply
from sooner.protocols.requests import AskCalendar, AskState, CalendarPage, Close, Done, LoadTogether, ResourceState
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Settle, Settled
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, Span


class ResourceRequests:
    def __init__(self, agent: LiveResource, closures: Closures, turns: TurnScheduler) -> None:
        self.agent, self.closures, self.turns = agent, closures, turns
        agent.on(AskCalendar, self._on_ask_calendar)
        agent.on(Close, self._on_close)
        agent.serve(LoadTogether, self._on_load_together)
        agent.on(AskState, self._on_ask_state)
        agent.on_start.append(lambda: turns.wake_all() if closures.hours_changed else None)

    def _on_ask_calendar(self, message: Message, request: AskCalendar) -> Reply:
        return self._page(request.span) if self._mine(message) else Refused(reason=Reason.KIND)

    def _on_close(self, message: Message, close: Close) -> Reply:
        if not self._mine(message) or not 0 <= close.span[0] < close.span[1] <= FOREVER:
            return Refused(reason=Reason.KIND)
        if close.reopen:
            self.closures.reopen(close.span)
            self.turns.wake_all()
        else:
            self.closures.close(close.span, author_of(message.sender, close), close.same_resource)
        return self._page(close.span)

    def _on_load_together(self, _: Message, request: LoadTogether) -> Task[Reply]:
        settled = yield from ask(self.agent.address, Settle(purpose="load", moves=request.moves), Settled)
        return Done() if settled.committed else Refused(reason=settled.reason or Reason.STALE)

    def _page(self, span: Span) -> CalendarPage:
        agent = self.agent
        bookings = tuple(agent.calendar.between(span[0], span[1] - 1))
        return CalendarPage(
            bookings=bookings,
            pinned=tuple(booking.appointment for booking in bookings if self.turns.pinned(booking)),
            closures=tuple(closure for closure in agent.closures if closure[0] < span[1] and span[0] < closure[1]),
            displaced=tuple(self.closures.within(span)),
            attendance={b.appointment: mark for b in bookings if (mark := self.turns.attendance(b))},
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
            paused=self.turns.paused,
            waking=bool(self.turns.openings),
            hospital=agent.hospital_digest,
        )

    def _mine(self, message: Message) -> bool:
        return may_see(message.sender, self.agent.name, self.agent.hospital)
