"""Changes that have already happened elsewhere, so that nobody votes on them and they may break any rule.

The office enters such a fact first, and then tells each party until it has taken it in.
"""

from dataclasses import dataclass

from sooner.protocols.message import Body, Reply
from sooner.protocols.words import Dates
from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.vacancy import Vacancy


@dataclass(frozen=True, slots=True)
class Owner:
    """Which link an appointment belongs to, as in `Appointment`."""

    link: str = ""
    fixed: bool = False


@dataclass(frozen=True, slots=True)
class Fact:
    """Where an appointment now stands. It does not say where it stood, so taking it in twice does no harm."""

    appointment: str
    patient: str
    slot: Slot | None
    """None if it is cancelled."""
    terms: Appointment | None = None
    """Its plan and dates, if the source knows them. No resource is shown them."""
    owner: Owner | None = None
    """None leaves it as it is."""
    urgency: str | None = None
    due: int | None = None
    by: str = ""
    """The office fills these three in."""


@dataclass(frozen=True, slots=True)
class Merge:
    """A record system has found that two ids are one person's."""

    patients: tuple[str, str]
    """The id that is given up, and the one that survives."""


class AskMergedWishes(Body, kind="fact.ask-wishes"):
    """Asked of the id that a merge gives up."""

    routes = "office -> patient"


class MergedWishes(Reply, kind="fact.wishes"):
    routes = "patient -> office"
    profile: Patient | None = None
    pinned: tuple[str, ...] = ()


class Tell(Body, kind="fact.tell"):
    routes = "office -> patient resource"
    number: int
    """It rises, so that a late copy cannot undo what has happened since."""
    facts: tuple[Fact, ...]
    vacancy: Vacancy | None = None
    """For a resource, if there is news of which times are known to be free."""
    profiles: tuple[Patient, ...] = ()
    pinned: tuple[str, ...] = ()
    """For a patient, these two are what was asked for under the ids that have been merged into theirs."""

    def caption(self, dates: Dates) -> str:
        if (self.profiles or self.pinned) and not self.facts:
            return "the wishes from a merged record"
        if len(self.facts) != 1:
            return f"{len(self.facts)} changes made elsewhere" if self.facts else "which times are known to be free"
        [fact] = self.facts
        return f"{fact.appointment} is " + (f"now on {dates.slot(fact.slot)}" if fact.slot else "no longer here")


class Taken(Reply, kind="fact.taken"):
    routes = "patient resource -> office"
    done: bool
    """False if it came late, or an open deal holds one of the appointments. Then none was taken in."""
    number: int
    """The highest that it has taken in, which an office that was restored must get past."""
    held: tuple[tuple[str, str], ...]
    """The coordinator and the deal of each hold. These had their vote before the facts were known."""
