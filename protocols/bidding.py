"""Bidding and coordination, after Choi, Cheung, Liu and Cheung (2010)."""

from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.spans import Spans


class Request(Body, kind="bid.request"):
    """One step of a journey, with its earliest and latest possible start."""

    routes = "patient -> resource"
    appointment: str
    slot: Slot
    days: int
    eps: int
    lps: int
    window: Spans
    """What the patient would accept if the step before were no obstacle."""
    gap_days: int | None
    """From the end of the step before to this start. None if the two may go in any order."""
    resources: tuple[str, ...]
    next: tuple[str, str] | None
    """The resource and the appointment of the step after."""


class Open(Body, kind="bid.open"):
    """Starts the bidding at this step."""

    routes = "patient -> resource"
    waits = 4

    appointment: str
    released_only: bool = False


class Tender(Body, kind="bid.tender"):
    """Asks a resource of the same kind for its best slot, in return for this one."""

    routes = "resource -> resource"
    waits = 2

    patient: str
    slot: Slot
    eps: int
    window: Spans
    released_only: bool


class Tendered(Reply, kind="bid.tendered"):
    routes = "resource -> resource"
    slot: Slot | None = None
    holder: Move | None = None
    """None for a released slot."""
    days: float = 0


class Call(Body, kind="bid.call"):
    """Asks a holder to bid for having its appointment in this slot instead."""

    routes = "resource -> patient"
    appointment: str
    slot: Slot
    eps: int


class Bid(Reply, kind="bid.bid"):
    """Worth `days`, or infinite if any of the three terms is set."""

    routes = "patient -> resource"
    days: float
    last: bool = False
    noti: bool = False
    temp: bool = False
    up_to: int = 0
    """Until it is withdrawn, the bid stands as infinite for every start after this."""


class Withdraw(Body, kind="bid.withdraw"):
    """The holder's plan has changed, so its standing bids no longer hold."""

    routes = "patient -> resource"
    appointments: tuple[str, ...]


class Pass(Body, kind="bid.pass"):
    """Shows the next step's resource the day on which the step before would now end."""

    routes = "resource -> resource"
    waits = 4

    appointment: str
    ends_on: int
    released_only: bool


class Verdict(Reply, kind="bid.verdict"):
    """Keep the bid, or discard it."""

    routes = "resource -> patient resource"
    keep: bool


class Award(Body, kind="bid.award"):
    """Tells the patient of a surviving bid."""

    routes = "resource -> patient"
    appointment: str
    slot: Slot
    holder: Move | None
