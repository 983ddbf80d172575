"""What a client asks of the office: request ids, the directory, offers, the feed, and deals in doubt."""

from dataclasses import dataclass
from typing import Literal

from sooner.protocols.message import Body, Reply
from sooner.protocols.requests import Change
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.spans import FOREVER, Span


class Claim(Body, kind="office.claim"):
    """Ties a request id to its arguments, before anything is booked."""

    routes = "operator desk -> office"
    stem: str
    """A digest of the request id."""
    arguments: str
    """A digest too."""
    unless_alike: str | None = None
    """A patient's id. Nothing is claimed if it is new, and looks like one that the office knows."""


class Withdraw(Body, kind="office.withdraw"):
    """If this attempt has not booked by now, it never will."""

    routes = "operator desk -> office"
    stem: str
    attempt: str


class Claimed(Reply, kind="office.claimed"):
    routes = "office -> operator desk"
    state: Literal["open", "made", "other_arguments"]
    bookings: tuple[Booking, ...] = ()
    """What was made and has not been cancelled, where it now stands."""
    awaited: tuple[str, ...] = ()
    """As in `OfficeState`. While there are any, the rest of this answer cannot be relied on."""
    alike: tuple[str, ...] = ()
    """The ids that kept the claim from being made."""


class Locate(Body, kind="office.locate"):
    routes = "operator desk -> office"
    appointment: str


class Located(Reply, kind="office.located"):
    routes = "office -> operator desk"
    patient: str


class Find(Body, kind="office.find"):
    routes = "operator desk -> office"
    read_only = True
    text: str
    most: int


class Found(Reply, kind="office.found"):
    routes = "office -> operator desk"
    read_only = True
    patients: tuple[str, ...]


class AskStrangers(Body, kind="office.ask-strangers"):
    routes = "operator desk -> office"
    read_only = True
    patients: tuple[str, ...]


class Strangers(Reply, kind="office.strangers"):
    routes = "office -> operator desk"
    read_only = True
    alike: dict[str, tuple[str, ...]]
    """For each of the patients who has no appointment, the known ids that look like theirs."""


class AskLedger(Body, kind="office.ask-ledger"):
    routes = "operator desk -> office"
    read_only = True
    resource: str
    span: Span = (-FOREVER, FOREVER)
    """Within which the bookings start."""


class LedgerPage(Reply, kind="office.ledger"):
    routes = "office -> operator desk"
    read_only = True
    bookings: tuple[Booking, ...]
    cursor: int
    """The last entry of the feed that it reflects."""
    cancelled: tuple[Booking, ...] = ()
    """Those whose cancellation is still in the feed."""


Happening = Literal[
    "booked", "loaded", "moved", "rebooked", "cancelled", "recovered",
    "offered", "offer_answered", "offer_done", "offer_declined", "offer_expired", "offer_unavailable",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Entry:
    """One line of the feed, about one appointment."""

    cursor: int
    """It rises from entry to entry, with gaps."""
    at: float
    what: Happening
    appointment: str
    patient: str
    old: Slot | None
    new: Slot | None
    deal: str | None = None
    offer: str | None = None
    expires: float | None = None
    by: str = ""
    """The source of a change that nobody voted on."""


class AskFeed(Body, kind="office.ask-feed"):
    routes = "operator -> office"
    read_only = True
    after: int
    most: int


class FeedPage(Reply, kind="office.feed"):
    routes = "office -> operator desk"
    read_only = True
    entries: tuple[Entry, ...]
    cursor: int
    """What to ask after next."""
    more: bool
    missed: bool
    """Whether entries after the cursor that was given had already been pruned."""


@dataclass(frozen=True, slots=True)
class InDoubt:
    deal: str
    coordinator: str
    since: float
    parties: int
    """How many have said that they are held by it."""


class AskOffice(Body, kind="office.ask-state"):
    routes = "operator desk -> office"
    read_only = True


class OfficeState(Reply, kind="office.state"):
    routes = "office -> operator desk"
    read_only = True
    patients: int
    appointments: int
    offers: int
    resources: tuple[str, ...]
    """Those with bookings, whether or not the hospital file still has them."""
    cursor: int
    in_doubt: tuple[InDoubt, ...]
    awaited: tuple[str, ...] = ()
    """The departments that have yet to check in since the office's store was restored."""
    hospital: str = ""
    """A digest of the hospital file that it goes by."""
    restored: int | None = None
    """When its store was last found to be an old copy."""


class Swap(Change, kind="office.swap"):
    """A book that is being loaded has these appointments in one another's slots, so that none could move alone."""

    routes = "operator -> office"
    moves: tuple[Move, ...]


class GiveUp(Body, kind="office.give-up"):
    """Wait no longer for this department, and take the ledger's word for its appointments."""

    routes = "operator -> office"
    department: str


class Resolve(Body, kind="office.resolve"):
    routes = "operator -> office"
    deal: str


class Resolved(Reply, kind="office.resolved"):
    routes = "office -> operator desk"
    deal: str
    committed: bool
