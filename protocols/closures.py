"""Where each patient would go if a resource closed."""

from sooner.protocols.message import Body, Reply
from sooner.protocols.requests import Fate
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span

FATES: dict[Reason, Fate] = {
    Reason.PINNED: "pinned",
    Reason.OPTED_OUT: "opted_out",
    Reason.NO_SLOT: "no_slot",
    Reason.SERIES: "no_slot",
    Reason.ATTENDED: "attended",
    Reason.LINKED: "linked",
    Reason.NOT_WRITTEN: "linked",
}
"""The reasons for which a rebooking is left to a person. After any other it is tried again."""


class AskRebooking(Body, kind="closure.ask-rebooking"):
    """Where this appointment would go if the resource closed for this span. It holds nothing."""

    routes = "operator desk -> patient"
    read_only = True
    waits = 6
    appointment: str
    resource: str
    span: Span
    taken: tuple[Slot, ...] = ()
    """The slots that those who come earlier in the preview would take."""
    moved: tuple[Move, ...] = ()
    """This patient's own moves so far in the preview."""
    same_resource: bool = False


class Rebooking(Reply, kind="closure.rebooking"):
    routes = "patient -> operator desk"
    read_only = True
    fate: Fate
    moves: tuple[Move, ...] = ()
