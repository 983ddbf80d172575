"""What agents tell the trace alone, so that it can be read and audited with no other file."""

from sooner.protocols.message import Body
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking
from sooner.schedule.hospital import Resource


class CalendarNote(Body, kind="note.calendar"):
    """A resource's whole calendar at this point. It replaces any earlier note."""

    routes = "resource -> trace"
    zone: str
    resource: Resource
    bookings: tuple[Booking, ...]


class PlansNote(Body, kind="note.plans"):
    """A patient's appointments at this point."""

    routes = "patient -> trace"
    appointments: tuple[Appointment, ...]
