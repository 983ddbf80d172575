"""First booking: Algorithm 1 of Vermeulen, Bohte, Somefun and La Poutré (2007)."""

from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Slot
from sooner.schedule.spans import Spans, Week


class AskSlot(Body, kind="booking.ask"):
    seconds: int
    window: Spans
    declined: tuple[int, ...] = ()
    """Starts already offered that clash with the patient's other appointments."""
    random_before: int | None = None
    """FCRS: draw among the free slots that start before this. Without it, FCFS: the first free slot."""


class SlotOffer(Reply, kind="booking.offer"):
    slot: Slot | None


class AskOffer(Body, kind="booking.ask-offer"):
    """On a live site: the slots that a resource offers within a window, by its urgency policy if it has one."""

    routes = "patient -> resource"
    seconds: int
    window: Spans
    ready: int
    """When the plan's earlier steps allow this one. An urgency group's days count from here."""
    urgency: str | None = None
    due: int | None = None
    most: int = 1
    prefers: Week | None = None
    pencil: str | None = None
    """The appointment that is about to take the first slot. For a moment, others are steered away from it."""


class SlotsOffered(Reply, kind="booking.offered"):
    routes = "resource -> patient"
    slots: tuple[Slot, ...]
    urgency: str | None = None
    due: int | None = None
    late: bool = False
    preferred: bool = False


class RubOut(Body, kind="booking.rub-out"):
    """The appointment will not take the slot that was offered for it."""

    routes = "patient -> resource"
    pencil: str
