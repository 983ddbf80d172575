"""What every message has, and how agents are addressed.

A message class states all that the rest of the system needs to know of it: its fields, who may send it, and how it
reads in a trace. So a new protocol, even one from another package, is entered in no table elsewhere.
"""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict

from sooner.schedule.rules import Reason

if TYPE_CHECKING:
    from sooner.protocols.words import Dates

KINDS: dict[str, type["Body"]] = {}
"""Every body class, by its name on the wire. Defining one adds it."""


class Body(BaseModel):
    """Subclass as `class Ask(Body, kind="protocol.ask")`. Unknown fields are ignored, so a kind can grow."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    kind: ClassVar[str]
    opens_conversation: ClassVar[bool] = False
    waits: ClassVar[float] = 1
    """How many times the usual timeout an answer may take, where the recipient must ask others first."""
    routes: ClassVar[str] = ""
    """Which roles may send it to which on a live site, as in "patient office -> resource; desk -> office"."""
    read_only: ClassVar[bool] = False
    """It changes nothing and comes of clients' polling, so the trace leaves it out."""
    confidential: ClassVar[bool] = False
    """It holds names, addresses or a link's secret, so the trace leaves it out."""

    def __init_subclass__(cls, kind: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if kind is not None:
            if kind in KINDS:
                raise TypeError(f"two message classes are named {kind!r}")
            cls.kind = kind
            KINDS[kind] = cls

    def caption(self, dates: "Dates") -> str | None:
        """What it says, in a few words, for a trace. None leaves it to the trace tools."""
        return None

    def says_yes(self) -> bool | None:
        """Whether it is a yes or a no, if it is either."""
        answers = map(self.__dict__.get, ("yes", "committed", "accepted"))
        return next((answer for answer in answers if isinstance(answer, bool)), None)

    def refused_for(self) -> str | None:
        """Its sender's own reason for saying no. One that it only passes on is not counted twice."""
        reason = self.__dict__.get("reason")
        return str(reason) if isinstance(reason, str) else None


class Reply(Body):
    """Answers the request that the message names as its cause."""


class Refused(Reply, kind="refused"):
    """The answer to a request that could not be served."""

    routes = "patient resource office -> patient resource office operator desk portal link"
    reason: Reason


class Message(NamedTuple):
    id: str
    sender: str
    recipient: str
    conversation: str
    cause: str | None
    body: Body

    @property
    def deal(self) -> str | None:
        deal: str | None = self.body.__dict__.get("deal")
        return deal


CHAIR = "chair"
BROKER = "broker"
TRACE = "trace"
"""A message to this address is recorded and goes no further."""
OFFICE = "office"
"""On a live site, the agent among the patients' that keeps the feed, the offers and the request ids."""


def patient_address(id: str) -> str:
    return f"patient:{id}"


def resource_address(name: str) -> str:
    return f"resource:{name}"


def client_address(nonce: str, department: str | None = None) -> str:
    """The operator's client, or one at a department's desk. The nonce has no slash."""
    return f"operator:{nonce}" if department is None else f"desk:{department}/{nonce}"


def department_of(address: str) -> str | None:
    """The department of a desk's address, else None."""
    return name_of(address).rpartition("/")[0] if role_of(address) == "desk" else None


def role_of(address: str) -> str:
    """The part of an address that names no one, and so may be logged."""
    return address.partition(":")[0]


def name_of(address: str) -> str:
    return address.partition(":")[2]
