"""Listing offers and answering them. These are tasks of a `Client`."""

from sooner.agents.live.client.agent import SEE_STATUS, Client
from sooner.agents.tasks import Task
from sooner.protocols.message import OFFICE
from sooner.protocols.offers import Answer, Answered, AskOffers, Offer, Offers
from sooner.schedule.errors import OutcomeUnknownError, SoonerError

_TOO_LATE = {
    "declined": "has been declined.\n  The appointments stand as they were.",
    "expired": "has expired.\n  The appointments stand as they were.",
    "unavailable": "is no longer available.\n  Nothing was moved for it.",
    "accepted": "has been accepted by everyone, and is being carried out.\n  It can no longer be declined.",
    "done": "has been accepted and carried out.\n  To undo it, cancel the appointment and book again.",
}


def offers(client: Client, closed_too: bool = False) -> Task[tuple[Offer, ...]]:
    """The oldest first."""
    return (yield from client.read(OFFICE, AskOffers(closed_too=closed_too), Offers)).offers


def answer(client: Client, offer: str, accept: bool) -> Task[Offer]:
    """Return the offer as `done`, `accepted` (others have still to answer) or `declined`."""
    answered = yield from client.change(OFFICE, Answer(offer=offer, accept=accept), Answered)
    state = answered.offer.state
    if state == "accepted" and accept and not answered.offer.waiting_for:
        raise OutcomeUnknownError(
            f"Everyone has accepted, but the moves are not confirmed yet.\n  Repeat the answer to see. {SEE_STATUS}"
        )
    if state in (("accepted", "done") if accept else ("declined", "expired", "unavailable")):
        return answered.offer
    raise SoonerError(f"Offer {offer} {_TOO_LATE[state]}")
