"""Patients' names and addresses, and whether each has been told of what concerns them. The office keeps both."""

from dataclasses import dataclass, field
from typing import Literal

from sooner.protocols.message import Body, Reply
from sooner.protocols.requests import Change
from sooner.schedule.appointment import Slot
from sooner.schedule.contact import Channel, Contact


class SetContacts(Change, kind="contact.set"):
    routes = "operator desk link -> office"
    confidential = True
    changes: dict[str, dict[str, str]]
    """For each patient, the details that change. An empty text clears one."""


class AskContacts(Body, kind="contact.ask"):
    routes = "operator desk -> office"
    read_only = True
    patients: tuple[str, ...]


class KnownContacts(Reply, kind="contact.known"):
    """It leaves out the patients whom the sender may not see."""

    routes = "office -> operator desk link"
    confidential = True
    contacts: dict[str, Contact]


class DetailsChanged(Body, kind="contact.changed"):
    """For the patient's history. It says who made a change, and not what it was."""

    routes = "office -> patient"
    by: str


Topic = Literal["question", "booked", "moved", "rebooked", "cancelled", "link"]
"""`link` is no news, but a new link that someone has asked for. It is never listed."""
Means = Literal[Channel, "phone"]


@dataclass(frozen=True, slots=True)
class Notification:
    """Something that a patient should hear of: an open question, or the latest change to one appointment."""

    id: int
    """The cursor of its entry in the feed, if it has one."""
    at: float
    what: Topic
    patient: str
    appointment: str
    old: Slot | None
    """Where the patient last heard that it stands."""
    new: Slot | None
    offer: str | None = None
    told: dict[Means, float] = field(default_factory=dict)
    """When a gateway took the message, or a person said that they had phoned."""
    failed: tuple[Channel, ...] = ()
    """The channels on which the latest try failed."""
    told_by: str = ""
    """Who phoned."""


@dataclass(frozen=True, slots=True)
class Progress:
    notification: Notification
    state: Literal["told", "no_address", "failed", "waiting", "unsent"]
    """`waiting`: for the portal, or for the end of the quiet hours. `unsent`: it waited too long, and will not go."""


class AskNotifications(Body, kind="notification.ask"):
    routes = "operator desk portal -> office"
    read_only = True
    patient: str | None = None
    """The portal must name one."""
    calls_only: bool = False
    """Only those about which someone should phone."""


class Notifications(Reply, kind="notification.list"):
    routes = "office -> operator desk portal"
    read_only = True
    notifications: tuple[Progress, ...]
    """The most pressing first."""


class ToldByPhone(Change, kind="notification.told"):
    routes = "operator desk -> office"
    notification: int
    told: bool = True
    """False takes it back."""


class Recorded(Reply, kind="notification.recorded"):
    routes = "office -> operator desk portal"
    found: bool = True
