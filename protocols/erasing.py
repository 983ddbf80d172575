"""Erasing a patient from every part of a site.

A part that is down must be told later whom to erase, when nobody may know the id any more. So what is kept and passed
on is a *mark*: a digest by which the id can be recognised.
"""

from dataclasses import dataclass
from hashlib import blake2b

from sooner.protocols.message import Body, Reply

PATIENT_FIELDS = frozenset({"patient", "patients", "gainer", "holder", "asked", "unless_alike"})
"""In rows and messages, the fields that hold patients' bare ids. Anywhere else a patient is named by an address."""


def mark_of(patient: str) -> str:
    return blake2b(patient.encode(errors="replace"), digest_size=16, person=b"erased").hexdigest()


@dataclass(frozen=True, slots=True)
class Erasure:
    number: int
    """It rises from one erasure to the next."""
    mark: str


class Erase(Body, kind="office.erase"):
    routes = "operator -> office"
    confidential = True
    waits = 10
    patient: str
    check_only: bool = False


class Forget(Body, kind="request.forget"):
    """The patient's agent is to delete its store."""

    routes = "operator -> patient"
    confidential = True
    waits = 3


class Erased(Reply, kind="office.erased"):
    routes = "office patient -> operator"
    confidential = True
    known: bool
    """Whether there was anything to erase."""
    to_come: int = 0
    """If there are appointments still to come, nothing was erased."""
    appointments: tuple[str, ...] = ()
    """The ids of those that were erased."""


class AskErasures(Body, kind="office.ask-erasures"):
    routes = "operator -> office"
    read_only = True


class Erasures(Reply, kind="office.erasures"):
    routes = "office -> operator"
    read_only = True
    awaited: tuple[str, ...]
    """The departments that have yet to erase someone."""


class ErasedLate(Body, kind="note.erased"):
    """Every department has now erased this patient. Until then one may have named them, so the trace is done again."""

    routes = "office -> trace"
    confidential = True
    mark: str
