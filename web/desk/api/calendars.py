"""Resources' calendars, by the week or the day: who is booked, what is free and what is closed.

A resource sends its bookings and closures. The free slots are worked out here, by the same `Calendar` that it uses.
"""

from dataclasses import replace
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sooner.protocols.requests import CalendarPage
from sooner.schedule import appointment
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import DAY_SECONDS, Clock, weekday
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Resource
from sooner.schedule.spans import common
from sooner.schedule.wording import quoted
from sooner.web.desk.api.models import Booking
from sooner.web.desk.api.times import Slot, instant_of, shown, time_text
from sooner.web.desk.desks import AtDesk, Desk

router = APIRouter()

Department = Annotated[str | None, Query(description="Default: all that this login sees.")]


class Entry(Booking):
    pinned: bool
    displaced: bool = Field(description="Whether its slot has closed and it has not been rebooked.")
    attendance: appointment.Attendance | None


class Free(BaseModel):
    slot: Slot
    places: int


class Closed(BaseModel):
    """The part of a closure that falls on one day."""

    start: str
    end: str


class Day(BaseModel):
    date: date
    day_off: bool = Field(description="Whether the hospital file closes it on a day that it would be open.")
    bookings: list[Entry]
    free: list[Free] = Field(description="From now on. An urgency policy may hold some for more urgent patients.")
    closures: list[Closed]


class ResourceWeek(BaseModel):
    resource: str
    days: list[Day] | None = Field(description="Null if the resource did not answer.")


class Week(BaseModel):
    monday: date
    today: date
    resources: list[ResourceWeek]


class ResourceDay(BaseModel):
    resource: str
    day: Day | None = Field(description="Null if the resource did not answer.")


class DayList(BaseModel):
    date: date
    resources: list[ResourceDay]


@router.get("/week")
async def week(
    desk: AtDesk,
    day: Annotated[str | None, Query(description="Any date in the week. Default: today.")] = None,
    department: Department = None,
) -> Week:
    """Bookings, free slots and closures, from Monday to Sunday."""
    asked = _day_of(day, desk)
    monday = asked - weekday(asked)
    found = await _calendars(desk, department, range(monday, monday + 7))
    resources = [ResourceWeek(resource=name, days=days) for name, days in found.items()]
    return Week(monday=date.fromordinal(monday), today=date.fromordinal(desk.today), resources=resources)


@router.get("/day")
async def day(
    desk: AtDesk, day: Annotated[str | None, Query(description="Default: today.")] = None, department: Department = None
) -> DayList:
    """The same for one day."""
    asked = _day_of(day, desk)
    found = await _calendars(desk, department, range(asked, asked + 1))
    resources = [ResourceDay(resource=name, day=days[0] if days else None) for name, days in found.items()]
    return DayList(date=date.fromordinal(asked), resources=resources)


def _day_of(text: str | None, desk: Desk) -> int:
    return desk.today if text is None else desk.clock.day(instant_of("day", text, desk.clock))


async def _calendars(desk: Desk, department: str | None, days: range) -> dict[str, list[Day] | None]:
    chosen = [resource for resource in desk.resources if department in (None, resource.department)]
    if department is not None and not chosen:
        known = ", ".join(dict.fromkeys(resource.department for resource in desk.resources))
        raise InputError(Fault("department", f"this login sees no {quoted(department)}.", f"Use one of: {known}."))
    # A night shift's bookings take up slots on either side of these days.
    span = desk.clock.midnight(days.start) - DAY_SECONDS, desk.clock.midnight(days.stop) + DAY_SECONDS
    pages = await desk.glance(chosen, *span)
    return {
        resource.name: _days_of(resource, page, days, desk.now, desk.clock) if page else None
        for resource, page in zip(chosen, pages, strict=True)
    }


def _days_of(resource: Resource, page: CalendarPage, days: range, now: int, clock: Clock) -> list[Day]:
    calendar = Calendar(replace(resource, closures=page.closures), clock, page.bookings)
    seconds = (resource.slot_minutes or 0) * 60
    soonest = now if seconds else clock.midnight(clock.day(now))
    pinned, displaced = set(page.pinned), {d.booking for d in page.displaced if d.new is None}

    def day_of(day: int) -> Day:
        first, stop = clock.midnight(day), clock.midnight(day + 1)
        free = calendar.free(seconds, max(first, soonest), stop - 1) if stop > soonest else ()
        return Day(
            date=date.fromordinal(day),
            day_off=day in resource.closed and bool(resource.hours[weekday(day)]),
            bookings=[
                Entry.of(
                    booking,
                    clock,
                    pinned=booking.appointment in pinned,
                    displaced=booking in displaced,
                    attendance=page.attendance.get(booking.appointment),
                )
                for booking in calendar.between(first, stop - 1)
            ],
            free=[
                Free(
                    slot=shown(appointment.Slot(resource.name, start, start + seconds), clock),
                    places=calendar.room(start, start + seconds),
                )
                for start in free
            ],
            closures=[
                Closed(start=time_text(start, clock), end=time_text(end, clock))
                for start, end in common(((first, stop),), page.closures)
            ],
        )

    return [day_of(day) for day in days]
