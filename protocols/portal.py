"""What the portal asks of the office: the messages that are due, and the links to patients' pages.

A link's secret never crosses the wire. The office knows it only by a digest, so its store opens no page.
"""

from dataclasses import dataclass, field
from typing import Literal

from sooner.protocols.contacts import Topic
from sooner.protocols.message import Body, Reply
from sooner.protocols.requests import Change
from sooner.schedule.contact import Channel


@dataclass(frozen=True, slots=True)
class Envelope:
    """One message to be sent. It stands for all that this patient has yet to hear of on this channel."""

    patient: str
    channel: Channel
    address: str = field(repr=False)
    language: str
    notifications: tuple[int, ...]
    topics: tuple[Topic, ...]


class AskOutbox(Body, kind="portal.ask-outbox"):
    routes = "portal -> office"
    read_only = True
    channel: Channel


class OutboxPage(Reply, kind="portal.outbox"):
    routes = "office -> portal"
    read_only = confidential = True
    envelopes: tuple[Envelope, ...]


class Attempted(Body, kind="notification.sent"):
    routes = "portal -> office"
    confidential = True
    envelope: Envelope
    taken: bool
    """Whether the gateway took it."""


class IssueLink(Body, kind="portal.issue"):
    """Make the link that goes into this envelope work. It is refused if the envelope is out of date."""

    routes = "portal -> office"
    confidential = True
    envelope: Envelope
    digest: str
    seconds: float


class OpenLink(Body, kind="portal.open"):
    routes = "portal -> office"
    confidential = True
    digest: str
    born: str | None = None
    """What the visitor gave as the date of birth. A wrong one counts against the link."""
    proven: bool = False
    """The visitor gave the right date a moment ago."""


class LinkOpened(Reply, kind="portal.opened"):
    routes = "office -> portal"
    confidential = True
    state: Literal["open", "unknown", "ask_born", "wrong_born", "locked"]
    language: str = ""
    patient: str = ""
    """Only if it is open, like the name."""
    name: str = ""


class RevokeLinks(Change, kind="portal.revoke"):
    routes = "operator desk -> office"
    patient: str


class SendLink(Change, kind="portal.send-link"):
    """For a patient who has lost the link, or has never had a message."""

    routes = "operator desk -> office"
    patient: str
