"""The coordinator of a deal. Its stored commit is the truth; a deal that it does not know was aborted."""

from dataclasses import dataclass, field

from sooner.agents.party import Party
from sooner.protocols.message import Message, patient_address
from sooner.protocols.settlement import Ack, Decision, Inquire, Prepare, Settle, Settled, Vote, shares_of
from sooner.schedule.rules import Reason


@dataclass(frozen=True, slots=True)
class Commit:
    """Kept until every party has acknowledged it."""

    parties: tuple[str, ...]
    seals: dict[str, str] = field(default_factory=dict)

    def decision(self, deal: str, party: str) -> Decision:
        return Decision(deal=deal, committed=True, seal=self.seals.get(party, ""))


@dataclass(slots=True)
class OpenDeal:
    request: Message | None
    parties: tuple[str, ...]
    awaited: set[str]


class Coordinator:
    def __init__(self, agent: Party) -> None:
        self.agent = agent
        self.commits = agent.table("commits", Commit)
        self.voting: dict[str, OpenDeal] = {}
        self._announcing: dict[str, OpenDeal] = {}
        agent.on(Settle, self._on_settle)
        agent.on(Vote, self._on_vote)
        agent.on(Ack, self._on_ack)
        agent.on(Inquire, self._on_inquire)
        agent.on_start.append(self._resume)

    @property
    def open_deals(self) -> int:
        return len(self.voting) + len(self.commits)

    def _on_settle(self, message: Message, settle: Settle) -> Settled | None:
        deal, shares = self.agent.new_id(), shares_of(settle.moves)
        if self.agent.address not in shares:
            return Settled(deal=deal, committed=False, reason=Reason.STALE)
        self.voting[deal] = OpenDeal(message, tuple(shares), set(shares))
        gainer = settle.gainer and patient_address(settle.gainer)
        for party, moves in shares.items():
            self.agent.send(party, Prepare(deal=deal, purpose=settle.purpose, moves=moves, must_gain=party == gainer))
        self.agent.on_timeout(lambda: self._end_voting(deal, Reason.NO_ANSWER))
        return None

    def _on_vote(self, message: Message, vote: Vote) -> None:
        voting = self.voting.get(vote.deal)
        if voting is None or message.sender not in voting.awaited:
            return
        if not self.agrees(vote):
            self._end_voting(vote.deal, vote.reason, message.sender)
            return
        voting.awaited.remove(message.sender)
        if not voting.awaited:
            self.all_agreed(vote.deal, self.voting.pop(vote.deal))

    def agrees(self, vote: Vote) -> bool:
        return vote.yes

    def all_agreed(self, deal: str, voting: OpenDeal) -> None:
        self.commit(deal, voting, {})

    def commit(self, deal: str, voting: OpenDeal, seals: dict[str, str]) -> None:
        self.commits[deal] = Commit(voting.parties, seals)
        self._announcing[deal] = OpenDeal(voting.request, voting.parties, set(voting.parties))
        self._announce(deal)

    def _end_voting(self, deal: str, reason: Reason | None, refuser: str | None = None) -> None:
        if voting := self.voting.pop(deal, None):
            self.abort(deal, voting, reason, refuser)

    def abort(self, deal: str, voting: OpenDeal, reason: Reason | None, refuser: str | None) -> None:
        for party in voting.parties:
            self.agent.send(party, Decision(deal=deal, committed=False))
        if voting.request:
            told = refuser if voting.request.sender == self.agent.address else None
            self.agent.reply(voting.request, Settled(deal=deal, committed=False, reason=reason, refuser=told))

    def _announce(self, deal: str, waits: float = 1) -> None:
        announcing = self._announcing[deal]
        for party in announcing.parties:
            if party in announcing.awaited:
                self.agent.send(party, self.commits[deal].decision(deal, party))
        self.agent.on_timeout(lambda: self._announce_again(deal, waits), waits)

    def _announce_again(self, deal: str, waits: float) -> None:
        if deal in self._announcing:
            self._confirm(deal)  # the commit stands, so a party that is down need not keep the asker waiting
            self._announce(deal, min(2 * waits, 32))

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
        if inquiry.deal in self.commits:
            self.agent.send(message.sender, self.commits[inquiry.deal].decision(inquiry.deal, message.sender))
        elif inquiry.deal not in self.voting:
            self.tell_ending(message.sender, inquiry.deal)

    def tell_ending(self, party: str, deal: str) -> None:
        ending = self.agent.ended.get(deal)
        self.agent.send(party, Decision(deal=deal, committed=ending is not None and ending.committed))

    def _resume(self) -> None:
        for deal, commit in self.commits.items():
            self._announcing[deal] = OpenDeal(None, commit.parties, set(commit.parties))
            self._announce(deal)
