"""Finding a patient, and all that the site knows of one."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sooner.agents.live.client.agent import Client
from sooner.agents.live.client.look_alikes import meant
from sooner.agents.tasks import Task
from sooner.formats.settings.patients import parse_sites
from sooner.formats.values.week import available_text
from sooner.protocols import requests
from sooner.schedule import appointment
from sooner.schedule.appointment import Consent
from sooner.schedule.hospital import Hospital
from sooner.web.desk.api.models import Appointment, LookAlikes, Request, appointment_of, reading, week_of
from sooner.web.desk.api.times import Slot, shown_if, time_text
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Preferences(Request):
    """A field that is left out stays as it is."""

    patient: str
    consent: Consent | None = Field(None, description="Null leaves it to the hospital's default.")
    short_notice: bool = False
    available: str | None = Field(None, description="Such as `mon-fri 09:00-15:00; sat`. Null or empty is any time.")
    sites: list[str] = Field([], description="The sites that the patient accepts, beside the one booked.")

    def changes(self, hospital: Hospital) -> dict[str, Any]:
        changes = self.model_dump(exclude={"patient"}, exclude_unset=True)
        if "available" in changes:
            changes["available"] = week_of("available", self.available)
        if "sites" in changes:
            with reading("sites"):
                changes["sites"] = parse_sites(";".join(self.sites), hospital)
        return changes


class Patient(BaseModel):
    patient: str
    consent: appointment.Consent | None
    short_notice: bool
    available: str | None
    sites: list[str]
    appointments: list[Appointment] = Field(description="In order of time. A department sees only its own.")
    look_alikes: LookAlikes = []


class Event(BaseModel):
    at: str
    what: str
    appointment: str | None
    old: Slot | None
    new: Slot | None
    by: str | None = Field(description="A login or a key's name. Null for the agents' own exchanges.")


@router.get("/patients")
async def find(
    desk: AtDesk,
    text: Annotated[
        str, Query(max_length=1_000, description="Part of a name or id, a birth date, or an appointment's id.")
    ] = "",
) -> list[str]:
    """The ids of up to 50 patients who have an appointment that this login sees."""
    return list(await desk.read(lambda client: client.find(text.strip())))


@router.get("/patient")
async def patient(desk: AtDesk, id: Annotated[str, Query(description="The patient's id.")]) -> Patient:
    """A patient's appointments and preferences. An unknown patient has no appointments."""
    return await desk.read(lambda client: _described(client, client.patient(id)))


@router.get("/history")
async def history(desk: AtDesk, patient: Annotated[str, Query(description="The patient's id.")]) -> list[Event]:
    """Who changed what, the oldest first."""
    return [
        Event(
            at=time_text(event.at, desk.clock),
            what=event.what,
            appointment=event.appointment,
            old=shown_if(event.old, desk.clock),
            new=shown_if(event.new, desk.clock),
            by=event.by or None,
        )
        for event in await desk.do(desk.client.history(patient))
    ]


@router.post("/preferences")
async def preferences(desk: AtDesk, body: Preferences) -> Patient:
    """Record what a patient has said about being moved. It holds in every department, so only the operator may."""
    return await desk.do(_described(desk.client, desk.client.set_profile(body.patient, **body.changes(desk.hospital))))


def _described(client: Client, task: Task[requests.Record]) -> Task[Patient]:
    record, clock = (yield from task), client.config.hospital.clock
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
        look_alikes=[] if appointments else (yield from meant(client, profile.id)),
    )
