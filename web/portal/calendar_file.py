"""A patient's appointments as an .ics file for their own calendar.

Unlike an export it holds no ids, plans or urgency, and its titles say nothing clinical, since calendars get shared.
"""

import uuid
from datetime import UTC, date, datetime

from icalendar import Calendar, Event

from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.hospital import Hospital
from sooner.web.portal.overview import Overview

_EPOCH = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def place_of(slot: Slot, hospital: Hospital) -> str:
    resource = hospital.resources.get(slot.resource)
    around = (resource.department, resource.site) if resource else ()
    return ", ".join(dict.fromkeys(filter(None, (*slot.resources, *around))))


def calendar_of(overview: Overview, hospital: Hospital, title: str, now: float) -> bytes:
    calendar = Calendar()
    calendar.add("version", "2.0")
    calendar.add("prodid", "-//sooner//portal//EN")
    cancelled = [Appointment(each.appointment, each.patient, each.old) for each in overview.cancelled if each.old]
    for status, appointments in ("CONFIRMED", overview.appointments), ("CANCELLED", cancelled):
        for appointment in appointments:
            event = _event(appointment, hospital, now)
            event.add("summary", title)
            event.add("status", status)
            calendar.add_component(event)
    data: bytes = calendar.to_ical()
    return data


def _event(appointment: Appointment, hospital: Hospital, now: float) -> Event:
    slot, clock, event = appointment.slot, hospital.clock, Event()
    event.add("uid", f"{uuid.uuid5(uuid.NAMESPACE_URL, ascii((appointment.patient, appointment.id)))}@sooner.invalid")
    event.add("dtstamp", datetime.fromtimestamp(int(now), UTC))
    # A calendar takes a change only with a higher number, and the time rises even across a restore.
    event.add("sequence", max(int(now - _EPOCH), 0) + appointment.moves)
    if slot.timed:
        event.add("dtstart", datetime.fromtimestamp(slot.start, UTC))
        event.add("dtend", datetime.fromtimestamp(slot.end, UTC))
    else:
        event.add("dtstart", date.fromordinal(clock.day(slot.start)))
        event.add("dtend", date.fromordinal(appointment.end_day(slot, clock) + 1))
    event.add("location", place_of(slot, hospital))
    event.add("class", "PRIVATE")
    return event
