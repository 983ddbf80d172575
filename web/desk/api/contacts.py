"""Patients' names and addresses, and whether each has been told of a change."""

from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sooner.agents.live.client import contacts as tasks
from sooner.agents.live.client.look_alikes import meant
from sooner.protocols.contacts import Progress, Topic
from sooner.schedule import contact as details
from sooner.schedule.clock import Clock
from sooner.web.desk.api.models import LookAlikes, Request
from sooner.web.desk.api.times import Slot, shown_if, time_text
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Contact(Request):
    """In a request, a field that is left out stays as it is, and null clears one."""

    patient: str
    name: str | None = None
    born: str | None = Field(None, description="A date.")
    email: str | None = None
    phone: str | None = None
    language: str | None = Field(None, description="Such as `en` or `pt-BR`.")


class SavedContact(Contact):
    look_alikes: LookAlikes


class Patients(Request):
    patients: list[str] = Field(max_length=1_000)


class OnePatient(Request):
    patient: str


class Notification(BaseModel):
    """An open question, or the latest change to an appointment that is still to come."""

    notification: int
    at: str
    what: Topic
    patient: str
    appointment: str
    old: Slot | None = Field(description="Where the patient last heard that it stands.")
    new: Slot | None
    offer: str | None
    state: Literal["told", "no_address", "failed", "waiting", "unsent"]
    told: dict[str, str] = Field(description="When it went by `email` or `sms`, or was told by `phone`.")
    told_by: str | None = Field(description="Who phoned.")


class Told(Request):
    notification: int
    told: bool = Field(True, description="False takes it back.")


@router.post("/contacts")
async def contacts(desk: AtDesk, body: Patients) -> list[Contact]:
    """Look up these patients' details. It changes nothing. A department is given only its own patients'."""
    known = await desk.do(tasks.contacts(desk.client, body.patients))
    return [_contact_of(patient, contact) for patient, contact in known.items()]


@router.post("/contact")
async def contact(desk: AtDesk, body: Contact) -> SavedContact:
    """Change a patient's details."""
    stated = {name: text or "" for name, text in body.model_dump(exclude={"patient"}, exclude_unset=True).items()}
    saved = _contact_of(body.patient, await desk.do(tasks.set_contact(desk.client, body.patient, **stated)))
    return SavedContact(**saved.model_dump(), look_alikes=await desk.do(meant(desk.client, body.patient)))


@router.post("/send-link", status_code=204)
async def send_link(desk: AtDesk, body: OnePatient) -> None:
    """Have the portal send this patient a new link to their page."""
    await desk.do(tasks.send_link(desk.client, body.patient))


@router.post("/revoke-links", status_code=204)
async def revoke_links(desk: AtDesk, body: OnePatient) -> None:
    """Stop every portal link that this patient has been sent, such as one that went to a wrong address."""
    await desk.do(tasks.revoke_links(desk.client, body.patient))


@router.get("/notifications")
async def notifications(
    desk: AtDesk,
    patient: Annotated[str | None, Query(max_length=1_000)] = None,
    calls_only: Annotated[bool, Query(description="Only those about which someone should phone.")] = False,
) -> list[Notification]:
    """What patients should hear of, and whether they have. The most pressing come first."""
    found = await desk.do(tasks.notifications(desk.client, patient, calls_only=calls_only))
    return [_notification_of(progress, desk.clock) for progress in found]


@router.post("/told", status_code=204)
async def told(desk: AtDesk, body: Told) -> None:
    """Record that a person has told the patient. No message is sent about it afterwards."""
    await desk.do(tasks.told_by_phone(desk.client, body.notification, body.told))


def _contact_of(patient: str, contact: details.Contact) -> Contact:
    return Contact(patient=patient, **{name: asdict(contact)[name] or None for name in details.DETAILS})


def _notification_of(progress: Progress, clock: Clock) -> Notification:
    about = progress.notification
    return Notification(
        notification=about.id,
        at=time_text(about.at, clock),
        what=about.what,
        patient=about.patient,
        appointment=about.appointment,
        old=shown_if(about.old, clock),
        new=shown_if(about.new, clock),
        offer=about.offer,
        state=progress.state,
        told={means: time_text(at, clock) for means, at in about.told.items()},
        told_by=about.told_by or None,
    )
