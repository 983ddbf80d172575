"""A small simulated site, with times written as `at(day, hour)` from a Monday."""

from dataclasses import replace
from datetime import date
from functools import partial

from sooner.agents.live.client import offers
from sooner.harness.live.site import SimulatedSite
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Exchange, Hospital, Resource

CLOCK = Clock("Europe/Amsterdam")
MONDAY = date(2027, 3, 1).toordinal()
MORNING = (((9 * 60, 10 * 60),),) * 7
RESOURCES = (
    Resource("CT1", "CT", "radiology", slot_minutes=60, hours=MORNING),
    Resource("MRI", "MRI", "radiology", slot_minutes=60, hours=(((11 * 60, 12 * 60),),) * 7),
    Resource("ECG", "ECG", "cardiology", slot_minutes=60, hours=(((14 * 60, 15 * 60),),) * 7),
)
HOURS = {"CT1": 9, "CT2": 9, "MRI": 11, "ECG": 14}
CT2 = replace(RESOURCES[0], name="CT2")


def at(day, hour=0):
    return CLOCK.at(MONDAY + day, hour * 60)


def slot(resource, day):
    """Each resource has one slot a day."""
    return Slot(resource, at(day, HOURS[resource]), at(day, HOURS[resource] + 1))


def hospital(*extra, protocol="best", order=None, min_gain_days=None, max_questions=2, **settings):
    resources = {resource.name: resource for resource in (*RESOURCES, *extra)}
    settings = {"notice_days": 0, "consent": "auto", **settings}
    exchange = Exchange(protocol, order, min_gain_days=min_gain_days, max_questions=max_questions)
    return Hospital(CLOCK, resources, exchange=exchange, **settings)


class Site(SimulatedSite):
    def __init__(self, *extra, **settings):
        super().__init__(hospital(*extra, **settings), at(0, 7), serialise=True)
        self.run(1)

    def __call__(self, request, *arguments, desk=None, **options):
        """Make a client's request, and let what it sets off run its course."""
        client = self.client(desk) if desk else self.operator
        task = (
            partial(getattr(offers, request), client) if request in ("offers", "answer") else getattr(client, request)
        )
        result = self.do(task(*arguments, **options), client)
        self.run(5)
        return result

    def book(self, patient, *resources, request_id=None, desk=None, **options):
        steps = tuple(r if isinstance(r, Step) else Step(r) for r in resources)
        booked = self("book", Referral(patient, steps, **options), request_id, desk=desk)
        return [appointment.id for appointment in booked.appointments]

    def days(self, patient):
        """(resource, day) of each appointment, as the patient's agent has stored it."""
        slots = sorted(
            (a.slot for a in self.rows(f"patient:{patient}", "appointments").values()), key=lambda s: s.start
        )
        return [(s.resource, CLOCK.day(s.start) - MONDAY) for s in slots]

    def tick(self, offer, *days):
        """Answer with these days. With none, decline."""
        answered = self.do(offers.answer(self.operator, offer.id, True, [MONDAY + day for day in days]))
        self.run(5)
        return answered

    def intercept(self, kind, action):
        """Act once, as the first message of this kind is sent."""

        def watch(message):
            if message.body.kind == kind:
                self.on_message = None
                action(message)

        self.on_message = watch


def row(id, patient, resource, day, **terms):
    return Appointment(id, patient, slot(resource, day), **terms)
