"""The free slots that an urgency policy keeps out of exchanges.

The vote guards the reserve. Searches are also shown it as taken, so that they go on to a slot that they may have.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.policy import Backlog, Policy
from sooner.schedule.spans import Span
from sooner.schedule.urgency.guard import Shift, eats_reserve

if TYPE_CHECKING:
    from sooner.agents.live.resource.agent import LiveResource

ELSEWHERE = Slot("", 0, 0)
_DAYS = 60
"""How far ahead searches are steered round the reserve. The vote guards it on every day."""
_FRESH_SECONDS = 600
_IDLE_SECONDS = 7 * DAY_SECONDS
"""How far back it looks for releases when it has just started."""


class Reserve:
    def __init__(self, agent: "LiveResource", policy: Policy) -> None:
        self.agent, self.policy = agent, policy
        self._days: dict[int, list[Span]] = {}
        self._since = 0.0
        self._asked = 0
        agent.on_change.append(self._on_change)
        agent.on_calendar.append(self._days.clear)

    def eaten_by(self, moves: Sequence[Move]) -> bool:
        agent = self.agent
        shifts = [Shift(move.urgency, move.old, move.new) for move in moves if move.old and move.new]
        return bool(shifts) and eats_reserve(self.policy, agent.calendar, shifts, int(agent.now), agent.promised())

    def keeps(self, slot: Slot, at: float | None = None) -> bool:
        """From the least urgent patients, who make up most exchanges."""
        now = int(self.agent.now if at is None else at)
        return eats_reserve(self.policy, self.agent.calendar, [Shift(None, ELSEWHERE, slot)], now)

    def released(self) -> list[int]:
        """The free starts that it has stopped keeping since it was last asked, because their day has drawn near."""
        now, rule, clock = int(self.agent.now), self.policy.rule, self.agent.clock
        since, self._asked = self._asked or now - _IDLE_SECONDS, now
        starts: list[int] = []
        for day in (
            range(clock.day(now), clock.day(now) + max(map(len, rule.reserve))) if isinstance(rule, Backlog) else ()
        ):
            free = [slot for slot in self._free_on(day) if slot.start >= now or not slot.timed]
            if free and self.keeps(free[0], since) and not self.keeps(free[0]):
                starts += [slot.start for slot in free]
        return starts

    def slots(self) -> list[Span]:
        """Each as often as it has room, up to the last booking."""
        agent = self.agent
        if agent.now > self._since + _FRESH_SECONDS:
            self._since = agent.now
            self._days.clear()
        clock = agent.clock
        today = last = clock.day(int(agent.now))
        for day in range(today + _DAYS - 1, today, -1):
            if any(agent.calendar.between(clock.midnight(day), clock.midnight(day + 1) - 1)):
                last = day
                break
        return [span for day in range(today, last + 1) for span in self._kept_on(day)]

    def _kept_on(self, day: int) -> list[Span]:
        if day not in self._days:
            free = self._free_on(day)
            if isinstance(self.policy.rule, Backlog):  # it counts a day's slots, and so keeps all of them or none
                kept = free if free and self.keeps(free[-1]) else []
            else:
                kept = list(filter(self.keeps, free))
            self._days[day] = [(s.start, s.end) for s in kept for _ in range(self.agent.calendar.room(s.start, s.end))]
        return self._days[day]

    def _free_on(self, day: int) -> list[Slot]:
        calendar, clock = self.agent.calendar, self.agent.clock
        seconds = (calendar.resource.slot_minutes or 0) * 60
        starts = calendar.free(seconds, clock.midnight(day), clock.midnight(day + 1) - 1)
        return [Slot(self.agent.name, start, start + seconds) for start in starts]

    def _on_change(self, left: list[Booking], came: list[Booking]) -> None:
        for booking in (*left, *came):
            self._days.pop(self.agent.clock.day(booking.slot.start), None)
