"""MPAEX: Algorithm 2 of Vermeulen, Bohte, Somefun and La Poutré (2007)."""

from collections.abc import Iterator, Sequence

from sooner.protocols.explaining import Asked, HolderRequest, Search, SlotRequest
from sooner.protocols.message import Reply, name_of
from sooner.protocols.words import Dates, yes_or_no
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans


class AskProspect(SlotRequest, kind="mpaex.ask"):
    """Asks for the earliest slot in the window that has not been tried."""

    routes = "patient -> resource"
    appointment: str
    slot: Slot
    window: Spans
    after: tuple[int, str] | None = None
    """The start and the holder's appointment that were tried last."""

    def caption(self, dates: Dates) -> str:
        return f"next slot for {self.appointment} {dates.window(self.window, self.slot.timed)}?"

    def searches(self, appointment: Appointment, asked: Asked, turn: Sequence[Asked]) -> Iterator[Search]:
        if self.appointment == appointment.id:
            yield Search(name_of(asked.recipient), self.window)

    @classmethod
    def remarks(cls, turn: Sequence[Asked], obstacle: Reason | None) -> Iterator[str]:
        if obstacle in (Reason.ORDER, Reason.BOOKED_GAP, Reason.LONG_GAP, Reason.SERIES):
            yield "MPAEX moves only the last appointment of a plan. With --protocol best, earlier steps move too."


class Prospect(Reply, kind="mpaex.prospect"):
    routes = "resource -> patient"
    slot: Slot | None = None
    """None when there are no more."""
    holder: Booking | None = None
    """None when the slot is free."""

    def caption(self, dates: Dates) -> str:
        return dates.offer(self.slot, self.holder.patient if self.holder else None)


class Propose(HolderRequest, kind="mpaex.propose"):
    """Would the holder have its appointment in this slot instead?"""

    routes = "patient -> patient"
    slot: Slot

    def caption(self, dates: Dates) -> str:
        return f"would {self.appointment} take {dates.slot(self.slot)}?"


class Answer(Reply, kind="mpaex.answer"):
    routes = "patient -> patient"
    accepted: bool
    reason: Reason | None = None

    def caption(self, dates: Dates) -> str:
        return yes_or_no(self.accepted, self.reason)
