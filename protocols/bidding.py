"""Bidding and coordination, after Choi, Cheung, Liu and Cheung (2010)."""

from collections.abc import Iterator, Sequence

from sooner.protocols.explaining import MISFIT, Asked, HolderRequest, Search, SlotRequest
from sooner.protocols.message import Body, Reply
from sooner.protocols.settlement import Move
from sooner.protocols.words import Dates
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans, common
from sooner.schedule.wording import counted, listed, span_of_days


class Request(SlotRequest, kind="bid.request"):
    """One step of a journey, with its earliest and latest possible start."""

    routes = "patient -> resource"
    appointment: str
    slot: Slot
    days: int
    eps: int
    lps: int
    window: Spans
    """What the patient would accept if the step before were no obstacle."""
    gap_days: int | None
    """From the end of the step before to this start. None if the two may go in any order."""
    resources: tuple[str, ...]
    next: tuple[str, str] | None
    """The resource and the appointment of the step after."""

    def caption(self, dates: Dates) -> str:
        return f"{self.appointment} wants to start before {dates.slot(self.slot)}"

    def searches(self, appointment: Appointment, asked: Asked, turn: Sequence[Asked]) -> Iterator[Search]:
        if self.appointment != appointment.id:
            return
        spans = common(self.window, ((self.eps, self.lps + 1),)) if self.eps <= self.lps else ()
        passed_to = {other.body.appointment for other in turn if isinstance(other.body, Pass)}
        wasted = ""
        if self.next and self.next[1] in passed_to:
            wasted = (
                f"For {self.appointment} the bidding found an earlier slot, but the rest of the plan could not gain "
                "from it."
            )
        for name in self.resources:
            yield Search(name, spans, wasted=wasted, limits="the admission lead")

    @classmethod
    def remarks(cls, turn: Sequence[Asked], obstacle: Reason | None) -> Iterator[str]:
        verdicts = (asked.answer for asked in turn if isinstance(asked.body, Pass))
        if discarded := sum(isinstance(verdict, Verdict) and not verdict.keep for verdict in verdicts):
            yield f"{counted(discarded, 'winning bid')} had to be discarded, since the next step could not gain."


class Open(Body, kind="bid.open"):
    """Starts the bidding at this step."""

    routes = "patient -> resource"
    waits = 4

    appointment: str
    released_only: bool = False

    def caption(self, dates: Dates) -> str:
        return f"open the bidding for {self.appointment}"


class Tender(Body, kind="bid.tender"):
    """Asks a resource of the same kind for its best slot, in return for this one."""

    routes = "resource -> resource"
    waits = 2

    patient: str
    slot: Slot
    eps: int
    window: Spans
    released_only: bool

    def caption(self, dates: Dates) -> str:
        return f"best slot in return for {dates.slot(self.slot)}?"


class Tendered(Reply, kind="bid.tendered"):
    routes = "resource -> resource"
    slot: Slot | None = None
    holder: Move | None = None
    """None for a released slot."""
    days: float = 0

    def caption(self, dates: Dates) -> str:
        return dates.offer(self.slot, self.holder.patient if self.holder else None)


class Call(HolderRequest, kind="bid.call"):
    """Asks a holder to bid for having its appointment in this slot instead."""

    routes = "resource -> patient"
    slot: Slot
    eps: int

    def caption(self, dates: Dates) -> str:
        return f"bid for moving {self.appointment} to {dates.slot(self.slot)}?"


class Bid(Reply, kind="bid.bid"):
    """Worth `days`, or infinite if any of the three terms is set."""

    routes = "patient -> resource"
    days: float
    last: bool = False
    noti: bool = False
    temp: bool = False
    up_to: int = 0
    """Until it is withdrawn, the bid stands as infinite for every start after this."""

    def caption(self, dates: Dates) -> str:
        texts = {"its last treatment": self.last, "too short notice": self.noti, "it does not fit its plan": self.temp}
        terms = [text for text, infinite in texts.items() if infinite]
        return f"infinite: {listed(terms)}" if terms else f"bids {span_of_days(abs(self.days))}"

    def says_yes(self) -> bool:
        return self.refused_for() is None

    def refused_for(self) -> str | None:
        return Reason.LATER if self.last else Reason.NOTICE if self.noti else MISFIT if self.temp else None


class Withdraw(Body, kind="bid.withdraw"):
    """The holder's plan has changed, so its standing bids no longer hold."""

    routes = "patient -> resource"
    appointments: tuple[str, ...]

    def caption(self, dates: Dates) -> str:
        return f"withdraws its bids for {listed(self.appointments)}"


class Pass(Body, kind="bid.pass"):
    """Shows the next step's resource the day on which the step before would now end."""

    routes = "resource -> resource"
    waits = 4

    appointment: str
    ends_on: int
    released_only: bool

    def caption(self, dates: Dates) -> str:
        return f"can {self.appointment} gain if the step before ends on {dates.day(self.ends_on)}?"


class Verdict(Reply, kind="bid.verdict"):
    """Keep the bid, or discard it."""

    routes = "resource -> patient resource"
    keep: bool

    def caption(self, dates: Dates) -> str:
        return "keep the bid" if self.keep else "no bid to keep"

    def says_yes(self) -> bool:
        return self.keep


class Award(Body, kind="bid.award"):
    """Tells the patient of a surviving bid."""

    routes = "resource -> patient"
    appointment: str
    slot: Slot
    holder: Move | None

    def caption(self, dates: Dates) -> str:
        return f"{self.appointment} wins {dates.slot(self.slot)}"
