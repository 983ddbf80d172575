"""The office's list of what needs a person after parts have disagreed, and how it has patients check their plans."""

from dataclasses import dataclass

from sooner.protocols.message import Body, Reply
from sooner.schedule.rules import Reason


@dataclass(frozen=True, slots=True)
class Conflict:
    id: str
    kind: str
    """`overbooked`, `plan`, `changed`, `unrecorded`, or `link` for whatever a link to a record system reports."""
    text: str
    """What happened and what to do, in whole sentences."""
    at: float
    patient: str | None = None
    appointment: str | None = None
    resource: str | None = None
    """A desk is shown the conflicts at its own resources, and only the operator those with none."""


class AskConflicts(Body, kind="office.ask-conflicts"):
    routes = "operator desk -> office"
    read_only = True


class ConflictList(Reply, kind="office.conflicts"):
    routes = "office -> operator desk"
    read_only = True
    conflicts: tuple[Conflict, ...]
    """The oldest first."""


class Dismiss(Body, kind="office.dismiss"):
    """A person has dealt with it, or accepts things as they are."""

    routes = "operator desk -> office"
    conflict: str


class Review(Body, kind="ledger.review"):
    """These appointments were made or moved without the patient's vote. Which of them break the patient's plans?"""

    routes = "office -> patient"
    waits = 3
    appointments: tuple[str, ...]


class Reviewed(Reply, kind="ledger.reviewed"):
    routes = "patient -> office"
    breaches: dict[str, Reason]
    """By appointment."""
    standing: str
    """A digest of the appointments that were judged, which must be those in the ledger."""
    since: int
