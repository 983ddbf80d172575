"""Changing an appointment that is booked."""

from contextlib import suppress

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sooner.agents.live.client import moving
from sooner.protocols.moving import Rescheduling
from sooner.schedule.appointment import Attendance
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.web.desk.api.models import Appointment, Caveat, MayBeAlone, Request, appointment_of, caveat_of
from sooner.web.desk.api.times import Slot, instant_or_day, shown
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class MoveWish(Request):
    appointment: str
    to: str = Field(description="A date and time, or a date for that day's free slot nearest to the present hour.")
    resource: str | None = Field(None, description="Another resource of its kind.")
    with_later_steps: bool = Field(False, description="Also move what would be out of order, or the rest of a series.")
    sooner: bool = Field(False, description="Whether an exchange may still bring it forward. Otherwise it stays.")
    short_gap: bool = Field(False, description="Whether a series may be left with less than half its usual gap.")

    def understood(self, clock: Clock) -> Rescheduling:
        at, on = instant_or_day("to", self.to, clock)
        return Rescheduling(self.appointment, at, on, self.resource, self.with_later_steps, self.sooner, self.short_gap)


class MoveRequest(MoveWish):
    request_id: str | None = Field(None, description="Your own id for this request, as for a booking.")
    alone: MayBeAlone = False


class Moved(BaseModel):
    appointments: list[Appointment] = Field(description="The one that was named, and then those that moved with it.")
    caveat: Caveat
    warnings: list[str] = Field(description="For people, such as that a gap in a series has grown shorter.")


class Cancel(Request):
    appointment: str
    with_later_steps: bool = Field(False, description="Also those that must follow it, such as the rest of a series.")
    alone: MayBeAlone = False


class Pin(Request):
    appointment: str
    pinned: bool = True


class Sooner(Request):
    appointment: str
    sooner: bool = True


class Mark(Request):
    appointment: str
    attendance: Attendance | None = Field(description="Null takes a mark back.")


@router.post("/move-choices")
async def move_choices(desk: AtDesk, body: MoveWish) -> list[Slot]:
    """Slots from `to` on that fit the appointment's plan. It moves and holds nothing."""
    slots = await desk.read(lambda client: moving.choices(client, body.understood(desk.clock), most=24))
    return [shown(slot, desk.clock) for slot in slots]


@router.post("/move")
async def move(desk: AtDesk, body: MoveRequest) -> Moved:
    """Move an appointment, earlier or later, all or nothing. A time that breaks its plan is refused with the reason."""
    _refuse_later_steps_alone(body)
    rescheduling = body.understood(desk.clock)
    moved = await desk.change(lambda client: moving.move(client, rescheduling, body.request_id), body.alone)
    appointments = [appointment_of(appointment, desk.clock) for appointment in moved]
    warnings: list[str] = []
    if moved and moved[0].series:
        with suppress(SoonerError):  # the move is made, even if the connection has just gone
            warnings += (await desk.do(moving.aftermath(desk.client, moved))).warnings
    return Moved(appointments=appointments, caveat=caveat_of(body.alone), warnings=warnings)


@router.post("/cancel", status_code=204)
async def cancel(desk: AtDesk, body: Cancel) -> None:
    """Cancel an appointment, unless it is marked done or no-show. Its slot passes on to a patient who gains."""
    _refuse_later_steps_alone(body)
    if body.with_later_steps:
        await desk.do(desk.client.cancel_from(body.appointment))
    else:
        await desk.change(lambda client: client.cancel(body.appointment), body.alone)


@router.post("/pin", status_code=204)
async def pin(desk: AtDesk, body: Pin) -> None:
    """Keep an appointment where it is, even through a closure, or let it move again."""
    await desk.do(desk.client.pin(body.appointment, body.pinned))


@router.post("/sooner", status_code=204)
async def sooner(desk: AtDesk, body: Sooner) -> None:
    """Let exchanges bring an appointment forward, or make it keep its time as if a person had chosen it."""
    await desk.do(desk.client.keep_time(body.appointment, not body.sooner))


@router.post("/mark", status_code=204)
async def mark(desk: AtDesk, body: Mark) -> None:
    """Record that the patient has arrived, is done, or did not come."""
    await desk.do(desk.client.mark(body.appointment, body.attendance))


def _refuse_later_steps_alone(body: MoveRequest | Cancel) -> None:
    if body.alone and body.with_later_steps:
        cause = "a department that works alone does not know a plan's later steps."
        raise InputError(Fault("with_later_steps", cause, "Change each appointment by itself."))
