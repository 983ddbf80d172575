"""What stands in for an appointment when only its slot is known, as after a restore."""

from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking


def bare_appointment(booking: Booking) -> Appointment:
    """Without its steps and dates nobody can tell whether a move would do harm, so it is pinned."""
    id = booking.appointment
    return Appointment(id, booking.patient, booking.slot, id, pinned=True, due=booking.due, urgency=booking.urgency)
