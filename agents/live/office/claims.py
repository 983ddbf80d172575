"""Request ids: each books or moves at most once, and only with the arguments that it was first given."""

from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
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
        return request is not None and not request.made and attempt not in request.withdrawn

    def made(self, enter: Enter, ticket: str | None) -> None:
        if ticket and enter.purpose != "exchange":
            stem, _ = _parts(enter, ticket)
            moved = tuple(move.appointment for move in enter.moves if move.old)
            self.requests[stem] = replace(self.requests[stem], made=True, at=self.agent.now, moved=moved)

    def _on_claim(self, message: Message, claim: Claim) -> Claimed:
        if self._roll_call.awaited:
            return self._state(message.sender, claim.stem)
        if claim.stem not in self.requests:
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
        ids = request.moved if request and request.moved else (f"{stem}-{n}" for n in range(1, limits.MOST_STEPS + 1))
        bookings = [booking for id in ids if (booking := self.ledger.bookings.get(id))]
        made = bool(bookings) or (request is not None and request.made)
        visible = (booking for booking in bookings if sees(client, booking.slot, self.agent.hospital))
        return Claimed(state="made" if made else "open", bookings=tuple(visible), awaited=self._roll_call.awaited)


def _parts(enter: Enter, ticket: str) -> tuple[str, str]:
    """The stem and the attempt. A booking's stem begins its appointments' ids, and a move's begins its ticket."""
    if enter.purpose == "booking":
        return enter.moves[0].appointment.rpartition("-")[0], ticket
    stem, _, attempt = ticket.partition("/")
    return stem, attempt
