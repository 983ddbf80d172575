"""Between the agents and the office: what a patient would have to be asked, and what they have answered.

The office puts the questions and takes the answers, and the patient's agent keeps them and votes by them. A plan goes
by a digest of its name, which the office need not know. Days are `date.toordinal()` numbers.
"""

from dataclasses import dataclass, field

from sooner.protocols.message import Body, Reply
from sooner.protocols.words import Dates
from sooner.schedule.appointment import Slot
from sooner.schedule.wording import counted


@dataclass(frozen=True, slots=True)
class KeptAnswer:
    """Where asking about one plan has got to."""

    version: int = 0
    """It rises with every change."""
    given: int = 0
    """The version in which `days` and `refused` were last set."""
    days: tuple[int, ...] = ()
    """The plan's appointments may be moved onto these without a question."""
    refused: tuple[int, ...] = ()
    """These were listed and not ticked."""
    asked: int = 0
    """How many questions have ended."""
    open_until: float = 0
    """While a question waits for its answer, when it expires."""
    last_day: int = 0
    """After this day it no longer matters."""

    def merged(self, other: "KeptAnswer") -> "KeptAnswer":
        """The later word on each matter. Messages overtake each other, and either side may be an old copy."""
        newer = other if other.version > self.version else self
        answer = other if other.given > self.given else self
        asked, last_day = max(self.asked, other.asked), max(self.last_day, other.last_day)
        return KeptAnswer(newer.version, answer.given, answer.days, answer.refused, asked, newer.open_until, last_day)


@dataclass(frozen=True, slots=True)
class Asking:
    """A plan that a deal would move onto a day of which the patient has said nothing."""

    plan: str
    appointments: tuple[str, ...]
    """Those that the deal moves."""
    days: tuple[int, ...]
    """All that the question should list."""
    gain_days: float
    finish_day: int


@dataclass(frozen=True, slots=True)
class Stance:
    """What a patient's agent tells the office with its vote on an exchange."""

    gain_days: float = 0
    answers: dict[str, KeptAnswer] = field(default_factory=dict)
    """What it went by, for each plan that would move. Empty if the patient need not be asked."""
    asking: tuple[Asking, ...] = ()


class KeepAnswer(Body, kind="offer.keep-answer"):
    """Answered by `ledger.noted`."""

    routes = "office -> patient"
    plan: str
    """Empty for an offer of an earlier release, which knew no plans."""
    appointment: str
    """One of the plan's."""
    answer: KeptAnswer
    look_again: bool = False
    """The patient should have a turn."""
    by: str = ""
    """Who passed on the days, for the patient's history. Empty for silence."""

    def caption(self, dates: Dates) -> str:
        answer = self.answer
        return "a question is open" if answer.open_until else f"{counted(len(answer.days), 'day')} ticked"


class AskOnOffer(Body, kind="offer.ask-on-offer"):
    """Which free slots of the sender's kind are patients being asked about?"""

    routes = "resource -> office"
    appointment: str | None = None
    """And is this one part of a deal that waits for answers?"""

    def caption(self, dates: Dates) -> str:
        return "what is on offer?"


class OnOffer(Reply, kind="offer.on-offer"):
    routes = "office -> resource"
    slots: tuple[Slot, ...] = ()
    """Each once for every waiting deal that would fill it."""
    appointment_waits: bool = False

    def caption(self, dates: Dates) -> str:
        return f"{counted(len(set(self.slots)), 'free slot')} on offer"
