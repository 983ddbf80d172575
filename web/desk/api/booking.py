"""Booking a plan. The site itself judges whether a request makes sense."""

from datetime import date

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sooner.protocols import requests
from sooner.schedule.clock import Clock
from sooner.web.desk.api.models import Appointment, Caveat, MayBeAlone, Request, appointment_of, caveat_of, week_of
from sooner.web.desk.api.times import Slot, date_of, instant_of, instant_or_day, meant, shown
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Step(Request):
    """One appointment to be booked."""

    resource: str = Field(description="A resource's name, a kind, several at once as in `room+DrB`, or a visit type.")
    minutes: int | None = Field(None, description="Default: the resource's slot length.")
    days: int = Field(0, description="How many days after its start a day-level treatment ends.")
    slot: Slot | None = Field(None, description="The slot that the patient chose. Default: the best on offer.")
    at: str | None = Field(None, description="A chosen date, or date and time, in place of `slot`.")
    times: int = Field(1, description="More makes a series. A chosen time is that of its first visit.")
    every_days: int = Field(7, description="The rhythm of a series. 0 is every working day.")
    any_time: bool = Field(False, description="Whether the visits of a series need not be at one hour.")

    def understood(self, clock: Clock) -> requests.Step:
        slot = meant(self.slot, clock) if self.slot else None
        at, on = (None, None) if self.at is None else instant_or_day("at", self.at, clock)
        return requests.Step(
            self.resource, self.minutes, self.days, slot, at, on, self.times, self.every_days, self.any_time
        )


class Referral(Request):
    """A plan to be booked."""

    patient: str
    steps: list[Step]
    ordered: bool = Field(False, description="Whether the steps must come in this order.")
    min_gap_days: int = Field(0, description="Fewest days between the steps of an ordered plan.")
    urgency: str | None = Field(None, description="A group of the resource's policy. Default: the least urgent.")
    earliest: str | None = Field(None, description="A date or time before which nothing is booked or moved.")
    due: date | None = Field(None, description="Default: what the urgency policy sets.")
    plan: str | None = Field(None, description="A name for the plan.")
    prefers: str | None = Field(
        None, description="Times that come first for this booking, as in `mon-fri 13:00-17:00`."
    )
    sooner: bool = Field(False, description="Whether a chosen time may still be brought forward. Otherwise it stays.")
    before: str | None = Field(None, description="An appointment. The steps join its plan, just before it.")
    after: str | None = Field(None, description="The same, just after it.")

    def understood(self, clock: Clock) -> requests.Referral:
        return requests.Referral(
            self.patient.strip(),
            tuple(step.understood(clock) for step in self.steps),
            self.ordered,
            self.urgency,
            self.min_gap_days,
            None if self.earliest is None else instant_of("earliest", self.earliest, clock),
            None if self.due is None else self.due.toordinal(),
            self.plan,
            week_of("preferred times", self.prefers),
            self.sooner,
            self.before,
            self.after,
        )


class Book(Referral):
    """A plan to be booked once, however often the request is sent."""

    request_id: str = Field(description="Your own id for this request. Send the same one when you repeat it.")
    new: bool = Field(False, description="Needed only if the patient's id is new, and looks like one that is known.")
    alone: MayBeAlone = False


class Booked(BaseModel):
    appointments: list[Appointment]
    repeated: bool = Field(description="Whether an earlier request with this id had already made the booking.")
    caveat: Caveat


class Choices(BaseModel):
    step: int = Field(description="The step that they are for, counted from 0.")
    slots: list[Slot] = Field(description="The best first. None is held.")
    due: date | None
    late: bool = Field(description="Whether the best falls after the due date.")


@router.post("/choices")
async def choices(desk: AtDesk, body: Referral) -> Choices:
    """The slots on offer for the first step that has none chosen. It books and holds nothing."""
    offered = await desk.read(lambda client: client.choices(body.understood(desk.clock), most=24))
    slots = [shown(slot, desk.clock) for slot in offered.slots]
    return Choices(step=offered.step, slots=slots, due=date_of(offered.due), late=offered.late)


@router.post("/book")
async def book(desk: AtDesk, body: Book) -> Booked:
    """Book a plan, all or nothing."""
    referral = body.understood(desk.clock)
    booked = await desk.change(lambda client: client.book(referral, body.request_id, new=body.new), body.alone)
    appointments = [appointment_of(appointment, desk.clock) for appointment in booked.appointments]
    return Booked(appointments=appointments, repeated=booked.repeated, caveat=caveat_of(body.alone))
