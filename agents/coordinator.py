"""The coordinator of a deal. Its stored commit is the truth; a deal that it does not know was aborted."""

from dataclasses import dataclass

from sooner.agents.party import Party
from sooner.protocols.message import Message, patient_address
from sooner.protocols.settlement import Ack, Decision, Inquire, Move, Prepare, Settle, Settled, Vote
from sooner.schedule.rules import Reason


@dataclass(frozen=True, slots=True)
class Commit:
    """Kept until every party has acknowledged it."""

    parties: tuple[str, ...]


@dataclass(slots=True)
class _Open:
    request: Message | None
    parties: tuple[str, ...]
    awaited: set[str]


class Coordinator:
    def __init__(self, agent: Party) -> None:
        self.agent = agent
        self.commits = agent.table("commits", Commit)
        self._voting: dict[str, _Open] = {}
        self._announcing: dict[str, _Open] = {}
        agent.on(Settle, self._on_settle)
        agent.on(Vote, self._on_vote)
        agent.on(Ack, self._on_ack)
        agent.on(Inquire, self._on_inquire)
        agent.on_start.append(self._resume)

    @property
    def open_deals(self) -> int:
        return len(self._voting) + len(self.commits)

    def _on_settle(self, message: Message, settle: Settle) -> Settled | None:
        deal = self.agent.new_id()
        shares: dict[str, list[Move]] = {}
        for move in settle.moves:
            for party in move.parties():
                shares.setdefault(party, []).append(move)
        if self.agent.address not in shares:
            return Settled(deal=deal, committed=False, reason=Reason.STALE)
        self._voting[deal] = _Open(message, tuple(shares), set(shares))
        gainer = settle.gainer and patient_address(settle.gainer)
        for party, moves in shares.items():
            self.agent.send(
                party, Prepare(deal=deal, purpose=settle.purpose, moves=tuple(moves), must_gain=party == gainer)
            )
        self.agent.when_impatient(lambda: self._abort(deal, Reason.NO_ANSWER))
        return None

    def _on_vote(self, message: Message, vote: Vote) -> None:
        voting = self._voting.get(vote.deal)
        if voting is None or message.sender not in voting.awaited:
            return
        if not vote.yes:
            self._abort(vote.deal, vote.reason, message.sender)
            return
        voting.awaited.remove(message.sender)
        if not voting.awaited:
            del self._voting[vote.deal]
            self.commits[vote.deal] = Commit(voting.parties)
            self._announcing[vote.deal] = _Open(voting.request, voting.parties, set(voting.parties))
            self._announce(vote.deal)

    def _abort(self, deal: str, reason: Reason | None, refuser: str | None = None) -> None:
        if (voting := self._voting.pop(deal, None)) and voting.request:
            for party in voting.parties:
                self.agent.send(party, Decision(deal=deal, committed=False))
            told = refuser if voting.request.sender == self.agent.address else None
            self.agent.reply(voting.request, Settled(deal=deal, committed=False, reason=reason, refuser=told))

    def _announce(self, deal: str) -> None:
        announcing = self._announcing[deal]
        for party in announcing.parties:
            if party in announcing.awaited:
                self.agent.send(party, Decision(deal=deal, committed=True))
        self.agent.when_impatient(lambda: self._announce_again(deal))

    def _announce_again(self, deal: str) -> None:
        if deal in self._announcing:
            self._confirm(deal)  # the commit stands, so a party that is down need not keep the asker waiting
            self._announce(deal)

    def _on_ack(self, message: Message, ack: Ack) -> None:
        if announcing := self._announcing.get(ack.deal):
            announcing.awaited.discard(message.sender)
            if not announcing.awaited:
                self._confirm(ack.deal)
                del self._announcing[ack.deal], self.commits[ack.deal]

    def _confirm(self, deal: str) -> None:
        announcing = self._announcing[deal]
        if announcing.request:
            self.agent.reply(announcing.request, Settled(deal=deal, committed=True))
            announcing.request = None

    def _on_inquire(self, message: Message, inquiry: Inquire) -> None:
        if inquiry.deal not in self._voting:
            ending = self.agent.ended.get(inquiry.deal)
            committed = inquiry.deal in self.commits or (ending is not None and ending.committed)
            self.agent.send(message.sender, Decision(deal=inquiry.deal, committed=committed))

    def _resume(self) -> None:
        for deal, commit in self.commits.items():
            self._announcing[deal] = _Open(None, commit.parties, set(commit.parties))
            self._announce(deal)
