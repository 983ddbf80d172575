"""Between the office and a link to a record system. The link asks and the office answers, as with any client."""

from dataclasses import dataclass

from sooner.protocols.facts import Merge
from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move
from sooner.protocols.words import Dates, yes_or_no
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span
from sooner.schedule.vacancy import Vacancy
from sooner.schedule.wording import counted


@dataclass(frozen=True, slots=True)
class Terms:
    """How a link was started."""

    kind: str
    writes: bool = False
    movable: tuple[str, ...] = ()
    """The resources at which appointments may be proposed for a move."""
    sees_all: bool = False
    """Whether it can read the whole book. If not, the rows of a `load` are taken to be the record system's."""
    swaps: bool = False
    """Whether it can write moves that form a cycle."""


class Join(Body, kind="record.join"):
    routes = "link -> office"
    terms: Terms


class Joined(Reply, kind="record.joined"):
    routes = "office -> link"
    number: int
    """That of the last report that the office took in."""
    bookings: tuple[Booking, ...]
    """The link's appointments, as the ledger has them."""


@dataclass(frozen=True, slots=True)
class Change:
    """What the record system now says of one appointment."""

    id: str
    appointment: Appointment | None
    """None if it holds no slot here any more. With `link_fixed`, it is never to be moved."""


class Report(Body, kind="record.report"):
    routes = "link -> office"
    waits = 5
    number: int
    """One more than the last. The office ignores any other, so a late copy does no harm."""
    changes: tuple[Change, ...] = ()
    vacancies: dict[str, Vacancy] = {}  # noqa: RUF012
    """By resource, where the record system says what is free."""
    merges: tuple[Merge, ...] = ()

    def caption(self, dates: Dates) -> str:
        return f"the record system's word on {counted(len(self.changes), 'appointment')}"


class Beat(Body, kind="record.beat"):
    routes = "link -> office"
    read_only = True
    lag: float
    """Seconds since the site was last known to have all that the record system had said."""
    trouble: str | None = None
    last: bool = False
    """The link is stopping."""


class Heard(Reply, kind="record.heard"):
    routes = "office -> link"
    read_only = True
    number: int | None
    """As in `Joined`, or None if the office does not know this link. A link that expects another joins again."""
    writes: bool = False
    """Whether a deal is waiting to be written."""


class Take(Body, kind="record.take"):
    """Asks for a deal to write. From then on only the link, or the operator, can end it."""

    routes = "link -> office"


class ToWrite(Reply, kind="record.to-write"):
    routes = "office -> link"
    deal: str = ""
    moves: tuple[Move, ...] = ()


class Wrote(Body, kind="record.wrote"):
    routes = "link -> office"
    deal: str
    reason: Reason | None = None
    """Why it cannot commit. None if the record system has confirmed every move."""
    refused: tuple[str, ...] = ()
    """The appointments that it would not move."""
    unsure: tuple[str, ...] = ()
    """Those that it may or may not have moved."""

    def caption(self, dates: Dates) -> str:
        return yes_or_no(self.reason is None, self.reason, "confirmed by the record system", "not written")


class Flag(Body, kind="record.flag"):
    """Lists something for a person among the conflicts, or with no text takes it off the list."""

    routes = "link -> office"
    key: str
    text: str | None
    appointment: str | None = None


class Loaded(Body, kind="record.loaded"):
    """A whole book has been loaded, so every booking of these resources in its period is known."""

    routes = "operator -> office"
    waits = 5
    appointments: tuple[str, ...]
    resources: tuple[str, ...]
    period: Span
    unknown: tuple[Slot, ...] = ()
    """Those of the rows that the site did not take."""


class Unlink(Body, kind="record.unlink"):
    """The site keeps the link's appointments, as its own."""

    routes = "operator -> office"
    waits = 5
    link: str


@dataclass(frozen=True, slots=True)
class LinkState:
    name: str
    terms: Terms
    up: bool
    lag: float
    """In seconds, as in `Beat`. It keeps growing while the link is down."""
    appointments: int
    writing: int
    """How many deals are waiting for the record system."""
    trouble: str | None = None


class AskLinks(Body, kind="record.ask-links"):
    routes = "operator desk -> office"
    read_only = True
    vacancies: bool = False


class LinkStates(Reply, kind="record.links"):
    routes = "office -> operator desk"
    read_only = True
    links: tuple[LinkState, ...]
    untold: int = 0
    """How many agents have yet to take in a change."""
    vacancies: dict[str, Vacancy] = {}  # noqa: RUF012
    """By resource. They go to the operator only, and only on request."""
    movable: tuple[str, ...] = ()
    """With the vacancies: the appointments that may be proposed for a move."""
