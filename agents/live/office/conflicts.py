"""The one list of what needs a person. When two records disagree, the site keeps both facts and lists them here."""

from sooner.agents.live.agent import LiveAgent, digest_of
from sooner.protocols.conflicts import AskConflicts, Conflict, ConflictList, Dismiss
from sooner.protocols.message import Message, Reply
from sooner.protocols.requests import Done, NotFound
from sooner.protocols.roles import may_see


class Conflicts:
    def __init__(self, agent: LiveAgent) -> None:
        self.agent = agent
        self.listed = agent.table("conflicts", Conflict)
        agent.on(AskConflicts, self._on_ask)
        agent.on(Dismiss, self._on_dismiss)

    def add(
        self,
        key: str,
        text: str,
        appointment: str | None = None,
        patient: str | None = None,
        resource: str | None = None,
        kind: str = "link",
    ) -> None:
        """`key` says which conflict this is, so that reporting it again changes only its text."""
        id = _id_of(key)
        at = self.listed[id].at if id in self.listed else self.agent.now
        if (conflict := Conflict(id, kind, text, at, patient, appointment, resource)) != self.listed.get(id):
            self.listed[id] = conflict

    def has(self, key: str) -> bool:
        return _id_of(key) in self.listed

    def remove(self, key: str) -> None:
        self.listed.pop(_id_of(key), None)

    def _on_ask(self, message: Message, _: AskConflicts) -> ConflictList:
        return ConflictList(conflicts=tuple(c for c in self.listed.values() if self._visible(message.sender, c)))

    def _on_dismiss(self, message: Message, request: Dismiss) -> Reply:
        conflict = self.listed.get(request.conflict)
        if conflict is None or not self._visible(message.sender, conflict):
            return NotFound()
        del self.listed[conflict.id]
        return Done()

    def _visible(self, client: str, conflict: Conflict) -> bool:
        return may_see(client, conflict.resource or "", self.agent.hospital)


def _id_of(key: str) -> str:
    return digest_of(key)[:10]
