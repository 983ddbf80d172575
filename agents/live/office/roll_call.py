"""After its store is restored, the office waits for every resource: each may know what it has forgotten."""

from dataclasses import dataclass

from sooner.agents.live.agent import LiveAgent
from sooner.protocols.message import Message, Reply
from sooner.protocols.office import GiveUp
from sooner.protocols.requests import Done, NotFound

_TABLE, _KEY = "roll call", "restored"
RESTORED: dict[tuple[str, str], object] = {(_TABLE, _KEY): {"heard": []}}
"""What whoever puts an office's store back writes into it, by table and key."""


@dataclass(frozen=True, slots=True)
class Call:
    heard: tuple[str, ...]


class RollCall:
    def __init__(self, agent: LiveAgent) -> None:
        self.agent = agent
        self._calls = agent.table(_TABLE, Call)
        self.given_up = agent.table("given up", bool)
        """The resources that are taken to be gone for good, until they check in."""
        agent.on(GiveUp, self._on_give_up)

    @property
    def awaited(self) -> tuple[str, ...]:
        """The departments."""
        if (call := self._calls.get(_KEY)) is None:
            return ()
        absent = (r for r in self.agent.hospital.resources.values() if r.name not in (*call.heard, *self.given_up))
        return tuple(dict.fromkeys(resource.department for resource in absent))

    @property
    def is_fresh(self) -> bool:
        """Whether the store has been restored, and no resource has been heard since."""
        return self._calls.get(_KEY) == Call(())

    def hear(self, resource: str) -> None:
        """The ledger now agrees with this resource's calendar."""
        self.given_up.pop(resource, None)
        if (call := self._calls.get(_KEY)) and resource not in call.heard:
            self._calls[_KEY] = Call((*call.heard, resource))
        self._end_if_over()

    def _on_give_up(self, _: Message, request: GiveUp) -> Reply:
        names = [r.name for r in self.agent.hospital.resources.values() if r.department == request.department]
        if request.department in self.awaited:
            self.given_up.update({name: True for name in names if name not in self._calls[_KEY].heard})
            self._end_if_over()
        return Done() if any(name in self.given_up for name in names) else NotFound()

    def _end_if_over(self) -> None:
        if not self.awaited:
            self._calls.pop(_KEY, None)
