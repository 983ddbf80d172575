"""Between clients and the office: the questions that patients are asked, and how they answer.

An offer is one question about one plan. It shows the moves of the deal that raised it, and lists every day that could
help, so that one answer can serve later deals too.
"""

from dataclasses import dataclass
from typing import Literal

from sooner.protocols.message import Body, Reply
from sooner.protocols.requests import Change
from sooner.protocols.settlement import Move

OfferState = Literal["open", "accepted", "done", "answered", "declined", "expired", "unavailable"]


@dataclass(frozen=True, slots=True)
class Offer:
    """What one patient is asked about one plan. Days are `date.toordinal()` numbers."""

    id: str
    patient: str
    moves: tuple[Move, ...]
    """This patient's own."""
    expires: float
    state: OfferState
    """`accepted`: this patient has, and the deal waits for others or is being settled.

    `answered`: the moves shown will not happen, but the days that the patient ticked are kept for other deals.
    """
    gains: bool
    """Whether this patient finishes sooner, or only gives way."""
    waiting_for: int
    """How many patients have still to answer."""
    days: tuple[int, ...] = ()
    """Those on which an appointment of the plan could usefully be placed."""
    ticked: tuple[int, ...] = ()
    """Those to which the patient consents at present."""
    group: str = ""
    """The same for all the offers that one deal raised."""
    gain_days: float = 0
    """How much sooner the moves shown finish the plan."""
    group_gain_days: float = 0
    """The same, summed over everyone in the deal."""
    finish_day: int | None = None
    """When the plan ends without these moves. None, like the gains, is unknown for an offer of an earlier release."""
    stands: bool = True
    """Whether the moves shown can still be had. An open offer outlasts them, and can then be answered only by days."""
    latest: bool = True
    """False once a newer question has been asked about the plan."""


class AskOffers(Body, kind="office.ask-offers"):
    routes = "operator desk portal -> office"
    read_only = True
    closed_too: bool = False
    patient: str | None = None
    """Only this one's."""


class Offers(Reply, kind="office.offers"):
    routes = "office -> operator desk portal"
    read_only = True
    offers: tuple[Offer, ...]


class Answer(Change, kind="office.answer"):
    """It replaces any earlier answer about the plan, so declining also withdraws the days that were ticked."""

    routes = "operator desk portal -> office"
    waits = 5
    offer: str
    accept: bool
    days: tuple[int, ...] | None = None
    """With `accept`, consent to any move of the plan onto these days and no other. None accepts the moves shown."""
    sent_at: float = 0
    """By the client's clock. An answer that arrives after a later one is ignored."""


class Answered(Reply, kind="office.answered"):
    routes = "office -> operator desk portal"
    offer: Offer
    kept: bool = False
    """Whether the answer was one of days, or withdrew them. That holds whatever becomes of the moves shown."""
    overtaken: bool = False
    """It was ignored, since a later answer had come first."""
