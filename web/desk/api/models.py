"""The requests and replies that several subjects of the API share."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from sooner.formats.values.cells import CellError
from sooner.formats.values.week import parse_available
from sooner.runtime.site.alone import UNCHECKED
from sooner.schedule import appointment, calendar
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.spans import Week
from sooner.web.desk.api.times import Slot, date_of, shown


class Request(BaseModel):
    # Constrained text must be valid Unicode, which a JSON escape need not be.
    model_config = ConfigDict(extra="forbid", str_max_length=1_000)


MayBeAlone = Annotated[
    bool, Field(description="Do it in the department's own files, as `--alone` does. It works with the hub down.")
]
Caveat = Annotated[str | None, Field(description="For a change made alone, what could not be checked.")]
LookAlikes = Annotated[list[str], Field(description="The known ids that a new patient's id looks like.")]


class Problem(BaseModel):
    detail: str = Field(description="What went wrong and what to do, for people.")
    look_alikes: LookAlikes = []


class Booking(BaseModel):
    """All that a resource knows of an appointment."""

    appointment: str
    patient: str
    slot: Slot
    urgency: str | None
    due: date | None
    late: bool = Field(description="Whether it falls after its due date.")

    @classmethod
    def of(cls, booking: calendar.Booking, clock: Clock, **more: object) -> Self:
        return cls(
            appointment=booking.appointment,
            patient=booking.patient,
            slot=shown(booking.slot, clock),
            urgency=booking.urgency,
            due=date_of(booking.due),
            late=booking.due is not None and clock.day(booking.slot.start) > booking.due,
            **more,
        )


class Appointment(Booking):
    plan: str
    step: int | None
    days: int
    pinned: bool
    first_booked: Slot | None = Field(description="Where it was first booked, if it has moved.")
    state: Literal["booked", "booking", "cancelling"] = Field(description="The last two await a resource's answer.")
    sooner: bool = Field(description="False if a person chose its time, which then stays.")
    series: str | None = Field(description="The same for all the visits of one series.")
    attendance: appointment.Attendance | None
    link: str | None = Field(description="The link to the record system that owns it.")
    link_fixed: bool = Field(description="Whether it can be moved only in that system.")


class Move(BaseModel):
    appointment: str
    old: Slot | None
    new: Slot | None


def appointment_of(a: appointment.Appointment, clock: Clock, state: str = "booked") -> Appointment:
    return Appointment.of(
        calendar.Booking(a.id, a.patient, a.slot, a.urgency, a.due),
        clock,
        plan=a.plan,
        step=a.step,
        days=a.days,
        pinned=a.pinned,
        first_booked=shown(a.first_slot, clock) if a.first_slot != a.slot else None,
        state=state,
        sooner=not a.keep_time,
        series=a.series or None,
        attendance=a.attendance,
        link=a.link or None,
        link_fixed=a.link_fixed,
    )


def caveat_of(alone: bool) -> str | None:
    return UNCHECKED.replace("`sooner conflicts`", "the list of conflicts") if alone else None


def week_of(field: str, text: str | None) -> Week | None:
    with reading(field):
        return parse_available(text.strip()) if text and text.strip() else None


@contextmanager
def reading(field: str) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        raise InputError(Fault(field, error.cause, error.remedy)) from None
