"""Listing offers and answering them. These are tasks of a `Client`."""

from collections.abc import Iterable

from sooner.agents.live import limits
from sooner.agents.live.client.agent import SEE_STATUS, Client, refuse
from sooner.agents.tasks import Task
from sooner.protocols.message import OFFICE
from sooner.protocols.offers import Answer, Answered, AskOffers, Offer, Offers
from sooner.schedule.errors import Fault, OutcomeUnknownError, SoonerError

_TOO_LATE = {
    "declined": "has been declined.\n  The appointments stand as they were.",
    "expired": "has expired.\n  The appointments stand as they were.",
    "unavailable": "is no longer available.\n  Nothing was moved for it. Days that suit can still be given.",
    "answered": "is no longer available.\n  Nothing was moved for it. The days that were ticked still count.",
    "done": "has been accepted and carried out.\n  To undo it, cancel the appointment and book again.",
}


def offers(client: Client, closed_too: bool = False, patient: str | None = None) -> Task[tuple[Offer, ...]]:
    """Those that are open or accepted, the first to expire first."""
    return (yield from client.read(OFFICE, AskOffers(closed_too=closed_too, patient=patient), Offers)).offers


def answer(client: Client, offer: str, accept: bool, days: Iterable[int] | None = None) -> Task[Offer]:
    """Accept the moves shown, or accept these days, or decline. Ticking no day is declining.

    Days can be given again at any time, and declining withdraws them.
    """
    ticked = None if days is None else tuple(sorted(set(days)))
    if ticked and not accept:
        refuse(Fault("days", "they go only with accepting.", "Accept with the days that suit, or decline without any."))
    if ticked and len(ticked) > limits.FUTURE_DAYS:
        refuse(Fault("days", f"there are more than {limits.FUTURE_DAYS:,}.", "Give those of the offer that suit."))
    accept = accept and ticked != ()
    request = Answer(offer=offer, accept=accept, days=ticked or None, sent_at=client.now)
    answered = yield from client.change(OFFICE, request, Answered)
    if answered.overtaken:
        raise SoonerError(
            f"Nothing was changed: offer {offer} has a later answer.\n  Look at it, and answer again if need be."
        )
    state = answered.offer.state
    if state == "accepted" and accept and not answered.offer.waiting_for:
        raise OutcomeUnknownError(
            f"Everyone has accepted, but the moves are not confirmed yet.\n  Repeat the answer to see. {SEE_STATUS}"
        )
    if answered.kept or state in (("accepted", "done") if accept else ("declined", "expired", "unavailable")):
        return answered.offer
    raise SoonerError(f"Offer {offer} {_TOO_LATE[state]}")
