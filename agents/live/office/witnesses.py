"""What the parties have told the office of deals that have no verdict yet.

None of it is stored. A deal that a restarted office has not heard of is simply not entered, and a party that is still
held says so again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sooner.agents.live.agent import LiveAgent
from sooner.protocols.ledger import Witness


@dataclass(slots=True)
class Heard:
    coordinator: str
    deal: str
    first: float
    last: float
    witnesses: dict[str, Witness] = field(default_factory=dict)
    doubters: dict[str, None] = field(default_factory=dict)
    """The parties whose coordinator has fallen silent."""


class Witnesses:
    def __init__(self, agent: LiveAgent) -> None:
        self.agent = agent
        self._heard: dict[tuple[str, str], Heard] = {}
        """The longest silent first."""

    def __iter__(self) -> Iterator[Heard]:
        self._drop_silent()
        return iter(self._heard.values())

    def hear_of(self, coordinator: str, deal: str) -> Heard:
        now = self.agent.now
        self._drop_silent()
        heard = self._heard.pop((coordinator, deal), None) or Heard(coordinator, deal, now, now)
        heard.last, self._heard[coordinator, deal] = now, heard
        return heard

    def take(self, coordinator: str, deal: str) -> dict[str, Witness]:
        """Each party's word on this deal, which is then forgotten."""
        heard = self._heard.pop((coordinator, deal), None)
        return heard.witnesses if heard else {}

    def _drop_silent(self) -> None:
        """A party that is still held says so about once in each time-out."""
        cutoff = self.agent.now - 4 * self.agent.timeout
        while self._heard and self._heard[oldest := next(iter(self._heard))].last < cutoff:
            del self._heard[oldest]
