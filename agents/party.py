"""A party to deals: it votes, keeps its word, and does as the coordinator decides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.protocols.message import OFFICE, Message
from sooner.protocols.settlement import Ack, Decision, Inquire, Move, Prepare, Purpose, Vote
from sooner.schedule.rules import Reason


@dataclass(frozen=True, slots=True)
class Hold:
    """A yes vote: the promise to make these moves if the coordinator says so."""

    deal: str
    coordinator: str
    purpose: Purpose
    moves: tuple[Move, ...]
    seal: str = ""
    """What the coordinator must show with a commit."""


@dataclass(frozen=True, slots=True)
class Ending:
    committed: bool
    at: float


class Party(Agent, ABC):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.holds = self.table("holds", Hold)
        # Without this memory, a late copy of a prepare and of its commit would make the moves twice.
        self.ended = self.table("ended", Ending)
        self.on(Prepare, self._on_prepare)
        self.on(Decision, self._on_decision)
        self.on_start.append(self._ask_after_all)

    @abstractmethod
    def objection(self, prepare: Prepare) -> Reason | None:
        """Why not, judged by the present state and the holds."""

    @abstractmethod
    def apply(self, hold: Hold) -> None:
        """Make the moves. The vote was the last chance to refuse."""

    def _on_prepare(self, message: Message, prepare: Prepare) -> None:
        deal = prepare.deal
        if deal in self.ended:
            return
        if deal not in self.holds:
            hold = Hold(deal, message.sender, prepare.purpose, prepare.moves, self.seal_for(deal))
            self.vote(hold, self._malformed(prepare) or self.objection(prepare))
        elif self.holds[deal].coordinator == message.sender:
            self.send(message.sender, Vote(deal=deal, yes=True))

    def seal_for(self, deal: str) -> str:
        return ""

    def vote(self, hold: Hold, objection: Reason | None) -> None:
        if objection is None:
            self.holds[hold.deal] = hold
            self.on_timeout(lambda: self._ask_after(hold.deal))
        self.send(hold.coordinator, Vote(deal=hold.deal, yes=objection is None, reason=objection))

    def _malformed(self, prepare: Prepare) -> Reason | None:
        once_each = 0 < len(prepare.moves) == len({move.appointment for move in prepare.moves})
        return None if once_each and all(self.address in move.parties() for move in prepare.moves) else Reason.STALE

    def _on_decision(self, message: Message, decision: Decision) -> None:
        if hold := self.holds.get(decision.deal):
            if message.sender not in (hold.coordinator, OFFICE):
                self.log("message refused", why="not the coordinator", kind=decision.kind, deal=decision.deal)
                return
            # A commit with another seal is not of this vote, as when a restored party has met a late copy of a prepare.
            self.end(hold, decision.committed and (message.sender == OFFICE or decision.seal == hold.seal))
        if decision.committed and message.sender != OFFICE:
            self.send(message.sender, Ack(deal=decision.deal))

    def end(self, hold: Hold, committed: bool) -> None:
        del self.holds[hold.deal]
        self.ended[hold.deal] = Ending(committed, self.now)
        if committed:
            self.apply(hold)

    def _ask_after(self, deal: str) -> None:
        # A yes-voter never lets go by itself: the deal may have been committed.
        if hold := self.holds.get(deal):
            self.inquire(hold)
            self.on_timeout(lambda: self._ask_after(deal))

    def inquire(self, hold: Hold) -> None:
        self.send(hold.coordinator, Inquire(deal=hold.deal))

    def _ask_after_all(self) -> None:
        for deal in self.holds:
            self._ask_after(deal)
