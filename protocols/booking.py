"""First booking: Algorithm 1 of Vermeulen, Bohte, Somefun and La Poutré (2007)."""

from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Slot
from sooner.schedule.spans import Spans


class AskSlot(Body, kind="booking.ask"):
    seconds: int
    window: Spans
    declined: tuple[int, ...] = ()
    """Starts already offered that clash with the patient's other appointments."""
    random_before: int | None = None
    """FCRS: draw among the free slots that start before this. Without it, FCFS: the first free slot."""


class SlotOffer(Reply, kind="booking.offer"):
    slot: Slot | None
