"""What a client (the operator's, or a department's desk) asks of patients and resources on a live site."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment, Attendance, Consent, Patient, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, Week


@dataclass(frozen=True, slots=True)
class Step:
    """One appointment to be booked."""

    resource: str
    """A resource's name, a kind, several of these joined by +, or the name of a type of visit."""
    minutes: int | None = None
    """None for the resource's slot length."""
    days: int = 0
    slot: Slot | None = None
    """The slot that the patient chose. None takes the best on offer."""
    at: int | None = None
    """A chosen instant, at whichever resource is free then."""
    on: int | None = None
    """A chosen day."""
    times: int = 1
    """More makes a series. A chosen time is that of its first visit."""
    every_days: int = 7
    """The rhythm of a series. 0 is every working day."""
    any_time: bool = False
    """Each visit of a series takes its day's first free slot, which leaves no gaps at a full resource."""

    @property
    def chosen(self) -> bool:
        return (self.slot, self.at, self.on) != (None, None, None)


@dataclass(frozen=True, slots=True)
class Referral:
    """A plan to be booked, all or nothing."""

    patient: str
    steps: tuple[Step, ...]
    ordered: bool = False
    urgency: str | None = None
    min_gap_days: int = 0
    """Between the steps of an ordered plan."""
    earliest: int | None = None
    due: int | None = None
    """A day. None leaves it to the urgency policy."""
    plan: str | None = None
    """A name that the patient's other plans do not have. None makes one up."""
    prefers: Week | None = None
    """For this booking alone. Such times come first, if they are not late or kept for more urgent patients."""
    sooner: bool = False
    """A chosen time may still be exchanged for an earlier one."""
    before: str | None = None
    after: str | None = None
    """With either, the steps join this appointment's plan, just before or just after it."""


class Change(Body):
    """A request that changes something, and so says who made it."""

    by: str = ""
    """A person's login, from `Client.as_login`. The key's name is in the sender's address."""


class Done(Reply, kind="request.done"):
    routes = "patient -> resource operator desk portal; resource office -> operator desk portal link"


class NotFound(Reply, kind="request.not-found"):
    """There is no such thing, or none that the sender may see."""

    routes = "patient -> resource operator desk portal; resource office -> operator desk portal link"


class Book(Change, kind="request.book"):
    routes = "operator desk -> patient"
    waits = 6
    referral: Referral
    stem: str
    """The appointments are to be named `stem-1`, `stem-2`, ..."""
    attempt: str


class BookingMade(Reply, kind="request.booking-made"):
    routes = "patient -> operator desk"
    appointments: tuple[Appointment, ...]


class NotBooked(Reply, kind="request.not-booked"):
    routes = "patient -> resource operator desk"
    reason: Reason
    resource: str | None = None
    """The resource or kind that stood in the way."""
    appointment: str | None = None
    """The patient's other appointment that stood in the way."""
    all_day: bool = False
    """The resource is closed for the whole of the day that was chosen."""


class AskChoices(Body, kind="request.ask-choices"):
    """The slots on offer for the first step that has none chosen. It holds nothing."""

    routes = "operator desk -> patient"
    waits = 3
    referral: Referral
    most: int


class Choices(Reply, kind="request.choices"):
    routes = "patient -> operator desk"
    step: int
    """Counted from 0."""
    slots: tuple[Slot, ...]
    """The best first."""
    due: int | None = None
    late: bool = False
    """Whether the best falls after the due date."""


class Load(Change, kind="request.load"):
    """One patient's rows of an existing book."""

    routes = "operator -> patient"
    waits = 8
    appointments: tuple[Appointment, ...]
    unnamed: tuple[str, ...] = ()
    """Those of their ids that the book did not give, and that were made from what the row says."""
    cancelled: tuple[Appointment, ...] = ()
    """The rows that the book marks as cancelled."""
    sync: bool = False
    """Whether to carry out the book's moves, cancellations and marks."""
    together: bool = False
    """Only propose the new rows, and be ready to vote for them in a `LoadTogether`."""


@dataclass(frozen=True, slots=True)
class Clash:
    """The appointment on the site that keeps a row out."""

    why: Literal["cancelled", "differs", "unlisted", "booked"]
    """`unlisted`: the book no longer has it, so the row may be the same appointment at another time.

    `booked`: the row is cancelled, and the appointment is not.
    """
    appointment: Appointment


class RowsLoaded(Reply, kind="request.rows-loaded"):
    routes = "patient -> operator desk"
    added: tuple[str, ...]
    misfits: dict[str, Reason]
    clashes: dict[str, Clash] = {}  # noqa: RUF012
    moved: tuple[str, ...] = ()
    cancelled: tuple[str, ...] = ()
    """Rows in none of these fields were as the site has them."""
    blocked: tuple[Move, ...] = ()
    """The moves of those misfits whose new slot is full."""
    proposed: tuple[Move, ...] = ()


class LoadTogether(Body, kind="request.load-together"):
    """Asks a resource to settle several patients' proposed rows as one deal, which saves most of the messages."""

    routes = "operator -> resource"
    waits = 3
    moves: tuple[Move, ...]


class Pause(Body, kind="request.pause"):
    """No exchange at this resource while a book is loaded, or it would take the slots of rows still to come."""

    routes = "operator -> resource"
    load: str
    """The same for each attempt at one book."""
    attempt: str
    seconds: float
    """0 ends the pause."""


class Cancel(Change, kind="request.cancel"):
    routes = "operator desk -> patient"
    waits = 3
    appointment: str
    later_steps: bool = False
    """Also those that must follow it in its plan, such as the rest of a series."""


class Cancelled(Reply, kind="request.cancelled"):
    routes = "patient -> operator desk"
    appointment: Appointment
    done: bool
    """False if it is stored, and will be carried out once the resource answers or an open deal ends."""
    later: tuple[Appointment, ...] = ()


class Pin(Change, kind="request.pin"):
    routes = "operator desk -> patient"
    waits = 3
    appointment: str
    pinned: bool


class KeepTime(Change, kind="request.keep-time"):
    """Whether the appointment's time counts as chosen. If not, it moves sooner if possible."""

    routes = "operator desk -> patient"
    waits = 3
    appointment: str
    keep: bool


class Mark(Change, kind="request.mark"):
    routes = "operator desk -> patient"
    waits = 3
    appointment: str
    attendance: Attendance | None
    """None takes a mark back."""


class SetProfile(Change, kind="request.set-profile"):
    """Only the fields that `fields` names change."""

    routes = "operator portal -> patient"
    waits = 3
    fields: tuple[Literal["consent", "short_notice", "available", "busy", "sites"], ...]
    consent: Consent | None = None
    short_notice: bool = False
    available: Week | None = None
    busy: Spans = ()
    sites: tuple[str, ...] = ()

    @classmethod
    def of(cls, changes: Mapping[str, object]) -> Self:
        return cls.model_validate({"fields": tuple(changes), **changes})


class AskRecord(Body, kind="request.ask-record"):
    routes = "operator desk portal -> patient"
    read_only = True
    waits = 1.5
    checked: bool = False
    """Whether the agent should first make sure, once in its life, that it is no old copy."""
    cancelled: bool = False
    """Whether to fill in `Record.cancelled`."""


class Record(Reply, kind="request.record"):
    """A desk is shown its own department's appointments, and no busy times."""

    routes = "patient -> operator desk portal"
    read_only = True
    profile: Patient
    appointments: tuple[Appointment, ...]
    pending: tuple[Appointment, ...] = ()
    """In a booking that is not yet decided."""
    cancelling: tuple[str, ...] = ()
    cancelled: tuple[Appointment, ...] = ()


Fate = Literal[
    "pending", "rebooked", "cancelled", "pinned", "opted_out", "no_slot", "outside_hours", "linked", "attended"
]


@dataclass(frozen=True, slots=True)
class Displaced:
    """A booking whose slot has closed. Unless rebooked or cancelled, it still stands where it was."""

    booking: Booking
    fate: Fate = "pending"
    new: Slot | None = None
    past_due: tuple[str, ...] = ()
    """The appointments that the rebooking delayed past their due dates: this one, or later steps of its plan."""
    by: str = ""
    """Who closed the resource."""
    followers: int = 0
    """How many later steps of its plan moved with it."""


class Close(Change, kind="request.close"):
    routes = "operator desk -> resource"
    span: Span
    reopen: bool = False
    same_resource: bool = False
    """The patients wait for this resource, and no other of its kind stands in."""


class AskCalendar(Body, kind="request.ask-calendar"):
    routes = "operator desk -> resource"
    read_only = True
    span: Span


class CalendarPage(Reply, kind="request.calendar"):
    routes = "resource -> operator desk"
    read_only = True
    bookings: tuple[Booking, ...]
    """Those that start within the span, in order of time."""
    pinned: tuple[str, ...]
    closures: Spans
    displaced: tuple[Displaced, ...]
    """Those whose closed slot overlaps the span."""
    settling: bool
    """Whether a deal that is not yet decided may still change this page."""
    attendance: dict[str, Attendance] = {}  # noqa: RUF012


class AskState(Body, kind="request.ask-state"):
    routes = "operator desk -> resource"
    read_only = True


class ResourceState(Reply, kind="request.resource-state"):
    routes = "resource -> operator desk"
    read_only = True
    ready: bool
    """False until it has compared its calendar with the office's ledger. Until then it books nothing."""
    bookings: int
    holds: int
    unplaced: int
    """Bookings in closed slots, which a person must handle or which are still being rebooked."""
    paused: bool
    """Whether exchange waits for a load to finish."""
    waking: bool
    """Whether patients are still to be woken."""
    hospital: str = ""
    """A digest of the hospital file that it goes by."""
