"""Closing a resource, and what became of those who were booked there."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sooner.agents.live.client import closing
from sooner.agents.live.limits import LONGEST_SECONDS
from sooner.protocols import requests
from sooner.schedule.clock import Clock
from sooner.schedule.spans import FOREVER
from sooner.web.desk.api.models import Booking, Request
from sooner.web.desk.api.times import Slot, period_of, shown_if
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Period(Request):
    resource: str
    start: str = Field(description="A date, or a date and time.")
    end: str = Field(description="A date, which is included, or a date and time.")


class Closing(Period):
    same_resource: bool = Field(False, description="The patients wait for it, and no other of its kind stands in.")


class Displaced(Booking):
    """A booking whose slot has closed. Unless rebooked or cancelled, it stands where it was."""

    fate: requests.Fate
    new: Slot | None
    past_due: list[str] = Field(description="The appointments that the rebooking delayed past their due dates.")
    later_steps: int = Field(description="How many later steps of its plan or series moved with it.")


class Closure(BaseModel):
    displaced: list[Displaced]
    finished: bool = Field(description="False if some are still pending. The resource carries on by itself.")


@router.get("/bookings")
async def bookings(desk: AtDesk, period: Annotated[Period, Query()]) -> list[Booking]:
    """One resource's bookings that overlap a period: those that closing it would displace."""
    clock = desk.clock
    first, stop = period_of(period.start, period.end, clock)
    page = await desk.do(desk.client.calendar(period.resource, first - LONGEST_SECONDS, stop))
    ends = (b.slot.end if b.slot.timed else clock.midnight(clock.day(b.slot.start) + 1) for b in page.bookings)
    return [Booking.of(b, clock) for b, end in zip(page.bookings, ends, strict=True) if end > first]


@router.get("/closure-preview")
async def closure_preview(desk: AtDesk, period: Annotated[Closing, Query()]) -> list[Displaced]:
    """Where each would go if the resource were closed now. It changes and holds nothing."""
    span = period_of(period.start, period.end, desk.clock)
    found = await desk.do(closing.preview(desk.client, period.resource, *span, period.same_resource))
    return [displaced_of(displaced, desk.clock) for displaced in found]


@router.post("/close")
async def close(desk: AtDesk, body: Closing) -> Closure:
    """Close a resource for a period, and rebook those who were booked in it."""
    period = period_of(body.start, body.end, desk.clock)
    closure = await desk.do(
        desk.client.close(body.resource, *period, wait_seconds=10, same_resource=body.same_resource)
    )
    displaced = [displaced_of(displaced, desk.clock) for displaced in closure.displaced]
    return Closure(displaced=displaced, finished=closure.finished)


@router.post("/reopen", status_code=204)
async def reopen(desk: AtDesk, body: Period) -> None:
    """Undo a closure, or part of one. Those who were rebooked stay so, unless an exchange brings them forward."""
    await desk.do(desk.client.reopen(body.resource, *period_of(body.start, body.end, desk.clock)))


@router.get("/displaced")
async def displaced(desk: AtDesk) -> list[Displaced]:
    """Bookings from today on whose slot has closed, and what became of each. A resource that is down is left out."""
    today = desk.clock.midnight(desk.today)
    pages = await desk.glance(desk.resources, today, FOREVER)
    found = sorted((d for page in pages if page for d in page.displaced), key=lambda d: d.booking.slot.start)
    return [displaced_of(displaced, desk.clock) for displaced in found]


def displaced_of(displaced: requests.Displaced, clock: Clock) -> Displaced:
    new = shown_if(displaced.new, clock)
    return Displaced.of(
        displaced.booking,
        clock,
        fate=displaced.fate,
        new=new,
        past_due=displaced.past_due,
        later_steps=displaced.followers,
    )
