"""Request ids: each books or moves at most once, and only with the arguments that it was first given."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.client.request_ids import stem_alone, stem_in
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.roll_call import RollCall
from sooner.agents.live.office.writes import Writes
from sooner.agents.live.referrals import sees
from sooner.protocols.ledger import Enter
from sooner.protocols.message import Message, Refused, Reply
from sooner.protocols.office import Claim, Claimed, Withdraw
from sooner.schedule.rules import Reason


@dataclass(frozen=True, slots=True)
class Request:
    arguments: str
    at: float
    made: bool = False
    withdrawn: tuple[str, ...] = ()
    """The latest attempts whose clients were told "not booked"."""
    moved: tuple[str, ...] = ()
    """The appointments that it moved, if it was a move."""


class Claims:
    def __init__(self, agent: LiveAgent, ledger: Ledger, roll_call: RollCall, writes: Writes) -> None:
        self.agent, self.ledger, self._roll_call, self._writes = agent, ledger, roll_call, writes
        self.requests = agent.table("requests", Request)
        agent.on(Claim, self._on_claim)
        agent.on(Withdraw, self._on_withdraw)
        agent.on_new_day.append(lambda: prune(self.requests, lambda r: r.at < agent.now - limits.HISTORY_SECONDS))

    def allows(self, enter: Enter, ticket: str | None) -> bool:
        """A booking needs a ticket. Other deals have one only if a request id was claimed for them."""
        if not ticket:
            return enter.purpose != "booking"
        stem, attempt = _parts(enter, ticket)
        request = self.requests.get(stem)
        if request is None or request.made or attempt in request.withdrawn:
            return False
        return not self._made_alone(stem, request.arguments)

    def made(self, enter: Enter, ticket: str | None) -> None:
        if ticket and enter.purpose != "exchange":
            stem, _ = _parts(enter, ticket)
            moved = tuple(move.appointment for move in enter.moves if move.old)
            self.requests[stem] = replace(self.requests[stem], made=True, at=self.agent.now, moved=moved)

    def _on_claim(self, message: Message, claim: Claim) -> Claimed:
        if self._roll_call.awaited:
            return self._state(message.sender, claim.stem)
        if ids := self._made_alone(claim.stem, claim.arguments):
            return self._claimed(message.sender, ids, made=True)
        if claim.stem not in self.requests:
            if self.ledger.booked_alone(claim.stem):
                return Claimed(state="other_arguments")
            if claim.unless_alike and (alike := self.ledger.look_alikes(claim.unless_alike)):
                return Claimed(state="open", alike=tuple(alike))
            self.requests[claim.stem] = Request(claim.arguments, self.agent.now)
        if self.requests[claim.stem].arguments != claim.arguments:
            return Claimed(state="other_arguments")
        return self._state(message.sender, claim.stem)

    def _on_withdraw(self, message: Message, withdrawal: Withdraw) -> Reply:
        if not self._writes.withdraw(f"{withdrawal.stem}/{withdrawal.attempt}"):
            return Refused(reason=Reason.NOT_WRITTEN)  # a record system is being asked, so it may yet commit
        request = self.requests.get(withdrawal.stem)
        if request and not request.made and withdrawal.attempt not in request.withdrawn:
            self.requests[withdrawal.stem] = replace(request, withdrawn=(*request.withdrawn[-63:], withdrawal.attempt))
        return self._state(message.sender, withdrawal.stem)

    def _state(self, client: str, stem: str) -> Claimed:
        # The ledger may know of a booking whose request id has been pruned, or was lost with a restore.
        request = self.requests.get(stem)
        if request and not request.made and (alone := self._made_alone(stem, request.arguments)):
            return self._claimed(client, alone, made=True)
        ids = request.moved if request and request.moved else (f"{stem}-{n}" for n in range(1, limits.MOST_STEPS + 1))
        return self._claimed(client, ids, made=request is not None and request.made)

    def _claimed(self, client: str, ids: Iterable[str], *, made: bool) -> Claimed:
        bookings = [booking for id in ids if (booking := self.ledger.bookings.get(id))]
        visible = tuple(booking for booking in bookings if sees(client, booking.slot, self.agent.hospital))
        return Claimed(state="made" if made or bookings else "open", bookings=visible, awaited=self._roll_call.awaited)

    def _made_alone(self, stem: str, arguments: str) -> list[str]:
        """What a department has booked alone for this very request, in the order of the steps."""
        if not (ids := self.ledger.booked_alone(stem)):
            return []
        own = {stem_alone(stem, arguments, resource.department) for resource in self.agent.hospital.resources.values()}
        return sorted((id for id in ids if id.rpartition("-")[0] in own), key=lambda id: (len(id), id))


def _parts(enter: Enter, ticket: str) -> tuple[str, str]:
    """The stem and the attempt. A booking's stem begins its appointments' ids, and a move's begins its ticket."""
    if enter.purpose == "booking":
        return stem_in(enter.moves[0].appointment), ticket
    stem, _, attempt = ticket.partition("/")
    return stem, attempt
