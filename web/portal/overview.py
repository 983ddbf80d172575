"""All that one patient's page shows, gathered from the patient's agent and the office."""

from dataclasses import dataclass, replace

from sooner.agents.live.client import contacts, offers
from sooner.agents.live.client.agent import Client
from sooner.agents.tasks import Task
from sooner.protocols.contacts import Notification
from sooner.protocols.offers import Offer
from sooner.schedule.appointment import Appointment, Consent, Patient, Slot


@dataclass(frozen=True, slots=True)
class Overview:
    profile: Patient
    consent: Consent
    appointments: list[Appointment]
    """Those that are not yet over, the next first."""
    moved_from: dict[str, Slot]
    """By appointment: where it stood before its latest move."""
    cancelled: list[Notification]
    questions: list[Offer]
    """Those that wait for an answer. Here and below, days that are past are left out."""
    answers: list[Offer]
    """Earlier questions, whose answers can still be changed."""


def overview_of(client: Client, patient: str) -> Task[Overview]:
    record = yield from client.patient(patient)
    asked = yield from offers.offers(client, True, patient)
    news = [each.notification for each in (yield from contacts.notifications(client, patient))]
    hospital, clock = client.config.hospital, client.config.hospital.clock
    today = clock.day(int(client.now))
    coming = {a.id: a for a in record.appointments if a.end_day(a.slot, clock) >= today}
    current = [
        replace(offer, days=_from(today, offer.days), ticked=_from(today, offer.ticked))
        for offer in asked
        if offer.latest and offer.patient == patient
    ]
    consent = record.profile.consent or hospital.consent
    return Overview(
        profile=record.profile,
        consent=consent,
        appointments=sorted(coming.values(), key=lambda appointment: appointment.slot.start),
        moved_from={n.appointment: n.old for n in news if n.what in ("moved", "rebooked") and n.old and n.old != n.new},
        cancelled=[n for n in news if n.what == "cancelled" and n.appointment not in coming],
        questions=[offer for offer in current if offer.state == "open" and consent != "never"],
        answers=[
            offer
            for offer in current
            if consent == "ask" and offer.state != "open" and coming and (offer.days or offer.state == "accepted")
        ],
    )


def _from(today: int, days: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(day for day in days if day >= today)
