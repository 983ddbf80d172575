"""Two-phase commit with presumed abort: the one way in which any appointment changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sooner.protocols.message import Body, Reply, patient_address, resource_address
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason

Purpose = Literal["booking", "exchange", "load", "cancellation", "closure", "move"]
"""A `move` is one that staff have asked for. Only by that, or by a `closure`, may anyone end up later."""


@dataclass(frozen=True, slots=True)
class Move:
    """A first booking has no `old` slot, and a cancellation no `new` one."""

    appointment: str
    patient: str
    old: Slot | None
    new: Slot | None
    urgency: str | None = None
    due: int | None = None

    @classmethod
    def of(cls, booking: Booking, new: Slot | None) -> "Move":
        return cls(booking.appointment, booking.patient, booking.slot, new, booking.urgency, booking.due)

    def parties(self) -> list[str]:
        resources = dict.fromkeys(name for slot in (self.old, self.new) if slot for name in slot.resources)
        return [patient_address(self.patient), *map(resource_address, resources)]


def shares_of(moves: Iterable[Move]) -> dict[str, tuple[Move, ...]]:
    """Each party to a deal, with the moves that touch it."""
    shares: dict[str, tuple[Move, ...]] = {}
    for move in moves:
        for party in move.parties():
            shares[party] = (*shares.get(party, ()), move)
    return shares


class Settle(Body, kind="deal.settle"):
    """Asks a resource in the deal to coordinate it."""

    routes = "patient resource office -> resource"
    waits = 2.5
    purpose: Purpose
    moves: tuple[Move, ...]
    gainer: str | None = None
    """The patient who asked, and who must finish a plan strictly sooner."""


class Settled(Reply, kind="deal.settled"):
    routes = "resource -> patient resource office"
    deal: str
    committed: bool
    reason: Reason | None = None
    refuser: str | None = None
    """Who voted no. Only the coordinator itself is told."""


class Prepare(Body, kind="deal.prepare"):
    """Shows a party its own moves, and no others."""

    routes = "resource -> patient resource"
    deal: str
    purpose: Purpose
    moves: tuple[Move, ...]
    must_gain: bool = False


class Vote(Body, kind="deal.vote"):
    routes = "patient resource -> resource"
    deal: str
    yes: bool
    reason: Reason | None = None
    """`consent` means that the agent has no objection, but its patient must be asked."""


class Decision(Body, kind="deal.decision"):
    routes = "resource office -> patient resource"
    deal: str
    committed: bool
    seal: str = ""
    """On a live site, the recipient's own, which shows that the office has entered the deal."""


class Ack(Body, kind="deal.ack"):
    """A commit has been stored. Aborts need none."""

    routes = "patient resource -> resource"
    deal: str


class Inquire(Body, kind="deal.inquire"):
    """A party that voted yes and has heard nothing asks how the deal ended."""

    routes = "patient resource -> resource"
    deal: str
