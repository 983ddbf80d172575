"""MPAEX: Algorithm 2 of Vermeulen, Bohte, Somefun and La Poutré (2007)."""

from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans


class AskProspect(Body, kind="mpaex.ask"):
    """Asks for the earliest slot in the window that has not been tried."""

    routes = "patient -> resource"
    appointment: str
    slot: Slot
    window: Spans
    after: tuple[int, str] | None = None
    """The start and the holder's appointment that were tried last."""


class Prospect(Reply, kind="mpaex.prospect"):
    routes = "resource -> patient"
    slot: Slot | None = None
    """None when there are no more."""
    holder: Booking | None = None
    """None when the slot is free."""


class Propose(Body, kind="mpaex.propose"):
    """Would the holder have its appointment in this slot instead?"""

    routes = "patient -> patient"
    appointment: str
    slot: Slot


class Answer(Reply, kind="mpaex.answer"):
    routes = "patient -> patient"
    accepted: bool
    reason: Reason | None = None
