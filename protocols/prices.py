"""Rounds of prices, with which `best` begins on a whole book.

Nothing in them is a promise: slots change hands only on trial. The outcome is settled as ordinary deals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sooner.protocols.best import Window
from sooner.protocols.explaining import Acceptance, Asked, Occasion, Search, SlotRequest
from sooner.protocols.message import Body, Reply, name_of
from sooner.protocols.settlement import Move
from sooner.protocols.words import Dates
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.spans import FOREVER, Spans, without
from sooner.schedule.wording import counted, listed


@dataclass(frozen=True, slots=True)
class Price:
    """What each start would cost one patient, while their other appointments stay where they are on trial."""

    booking: Booking
    window: Window
    flat_until: int
    """Up to this start the plan ends with another appointment. From here on, a day later costs a day."""
    gains_until: int
    """The last start that gains enough to count. Any later one costs as much as `promise` does."""
    promise: int
    """The start at which the plan would end as first booked."""
    soonest: int
    """No later price will have a window that begins before this."""
    tangle: int | None = None
    """Shared by those of a patient's appointments that limit one another. None for one that stands alone."""
    credit: bool = False
    """An earlier start gains nothing by itself, but would if the rest of the plan followed."""
    seat: int | None = None
    """Its plan's position in the patient's `turn.wishes`. None if `flat_until` cannot show that it ends the plan."""


class Prices(Acceptance, SlotRequest, kind="best.prices"):
    """Goes to the first resource of the appointments' kind, which assigns the slots of all of that kind."""

    prices: tuple[Price, ...]

    def caption(self, dates: Dates) -> str:
        return f"what each time would cost for {listed([price.booking.appointment for price in self.prices])}"

    def accepts(self, appointment: str) -> Spans | None:
        return next((p.window.spans for p in self.prices if p.booking.appointment == appointment), None)

    def searches(self, appointment: Appointment, asked: Asked, turn: Sequence[Asked]) -> Iterator[Search]:
        for price in self.prices:
            if price.booking.appointment == appointment.id and (spans := price.window.spans):
                spans = (price.soonest, spans[0][1]), *spans[1:]
                yield Search(name_of(asked.recipient), without(spans, ((appointment.slot.start, FOREVER),)))


class Reassign(Body, kind="best.reassign"):
    """The chair asks a resource for the cheapest assignment of its slots at the present prices."""

    opens_conversation = True
    resources: tuple[str, ...]
    """Those of its kind, itself included."""
    credit: float
    """The largest share of a gain that is counted before it is real."""

    def caption(self, dates: Dates) -> str:
        return "assign your slots on trial" + (f", with up to {self.credit:.0%} on credit" if self.credit else "")


class Reassigned(Reply, kind="best.reassigned"):
    moved: int
    again: bool = True
    """False if it has no appointment that prices could move."""
    declined: bool = False
    """Its calendar does not suit prices."""

    def caption(self, dates: Dates) -> str:
        return "leaves it to the turns" if self.declined else f"{counted(self.moved, 'appointment')} moved on trial"


class AskRoom(Body, kind="best.ask-room"):
    lengths: tuple[tuple[int, int, int], ...]
    """Seconds, with the first and the last start of interest."""

    def caption(self, dates: Dates) -> str:
        return "which slots are free?"


class Room(Reply, kind="best.room"):
    starts: tuple[tuple[int, ...], ...] | None
    """For each length, a start for each patient who would still fit. None if its slots have no fixed bounds."""
    shared: bool = False
    """Some of its bookings need further resources. They have no price, yet may give way in a turn."""

    def caption(self, dates: Dates) -> str:
        return "its slots overlap" if self.starts is None else counted(sum(map(len, self.starts)), "free slot")


class Trial(Body, kind="best.trial"):
    """Tells a patient where an appointment now stands on trial. It answers once it has sent its new prices."""

    appointment: str
    slot: Slot

    def caption(self, dates: Dates) -> str:
        return f"on trial, {self.appointment} has {dates.slot(self.slot)}"


class Repriced(Reply, kind="best.repriced"):
    def caption(self, dates: Dates) -> str:
        return "its prices are up to date"


class Conclude(Occasion, kind="best.conclude"):
    opens_conversation = True

    def caption(self, dates: Dates) -> str:
        return "which moves have the prices led to?"

    def occasion(self) -> str:
        return (
            "It came of the rounds of prices: patients said what each time would cost them, and resources found the "
            "order that saves the most days in all. These moves depend on one another, so they are one deal."
        )


@dataclass(frozen=True, slots=True)
class Handover:
    """One move, with what the chair needs in order to tell which others must be in the same deal."""

    move: Move
    tangle: int | None
    displaces: str | None
    """The appointment whose slot it takes. None if the slot was free."""
    gains: bool


class Concluded(Reply, kind="best.concluded"):
    handovers: tuple[Handover, ...]
    stuck: tuple[tuple[str, int, str], ...] = ()
    """The patient, the seat and the id of each appointment that ends its plan and that no turn could bring forward."""

    def caption(self, dates: Dates) -> str:
        return counted(len(self.handovers), "move")


class AskGroups(Body, kind="best.ask-groups"):
    """In a run for independent groups, this takes the place of the rounds."""

    opens_conversation = True
    resources: tuple[str, ...]

    def caption(self, dates: Dates) -> str:
        return "which small groups would gain?"


@dataclass(frozen=True, slots=True)
class Proposal:
    gain: int
    """On a scale that all resources share."""
    uses: tuple[str, ...]
    """Names for the plans that it moves, the gainer's first, and for any free slot that it fills."""


class Groups(Reply, kind="best.groups"):
    proposals: tuple[Proposal, ...]
    room: dict[str, int]
    """How many patients each of those free slots takes."""

    def caption(self, dates: Dates) -> str:
        return counted(len(self.proposals), "possible group")


class SettleGroups(Occasion, kind="best.settle-groups"):
    opens_conversation = True
    numbers: tuple[int, ...]
    """Positions among the resource's last proposals."""

    def caption(self, dates: Dates) -> str:
        return f"settle {counted(len(self.numbers), 'group')}"

    def occasion(self) -> str:
        return "A resource put this group together, from what patients said that each time would cost them."


class GroupsSettled(Reply, kind="best.groups-settled"):
    deals: int

    def caption(self, dates: Dates) -> str:
        return counted(self.deals, "deal")
