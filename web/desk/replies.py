"""What the API answers, and how each answer is made from the site's own objects."""

from datetime import date
from typing import Literal, Self

from pydantic import BaseModel, Field

from sooner.formats.values.week import available_text
from sooner.protocols import office, requests
from sooner.schedule import appointment, calendar, hospital
from sooner.schedule.clock import Clock
from sooner.web.desk.times import Slot, date_of, shown, time_text


class Problem(BaseModel):
    detail: str = Field(description="What went wrong and what to do, for people.")


class Urgency(BaseModel):
    name: str
    due_days: int


class Resource(BaseModel):
    name: str
    kind: str
    department: str
    site: str
    slot_minutes: int | None = Field(description="Null where it counts patients per day.")
    urgencies: list[Urgency] = Field(description="Its policy's groups, the most urgent first. Empty with no policy.")

    @classmethod
    def of(cls, resource: hospital.Resource, among: hospital.Hospital) -> Self:
        groups = policy.groups if (policy := among.policies.get(resource.name)) else ()
        return cls(
            name=resource.name,
            kind=resource.kind,
            department=resource.department,
            site=resource.site,
            slot_minutes=resource.slot_minutes,
            urgencies=[Urgency(name=group.name, due_days=group.due_days) for group in groups],
        )


class Login(BaseModel):
    department: str | None = Field(description="Null for the operator, who sees every department.")
    timezone: str
    default_consent: appointment.Consent
    sites: list[str]
    resources: list[Resource]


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


class Patient(BaseModel):
    patient: str
    consent: appointment.Consent | None
    short_notice: bool
    available: str | None
    sites: list[str]
    appointments: list[Appointment] = Field(description="In order of time. A department sees only its own.")


class Booked(BaseModel):
    appointments: list[Appointment]
    repeated: bool = Field(description="Whether an earlier request with this id had already made the booking.")


class Choices(BaseModel):
    step: int = Field(description="The step that they are for, counted from 0.")
    slots: list[Slot] = Field(description="The best first. None is held.")
    due: date | None
    late: bool = Field(description="Whether the best falls after the due date.")


class Displaced(Booking):
    """A booking whose slot has closed. Unless rebooked or cancelled, it stands where it was."""

    fate: requests.Fate
    new: Slot | None
    past_due: list[str] = Field(description="The appointments that the rebooking delayed past their due dates.")


class Closure(BaseModel):
    displaced: list[Displaced]
    finished: bool = Field(description="False if some are still pending. The resource carries on by itself.")


class Move(BaseModel):
    appointment: str
    old: Slot | None
    new: Slot | None


class Offer(BaseModel):
    """What one patient is asked to agree to."""

    offer: str
    patient: str
    moves: list[Move]
    expires: str
    state: office.OfferState
    gains: bool = Field(description="Whether this patient finishes sooner, or only gives way.")
    waiting_for: int = Field(description="How many patients have still to answer.")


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
    )


def patient_of(record: requests.Record, clock: Clock) -> Patient:
    states = {a.id: "booking" for a in record.pending} | dict.fromkeys(record.cancelling, "cancelling")
    appointments = sorted((*record.appointments, *record.pending), key=lambda a: (a.slot.start, a.id))
    profile = record.profile
    return Patient(
        patient=profile.id,
        consent=profile.consent,
        short_notice=profile.short_notice,
        available=available_text(profile.available) if profile.available else None,
        sites=list(profile.sites),
        appointments=[appointment_of(a, clock, states.get(a.id, "booked")) for a in appointments],
    )


def displaced_of(displaced: requests.Displaced, clock: Clock) -> Displaced:
    new = _slot(displaced.new, clock)
    return Displaced.of(displaced.booking, clock, fate=displaced.fate, new=new, past_due=displaced.past_due)


def offer_of(offer: office.Offer, clock: Clock) -> Offer:
    return Offer(
        offer=offer.id,
        patient=offer.patient,
        moves=[Move(appointment=m.appointment, old=_slot(m.old, clock), new=_slot(m.new, clock)) for m in offer.moves],
        expires=time_text(offer.expires, clock),
        state=offer.state,
        gains=offer.gains,
        waiting_for=offer.waiting_for,
    )


def _slot(slot: appointment.Slot | None, clock: Clock) -> Slot | None:
    return None if slot is None else shown(slot, clock)
