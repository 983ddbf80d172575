"""Deals that have passed every check, and stay held until a record system has confirmed their moves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sooner.protocols.facts import Owner
from sooner.protocols.ledger import Enter, Witness
from sooner.protocols.message import Message
from sooner.protocols.settlement import Decision, Move
from sooner.schedule.appointment import Slot
from sooner.schedule.rules import Reason

if TYPE_CHECKING:
    from sooner.agents.live.office.agent import Office

_WAITS = 15
"""How many time-outs a deal waits for its link to take it."""


@dataclass(frozen=True, slots=True)
class Write:
    link: str
    coordinator: str
    enter: Enter
    witnesses: dict[str, Witness]
    taken: bool = False
    """Whether the record system may have been asked. Until then the deal can simply be aborted."""


class Writes:
    def __init__(self, office: "Office") -> None:
        self.office = office
        self.open = office.table("writes", Write)
        """By deal."""
        self._requests: dict[str, Message] = {}
        office.on_start.append(self._resume)

    def holds(self, coordinator: str, deal: str) -> bool:
        return deal in self.open and self.open[deal].coordinator == coordinator

    def of(self, link: str) -> list[Write]:
        """One that is taken comes first, and then the oldest."""
        return sorted((write for write in self.open.values() if write.link == link), key=lambda write: not write.taken)

    def begin(self, write: Write) -> None:
        self.open[write.enter.deal] = write
        self._watch(write.enter.deal)

    def answer_later(self, request: Message, deal: str) -> None:
        self._requests[deal] = request

    def take(self, link: str) -> Write | None:
        if (write := next(iter(self.of(link)), None)) and not write.taken:
            self.open[write.enter.deal] = replace(write, taken=True)
        return write

    def end(self, deal: str, reason: Reason | None) -> None:
        """With no reason against it, the deal commits."""
        office, write = self.office, self.open.pop(deal)
        if reason is None:
            office.commit(write.coordinator, write.enter, write.witnesses)
            office.facts.repeat(write.enter.moves, Owner(write.link))
        verdict = office.close(write.coordinator, deal, reason or Reason.NO_ANSWER)
        if request := self._requests.pop(deal, None):
            office.reply(request, office.entered(verdict))
        for party in write.witnesses:
            office.send(party, Decision(deal=deal, committed=verdict.committed))

    def withdraw(self, ticket: str) -> bool:
        """Abort the deal of this client's attempt. Return False if the record system may be making its moves."""
        for deal, write in list(self.open.items()):
            if any(witness.ticket == ticket for witness in write.witnesses.values()):
                if write.taken:
                    return False
                self.end(deal, Reason.NO_ANSWER)
        return True

    def overtaken_by(self, moves: Sequence[Move], appointments: Iterable[str]) -> None:
        """Abort those whose appointments have changed, or whose slots have gone before they were asked for."""
        changed, filled = set(appointments), [move.new for move in moves if move.new]
        for deal, write in list(self.open.items()):
            mine = write.enter.moves
            lost = not write.taken and any(_overlap(move.new, slot) for move in mine if move.new for slot in filled)
            if lost or any(move.appointment in changed for move in mine):
                self.end(deal, Reason.STALE)

    def _watch(self, deal: str) -> None:
        def expire() -> None:
            if deal in self.open and not self.open[deal].taken:
                self.end(deal, Reason.NO_ANSWER)

        self.office.on_timeout(expire, _WAITS)

    def _resume(self) -> None:
        for deal in self.open:
            self._watch(deal)


def in_order(moves: Sequence[Move]) -> tuple[list[Move], bool]:
    """The moves with each slot vacated before it is filled, and whether a cycle made that impossible."""
    left, ordered, cycle = list(moves), [], False

    def clear(move: Move) -> bool:
        return not any(move.new and m.old and m is not move and _overlap(move.new, m.old) for m in left)

    while left:
        move = next(filter(clear, left), None)
        cycle |= move is None
        left.remove(move := move or left[0])
        ordered.append(move)
    return ordered, cycle


def _overlap(one: Slot, other: Slot) -> bool:
    shared = not set(one.resources).isdisjoint(other.resources)
    return shared and (one.start == other.start or (one.start < other.until and other.start < one.until))
