"""Between the office and the parties to deals. On a live site a deal commits when the office enters it."""

from dataclasses import dataclass
from typing import Literal

from sooner.protocols.consent import Stance
from sooner.protocols.erasing import Erasure
from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move, Purpose
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason


class Witness(Body, kind="ledger.witness"):
    """A party's own word that it agrees, so that the office need not take the coordinator's."""

    routes = "patient resource -> office"
    deal: str
    coordinator: str
    purpose: Purpose
    moves: tuple[Move, ...]
    standing: str
    """A resource's session, or a digest of a patient's appointments from `since` on. An old copy has the wrong one."""
    seal: str = ""
    """The office hands it to the coordinator only once it has entered the deal."""
    since: int = 0
    asks: bool = False
    """The patient must be asked first, and nothing is held."""
    ticket: str | None = None
    """The client's attempt that a booking belongs to, or the offer that an exchange carries out."""
    stance: Stance | None = None
    """A patient's, on an exchange."""


class Enter(Body, kind="ledger.enter"):
    """All have agreed. If some patient must be asked, the deal becomes an offer."""

    routes = "resource -> office"
    deal: str
    purpose: Purpose
    moves: tuple[Move, ...]
    gainer: str | None = None


class Lookup(Body, kind="ledger.lookup"):
    """How did the sender's own deal end? If it was not entered, it never will be."""

    routes = "resource -> office"
    deal: str


class Entered(Reply, kind="ledger.entered"):
    routes = "office -> resource"
    deal: str
    committed: bool
    reason: Reason | None = None
    refuser: str | None = None
    seals: dict[str, str] = {}  # noqa: RUF012
    """By party, for a commit."""


class Doubt(Body, kind="ledger.doubt"):
    """The coordinator does not say how this deal ended."""

    routes = "patient resource -> office"
    deal: str
    coordinator: str


@dataclass(frozen=True, slots=True)
class Work:
    """One change that a department made alone. It counts as a deal of each resource that it touches."""

    id: str
    department: str
    at: float
    by: str
    move: Move
    terms: Appointment | None = None

    @property
    def slots(self) -> list[Slot]:
        return [slot for slot in (self.move.old, self.move.new) if slot]


class CheckIn(Body, kind="ledger.check-in"):
    """A resource shows how far its calendar has got. Once it is level, only votes of this session count."""

    routes = "resource -> office"
    session: str
    deals: int
    """How many it has ever carried out."""
    digest: str
    since: int
    """The digest is of its bookings from this instant on."""
    held: tuple[tuple[str, str], ...]
    """The coordinator and the deal of each hold."""
    bookings: tuple[Booking, ...] | None = None
    """Its whole calendar, once it has been told that it is ahead."""
    alone: tuple[Work, ...] = ()
    """What the office has yet to take in, in the order in which it was done."""
    erased: int = 0
    """The number of the last erasure that it has carried out."""


class CheckedIn(Reply, kind="ledger.checked-in"):
    routes = "office -> resource"
    standing: Literal["level", "behind", "ahead"]
    committed: tuple[str, ...] = ()
    """Those of the held deals that were entered."""
    deals: int = 0
    bookings: tuple[Booking, ...] = ()
    """The true calendar, for one that is behind."""
    erasures: tuple[Erasure, ...] = ()
    """Those that it has yet to carry out."""
    told: int = 0
    """The number of the office's last `Tell`. None up to it knows of the work that has just been reported."""


class Summon(Body, kind="ledger.summon"):
    """Asks a resource to check in again, or a patient to recall its appointments."""

    routes = "office -> patient resource"
    session: str | None = None
    """A resource that has since begun another session need not."""


class Recall(Body, kind="ledger.recall"):
    routes = "patient -> office"
    read_only = True


class Recalled(Reply, kind="ledger.recalled"):
    routes = "office -> patient"
    read_only = True
    bookings: tuple[Booking, ...]
    unsure: tuple[str, ...]
    """Resources that have not checked in since the office started, so that the ledger may be behind them."""


class Consented(Body, kind="offer.consented"):
    """The patient, and everyone else who was asked, has accepted these moves."""

    routes = "office -> patient"
    offer: str
    moves: tuple[Move, ...]


class OfferEnded(Body, kind="offer.ended"):
    """To a patient whose agent may now look again, or must not ask for these moves again."""

    routes = "office -> patient"
    spent: tuple[Move, ...] = ()
    look_again: bool = False


class ReviewOffers(Body, kind="offer.review"):
    """From a patient whose wishes or pins have changed: end these offers, and show me those that are left."""

    routes = "patient -> office"
    ruled_out: tuple[str, ...] = ()


class OffersLeft(Reply, kind="offer.left"):
    routes = "office -> patient"
    moves: dict[str, tuple[Move, ...]]
    """The patient's own, by the deal that is on offer."""


class Noted(Reply, kind="ledger.noted"):
    routes = "patient resource -> office"
