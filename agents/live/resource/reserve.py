"""The free slots that an urgency policy keeps out of exchanges.

The vote guards the reserve. Searches are also shown it as taken, so that they go on to a slot that they may have.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.policy import Policy
from sooner.schedule.spans import Span
from sooner.schedule.urgency.guard import Shift, eats_reserve

if TYPE_CHECKING:
    from sooner.agents.live.resource.agent import LiveResource

ELSEWHERE = Slot("", 0, 0)
_DAYS = 60
"""How far ahead searches are steered round the reserve. The vote guards it on every day."""
_FRESH_SECONDS = 600


class Reserve:
    def __init__(self, agent: "LiveResource", policy: Policy) -> None:
        self.agent, self.policy = agent, policy
        self._days: dict[int, list[Span]] = {}
        self._since = 0.0
        agent.on_change.append(self._on_change)
        agent.on_calendar.append(self._days.clear)

    def eaten_by(self, moves: Sequence[Move]) -> bool:
        agent = self.agent
        shifts = [Shift(move.urgency, move.old, move.new) for move in moves if move.old and move.new]
        return bool(shifts) and eats_reserve(self.policy, agent.calendar, shifts, int(agent.now), agent.promised())

    def keeps(self, slot: Slot) -> bool:
        """From the least urgent patients, who make up most exchanges."""
        return eats_reserve(self.policy, self.agent.calendar, [Shift(None, ELSEWHERE, slot)], int(self.agent.now))

    def slots(self) -> list[Span]:
        """Each as often as it has room, up to the last booking."""
        agent = self.agent
        if agent.now > self._since + _FRESH_SECONDS:
            self._since = agent.now
            self._days.clear()
        today = agent.clock.day(int(agent.now))
        booked = agent.calendar.between(int(agent.now), agent.clock.midnight(today + _DAYS))
        last = max((booking.slot.start for booking in booked), default=int(agent.now))
        return [span for day in range(today, agent.clock.day(last) + 1) for span in self._kept_on(day)]

    def _kept_on(self, day: int) -> list[Span]:
        if day not in self._days:
            calendar, clock = self.agent.calendar, self.agent.clock
            seconds = (calendar.resource.slot_minutes or 0) * 60
            free = calendar.free(seconds, clock.midnight(day), clock.midnight(day + 1) - 1)
            kept = [start for start in free if self.keeps(Slot(self.agent.name, start, start + seconds))]
            self._days[day] = [(s, s + seconds) for s in kept for _ in range(calendar.room(s, s + seconds))]
        return self._days[day]

    def _on_change(self, left: list[Booking], came: list[Booking]) -> None:
        for booking in (*left, *came):
            self._days.pop(self.agent.clock.day(booking.slot.start), None)
