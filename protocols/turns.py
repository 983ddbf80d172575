"""Taking turns: how a run begins, who goes next, and how it is known to have ended.

Every protocol shares these over a whole book. A live site has no chair, and wakes patients instead (waking.py).
"""

from pydantic import Field

from sooner.protocols.message import Body, Reply
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason


class Open(Body, kind="turn.open"):
    """Asks a resource for its workload."""


class Workload(Reply, kind="turn.workload"):
    seconds: float
    """How long its bookings would keep it busy, end to end."""


class Begin(Body, kind="turn.begin"):
    opens_conversation = True
    workloads: dict[str, float]


class Wishes(Reply, kind="turn.wishes"):
    """The turns that a patient wants, each as (stage, priority, plan). The lowest goes first."""

    turns: tuple[tuple[int, float, str], ...]
    quotes: bool = False
    """Whether the patient heeds `Turn.at_least`."""
    linked: tuple[tuple[str, ...], ...] = ()
    """Sets of resources at which its appointments limit one another."""


class Turn(Body, kind="turn.take"):
    opens_conversation = True
    plan: str
    stage: int = 0
    at_least: int = 0
    """Make no deal that gains fewer seconds than this, and say instead what could be gained."""


class TurnOver(Reply, kind="turn.over"):
    deals: int = 0
    could_gain: int = 0
    obstacle: Reason | None = None
    """What stands in the way of finishing any sooner."""
    again: bool = True
    """False once no later round could help this plan."""


class Close(Body, kind="turn.close"):
    """Asks an agent for its final state."""

    opens_conversation = True
    stuck: tuple[str, ...] = ()
    """For each of a patient's plans that was spared its turn, a last appointment which can have no earlier slot."""


class Closed(Reply, kind="turn.closed"):
    appointments: tuple[Appointment, ...] = ()
    bookings: tuple[Booking, ...] = ()
    open_deals: int = 0
    groups: tuple[tuple[str, ...], ...] = ()
    """In a run for independent groups, the appointments of each deal that this resource coordinated."""
    obstacles: dict[str, Reason] = Field(default_factory=dict)
    """For each plan that was spared its turn, what stands in the way of finishing any sooner."""
