"""How exchange runs by itself on a live site: patients say what they could use, and resources wake them."""

from dataclasses import dataclass

from sooner.protocols.best import Window
from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Attendance, Slot
from sooner.schedule.spans import Spans


@dataclass(frozen=True, slots=True)
class Wish:
    """Earlier starts that might help one appointment's plan to finish sooner."""

    plan: str
    """An opaque name."""
    slot: Slot
    spans: Spans
    priority: tuple[float, int]
    """The lowest is woken first."""
    enough_from: int | None = None
    """From this start on, moving this one appointment is enough. None if it never is."""
    answered: bool = False
    """The patient has ticked days for this plan, so that a deal needs no question after all."""
    in_series: bool = False


@dataclass(frozen=True, slots=True)
class Interest:
    """All that one patient has to tell one resource."""

    windows: tuple[Window, ...] = ()
    wishes: tuple[Wish, ...] = ()
    pinned: tuple[str, ...] = ()
    asks: bool = False
    """Whether a deal for this patient would become an offer."""
    notice_days: int = 0
    attendance: tuple[tuple[str, Attendance], ...] = ()


class Register(Body, kind="wake.register"):
    """Replaces the sender's interest, unless one with a higher version has come."""

    routes = "patient -> resource"
    version: int
    interest: Interest
    eager: bool = False
    """The patient would like a turn, whether or not anything changes here."""


class Registered(Reply, kind="wake.registered"):
    routes = "resource -> patient"


class RegisterAgain(Body, kind="wake.register-again"):
    """The resource was restored from a backup, and has lost what it was told since."""

    routes = "resource -> patient"


class Wake(Body, kind="wake.turn"):
    routes = "resource -> patient"
    waits = 10
    plan: str
    aim: tuple[Slot, Slot] | None = None
    """An appointment's slot, and a free one to try first, since others are being asked about those before it."""
    crowded: tuple[Slot, ...] = ()
    """Free slots about which as many are being asked as may be."""


class Woken(Reply, kind="wake.over"):
    routes = "patient -> resource"
    offered: bool = False
    """It found a deal that waits for answers."""
    outbid: bool = False
    """It found a deal that cannot be offered while another waits for answers."""
    interrupted: bool = False
    """Another deal or a silent agent got in the way, so a later turn may do better."""


class StillFree(Body, kind="wake.still-free"):
    """A deal that waited for answers has failed, so the next in line may have these slots: free, or given up in it."""

    routes = "office -> resource"
    slots: tuple[Slot, ...]


class Displace(Body, kind="closure.displace"):
    """The sender has closed this appointment's slot."""

    routes = "resource -> patient"
    waits = 6
    appointment: str
    slot: Slot
    by: str = ""
    """Who closed it."""
    same_resource: bool = False
