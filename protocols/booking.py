"""First booking: Algorithm 1 of Vermeulen, Bohte, Somefun and La Poutré (2007)."""

from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Slot
from sooner.schedule.spans import Span, Spans, Week


class AskSlot(Body, kind="booking.ask"):
    seconds: int
    window: Spans
    declined: tuple[int, ...] = ()
    """Starts already offered that clash with the patient's other appointments."""
    random_before: int | None = None
    """FCRS: draw among the free slots that start before this. Without it, FCFS: the first free slot."""


class SlotOffer(Reply, kind="booking.offer"):
    slot: Slot | None


class Enquiry(Body):
    """On a live site, a question about a resource's free time."""

    routes = "patient -> resource"
    seconds: int
    """For which the resource would be taken, including any buffer."""
    window: Spans
    """The starts that suit the patient."""
    leaving: tuple[str, ...] = ()
    """The sender's own appointments that are to move, whose slots therefore count as free."""
    taken: tuple[Span, ...] = ()
    """In a preview, slots to count as taken."""


class AskOffer(Enquiry, kind="booking.ask-offer"):
    """The slots that a resource offers, by its urgency policy if it has one."""

    ready: int
    """When the plan's earlier steps allow this one. An urgency group's days count from here."""
    urgency: str | None = None
    due: int | None = None
    most: int = 1
    prefers: Week | None = None
    pencil: str | None = None
    """The appointment that is about to take the first slot. For a moment, others are steered away from it."""
    near: int | None = None
    """A minute of the day. Only the first day with room counts, the nearest slot comes first, and no policy applies."""


class AskSeries(Enquiry, kind="booking.ask-series"):
    """The earliest whole series that a resource can take. The window is that of its first visit."""

    spans: Spans
    """The starts that suit the further visits."""
    times: int
    every_days: int
    any_time: bool = False
    urgency: str | None = None
    due: int | None = None


class AskRoom(Enquiry, kind="booking.ask-room"):
    """When a resource could join an appointment that takes its start from another's calendar."""


class Room(Reply, kind="booking.room"):
    routes = "resource -> patient"
    spans: Spans
    """The starts within the window."""


class SlotsOffered(Reply, kind="booking.offered"):
    routes = "resource -> patient"
    slots: tuple[Slot, ...]
    urgency: str | None = None
    due: int | None = None
    late: bool = False
    preferred: bool = False
    closed: bool = False
    """An instant or a day was asked for, at which no slot starts."""
    closed_all_day: bool = False


class RubOut(Body, kind="booking.rub-out"):
    """The appointment will not take the slot that was offered for it."""

    routes = "patient -> resource"
    pencil: str
