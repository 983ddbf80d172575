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
    """Those that the patient has not answered, and still can. Here and below, days that are past are left out."""
    answers: list[Offer]
    """Earlier questions, whose answers can still be changed."""

    def concerned_by(self, offer: Offer) -> list[Appointment]:
        """The appointments of the plan that it asks about."""
        plans = {a.plan for a in self.appointments if any(move.appointment == a.id for move in offer.moves)}
        return [appointment for appointment in self.appointments if appointment.plan in plans]


def overview_of(client: Client, patient: str) -> Task[Overview]:
    record = yield from client.patient(patient)
    asked = yield from offers.offers(client, True, patient)
    news = [each.notification for each in (yield from contacts.notifications(client, patient))]
    hospital, clock = client.config.hospital, client.config.hospital.clock
    today = clock.day(int(client.now))
    coming = {a.id: a for a in record.appointments if a.end_day(a.slot, clock) >= today}
    consent = record.profile.consent or hospital.consent
    latest = [
        replace(offer, days=_from(today, offer.days), ticked=_from(today, offer.ticked))
        for offer in asked
        if offer.latest and offer.patient == patient
    ]
    # Ticked days count only for a patient who must be asked.
    days_count = consent == "ask" and bool(coming)
    current = [o for o in latest if consent != "never" and (o.state in ("open", "accepted") or (o.days and days_count))]
    return Overview(
        profile=record.profile,
        consent=consent,
        appointments=sorted(coming.values(), key=lambda appointment: appointment.slot.start),
        moved_from={n.appointment: n.old for n in news if n.what in ("moved", "rebooked") and n.old and n.old != n.new},
        cancelled=[n for n in news if n.what == "cancelled" and n.appointment not in coming],
        questions=[offer for offer in current if _is_unanswered(offer)],
        answers=[offer for offer in current if not _is_unanswered(offer)],
    )


def _is_unanswered(offer: Offer) -> bool:
    """Someone who follows a link late can still tick days, though the move that raised the question has gone."""
    return offer.state == "open" or (offer.state in ("expired", "unavailable") and not offer.ticked)


def _from(today: int, days: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(day for day in days if day >= today)
