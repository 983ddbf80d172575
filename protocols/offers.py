"""Offers: what patients who must be asked are shown, and how they answer."""

from dataclasses import dataclass
from typing import Literal

from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move

OfferState = Literal["open", "accepted", "done", "declined", "expired", "unavailable"]


@dataclass(frozen=True, slots=True)
class Offer:
    """What one patient is asked to agree to."""

    id: str
    patient: str
    moves: tuple[Move, ...]
    """This patient's own."""
    expires: float
    state: OfferState
    """`accepted`: this patient has, and the deal waits for others or is being settled."""
    gains: bool
    """Whether this patient finishes sooner, or only gives way."""
    waiting_for: int
    """How many patients have still to answer."""


class AskOffers(Body, kind="office.ask-offers"):
    routes = "operator desk -> office"
    read_only = True
    closed_too: bool = False


class Offers(Reply, kind="office.offers"):
    routes = "office -> operator desk"
    read_only = True
    offers: tuple[Offer, ...]


class Answer(Body, kind="office.answer"):
    routes = "operator desk -> office"
    waits = 5
    offer: str
    accept: bool


class Answered(Reply, kind="office.answered"):
    routes = "office -> operator desk"
    offer: Offer
