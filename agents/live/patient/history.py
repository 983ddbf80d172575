"""The record of who changed what for one patient.

It is kept by the patient's agent, and not by the office, because only this agent sees every change: pins, marks and
wishes as well as deals. It is written together with the change, and goes when the patient's store does.
"""

from collections.abc import Container

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.referrals import sees
from sooner.agents.party import Hold
from sooner.protocols.contacts import DetailsChanged
from sooner.protocols.history import AskHistory, Event, Events
from sooner.protocols.message import Message
from sooner.protocols.settlement import Purpose
from sooner.schedule.appointment import Slot

_WORDS: dict[Purpose, str] = {
    "booking": "booked",
    "load": "loaded",
    "exchange": "exchanged",
    "cancellation": "cancelled",
    "closure": "rebooked",
    "move": "moved",
}


class History:
    def __init__(self, agent: LiveAgent) -> None:
        self.agent = agent
        self._events = agent.table("history", Event)
        self._authors = agent.table("authors", str)
        """Who asked for the deal that is held, since a restart may come between the vote and the decision."""
        agent.on(AskHistory, self._on_ask)
        agent.on(DetailsChanged, lambda _, change: self.note("details", by=change.by))

    def note(
        self, what: str, appointment: str | None = None, old: Slot | None = None, new: Slot | None = None, by: str = ""
    ) -> None:
        number = max(map(int, self._events), default=0) + 1
        self._events[str(number)] = Event(self.agent.now, what, appointment, old, new, by)

    def expect(self, hold: Hold, by: str) -> None:
        if by:
            self._authors[hold.deal] = by

    def note_ending(self, hold: Hold, committed: bool) -> None:
        by = self._authors.pop(hold.deal, "")
        for move in hold.moves if committed else ():
            self.note(_WORDS[hold.purpose], move.appointment, move.old, move.new, by)

    def forget(self, standing: Container[str | None]) -> None:
        """An appointment that still stands keeps all its history."""
        cutoff = self.agent.now - limits.HISTORY_SECONDS
        prune(self._events, lambda event: event.at < cutoff and event.appointment not in standing)

    def _on_ask(self, message: Message, _: AskHistory) -> Events:
        def visible(event: Event) -> bool:
            slots = [slot for slot in (event.old, event.new) if slot]
            return not slots or any(sees(message.sender, slot, self.agent.hospital) for slot in slots)

        return Events(events=tuple(filter(visible, (self._events[key] for key in sorted(self._events, key=int)))))
