"""The server's resources as last read, and the news that their changes make.

It is kept in memory only. A link that starts reads the whole book again, and the office ignores what it has already.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sooner.formats.fhir.containers import Json
from sooner.links.fhir import reading
from sooner.links.fhir.reading import Reading, has_died, holds_time, schedule_of, slots_of, updated_at
from sooner.links.system import News
from sooner.protocols.links import Change
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.hospital import Hospital
from sooner.schedule.vacancy import Vacancy
from sooner.schedule.wording import quoted

_MOST_FLAGS = 100


class Book:
    def __init__(self, hospital: Hospital, news: News) -> None:
        self.hospital, self._news = hospital, news
        self.resources: dict[str, Json] = {}
        """By reference."""
        self.reading = Reading()
        """As of the latest `publish`."""
        self.stated: dict[str, Appointment] = {}
        """What the site has, or is about to hear."""
        self._users: dict[str, set[str]] = defaultdict(set)
        """For each Slot, the Appointments that name it, cancelled or not."""
        self._faults: dict[str, str] = {}
        self._vacancies: dict[str, Vacancy] = {}
        self._with_slots: set[str] = set()
        self._deleted: set[str] = set()
        self._stale = False
        self._one_at_a_time = asyncio.Lock()

    def put(self, resource: Json) -> None:
        reference = f"{resource['resourceType']}/{resource['id']}"
        if self.resources.get(reference) != resource:
            self._remove(reference)
            self.resources[reference] = resource
            self._deleted.discard(reference)
            for slot in slots_of(resource):
                self._users[slot].add(reference)

    def delete(self, reference: str) -> None:
        """An Appointment only on the server's word that it is gone."""
        self._remove(reference)
        self.resources.pop(reference, None)
        self._deleted.add(reference)

    def references(self, kind: str) -> list[str]:
        return [reference for reference in self.resources if reference.startswith(f"{kind}/")]

    def holders(self, slot: str) -> set[str]:
        return {reference for reference in self._users.get(slot, ()) if holds_time(self.resources[reference])}

    def is_free(self, slot: str) -> bool:
        return (self.resources[slot].get("status") == "free" and not self.holders(slot)) or self._left_busy(slot)

    def wanted_patients(self, now: float) -> list[str]:
        """Those with an appointment to come, and those that they were merged with."""
        resources = (self.resources[reference] for reference in self.references("Appointment"))
        coming = (
            one for one in resources if holds_time(one) and (reading.span_of(one) or (now,))[0] > now - DAY_SECONDS
        )
        sources = (*coming, *(self.resources[reference] for reference in self.references("Patient")))
        return list(dict.fromkeys(patient for resource in sources for patient in reading.patients_of(resource)))

    def restate(self, bookings: Sequence[Booking]) -> None:
        # No reading gives a row a link, so each of these differs from its row, and is stated again.
        self.stated = {b.appointment: Appointment(b.appointment, b.patient, b.slot, link="site") for b in bookings}
        self._vacancies, self._stale = {}, True

    async def publish(self) -> None:
        """Put into the news whatever differs from what the site has."""
        async with self._one_at_a_time:
            if not self._stale:
                return
            freed = {slot: {**self.resources[slot], "status": "free"} for slot in self._users if self._left_busy(slot)}
            resources, self._stale = self.resources | freed, False
            try:
                self.reading = await asyncio.to_thread(reading.read, resources, self.hospital, time.time())
            except BaseException:
                self._stale = True
                raise
            self._state_rows(resources)
            self._state_patients(resources)
            self._state_vacancies(resources)

    def _remove(self, reference: str) -> None:
        self._stale = True
        for slot in slots_of(self.resources.get(reference, {})):
            self._users[slot].discard(reference)

    def _left_busy(self, reference: str) -> bool:
        """Many servers leave a Slot busy when its Appointment is cancelled."""
        slot = self.resources.get(reference, {})
        if slot.get("status") != "busy" or self.holders(reference):
            return False
        return any(updated_at(self.resources[user]) >= updated_at(slot) for user in self._users.get(reference, ()))

    def _state_rows(self, resources: reading.Resources) -> None:
        rows, faults = self.reading.rows, dict(self.reading.faults)
        for id in [id for id in self.stated if id not in rows]:
            own = id.partition("#")[0]
            resource = resources.get(reference := f"Appointment/{own}")
            ended = resource is not None and (not holds_time(resource) or own in rows or own in self.reading.elsewhere)
            if ended or reference in self._deleted:
                del self.stated[id]
                self._news.change(Change(id, None))
            elif resource is not None and self.stated[id].slot.start > time.time() - DAY_SECONDS:
                faults.setdefault(reference, "it has no time, patient or resource that a site can hold")
                self._state(replace(self.stated[id], link="", link_fixed=True))
        for row in rows.values():
            self._state(row)
        self._flag(dict(sorted(faults.items())[:_MOST_FLAGS]))

    def _state(self, row: Appointment) -> None:
        if self.stated.get(row.id) != row:
            self.stated[row.id] = row
            self._news.change(Change(row.id, row))

    def _flag(self, faults: dict[str, str]) -> None:
        for reference in self._faults.keys() - faults.keys():
            self._news.flag(f"unread {reference}", None)
        for reference, fault in faults.items() - self._faults.items():
            kind, _, id = reference.partition("/")
            text = f"{kind} {quoted(id)} cannot be taken from the record system: {fault}. Correct it there."
            self._news.flag(f"unread {reference}", text, id if kind == "Appointment" else None)
        self._faults = faults

    def _state_patients(self, resources: reading.Resources) -> None:
        for old, new in self.reading.source.merged_patients.items():
            self._news.merge(old, new)
        details = self.reading.source.details
        for patient in {row.patient for row in self.reading.rows.values()} & details.keys():
            dead = has_died(resources.get(f"Patient/{patient}", {}))
            self._news.describe(patient, {"email": "", "phone": ""} if dead else details[patient])

    def _state_vacancies(self, resources: reading.Resources) -> None:
        slots = (
            one for one in resources.values() if one["resourceType"] == "Slot" and one.get("status") in ("free", "busy")
        )
        for schedule in set(map(schedule_of, slots)):
            self._with_slots.update(self.reading.source.schedules.get(schedule, ()))
        for name, vacancy in reading.vacancies(self.reading, self._with_slots, self.hospital).items():
            # The office also works a vacancy out from the changes, and the server's own word must come last.
            if vacancy != self._vacancies.get(name) or self._news.changes:
                self._vacancies[name] = self._news.vacancies[name] = vacancy
                self._news.arrived.set()
