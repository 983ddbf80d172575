"""Request ids: each books at most once, and only with the arguments that it was first given."""

from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.roll_call import RollCall
from sooner.protocols.message import Message
from sooner.protocols.office import Claim, Claimed, Withdraw
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking


@dataclass(frozen=True, slots=True)
class Request:
    arguments: str
    at: float
    made: bool = False
    withdrawn: tuple[str, ...] = ()
    """The latest attempts whose clients were told "not booked"."""


class Claims:
    def __init__(self, agent: LiveAgent, ledger: Ledger, roll_call: RollCall) -> None:
        self.agent, self.ledger, self._roll_call = agent, ledger, roll_call
        self.requests = agent.table("requests", Request)
        agent.on(Claim, self._on_claim)
        agent.on(Withdraw, self._on_withdraw)
        agent.on_new_day.append(lambda: prune(self.requests, lambda r: r.at < agent.now - limits.HISTORY_SECONDS))

    def allows(self, move: Move, attempt: str | None) -> bool:
        request = self.requests.get(_stem(move))
        return request is not None and not request.made and attempt not in request.withdrawn

    def made(self, move: Move) -> None:
        self.requests[_stem(move)] = replace(self.requests[_stem(move)], made=True, at=self.agent.now)

    def _on_claim(self, message: Message, claim: Claim) -> Claimed:
        if self._roll_call.awaited:
            return self._state(message.sender, claim.stem)
        if claim.stem not in self.requests:
            self.requests[claim.stem] = Request(claim.arguments, self.agent.now)
        if self.requests[claim.stem].arguments != claim.arguments:
            return Claimed(state="other_arguments")
        return self._state(message.sender, claim.stem)

    def _on_withdraw(self, message: Message, withdrawal: Withdraw) -> Claimed:
        request = self.requests.get(withdrawal.stem)
        if request and not request.made and withdrawal.attempt not in request.withdrawn:
            self.requests[withdrawal.stem] = replace(request, withdrawn=(*request.withdrawn[-63:], withdrawal.attempt))
        return self._state(message.sender, withdrawal.stem)

    def _state(self, client: str, stem: str) -> Claimed:
        # The ledger may know of a booking whose request id has been pruned, or was lost with a restore.
        bookings: list[Booking] = [
            booking for n in range(1, limits.MOST_STEPS + 1) if (booking := self.ledger.bookings.get(f"{stem}-{n}"))
        ]
        made = bool(bookings) or (stem in self.requests and self.requests[stem].made)
        visible = (booking for booking in bookings if may_see(client, booking.slot.resource, self.agent.hospital))
        return Claimed(state="made" if made else "open", bookings=tuple(visible), awaited=self._roll_call.awaited)


def _stem(move: Move) -> str:
    return move.appointment.rpartition("-")[0]
