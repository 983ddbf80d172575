"""A resource's week, day by day: who is booked, what is free and what is closed."""

from dataclasses import replace
from datetime import date

from pydantic import BaseModel, Field

from sooner.protocols.requests import CalendarPage
from sooner.schedule import appointment
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.hospital import Resource
from sooner.schedule.spans import common
from sooner.web.desk.replies import Booking
from sooner.web.desk.times import Slot, shown, time_text


class Entry(Booking):
    pinned: bool
    displaced: bool = Field(description="Whether its slot has closed and it has not been rebooked.")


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


def days_of(resource: Resource, page: CalendarPage, monday: int, now: int, clock: Clock) -> list[Day]:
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
                Entry.of(booking, clock, pinned=booking.appointment in pinned, displaced=booking in displaced)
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

    return [day_of(day) for day in range(monday, monday + 7)]
