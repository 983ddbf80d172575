"""How a book's rows are told from appointments that the site has already, so that loading again adds nothing twice."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields
from hashlib import blake2b

from sooner.protocols.requests import Clash, Load
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.hospital import Hospital

_NO_TERMS = ("id", "patient", "slot", "moved_from", "moves", "keep_time", "keep_resource", "attendance")
_TERMS = [f.name for f in fields(Appointment) if f.name not in _NO_TERMS]
_MADE_ID = re.compile(r"book-[0-9a-f]{14}")


def lasting_ids(unnamed: Iterable[Appointment]) -> dict[str, str]:
    """For each row's id, one that is made from what the row says. That made from its number recurs in every book."""
    seen, ids = Counter[str](), {}
    for row in unnamed:
        seen[said := f"{row.patient}\0{row.slot.resource}\0{row.slot.start}"] += 1
        ids[row.id] = "book-" + blake2b(f"{said}\0{seen[said]}".encode(), digest_size=7).hexdigest()
    return ids


def differences(row: Appointment, known: Appointment) -> list[str]:
    """The columns in which the row says something else. A blank says nothing, and the site may have moved it."""
    blank = Appointment(row.id, row.patient, row.slot)
    terms = [name for name in _TERMS if getattr(row, name) not in (getattr(blank, name), getattr(known, name))]
    if not has_moved(row, known):
        return terms
    parts = {"resource": "resources", "start": "start", "end": "end", "buffer_minutes": "buffer"}
    return [*(column for column, f in parts.items() if getattr(row.slot, f) != getattr(known.slot, f)), *terms]


def has_moved(row: Appointment, known: Appointment) -> bool:
    """Whether the book has moved it. A book that still has its first slot only lacks the site's own moves."""
    return row.slot not in (known.slot, known.first_slot)


class Reloading:
    """One patient's rows beside that patient's appointments, both standing and cancelled."""

    def __init__(
        self,
        load: Load,
        standing: Mapping[str, Appointment],
        cancelled: Mapping[str, Appointment],
        hospital: Hospital,
        now: float,
    ) -> None:
        self._unnamed, self._cancelled, self._hospital, self._now = set(load.unnamed), cancelled, hospital, now
        self._unlisted = dict(standing)
        self.known: dict[str, Appointment] = {}
        """By the row's id, the appointment that it is."""
        for row in load.appointments:
            if known := self._unlisted.pop(row.id, None) or cancelled.get(row.id):
                self.known[row.id] = known
        # A later export may list an appointment at the time to which this site has moved it.
        for row in (row for row in load.appointments if row.id in self._unnamed and row.id not in self.known):
            if same := next((a for a in self._unlisted.values() if a.slot == row.slot), None):
                self.known[row.id] = self._unlisted.pop(same.id)

    def still_booked(self, row: Appointment) -> Appointment | None:
        """The standing appointment that a cancelled row names. Each is given once."""
        id = row.id
        if id in self._unnamed:
            id = next((a.id for a in self._unlisted.values() if not has_moved(row, a)), "")
        return self._unlisted.pop(id, None)

    def clash(self, row: Appointment) -> Clash | None:
        if known := self.known.get(row.id):
            if known.id in self._cancelled:
                return Clash("cancelled", known)
            return Clash("differs", known) if differences(row, known) else None
        twins = (other for other in self._unlisted.values() if self._may_be(row, other))
        twin = min(twins, key=lambda other: abs(other.slot.start - row.slot.start), default=None)
        return Clash("unlisted", twin) if twin else None

    def _may_be(self, row: Appointment, other: Appointment) -> bool:
        if row.id not in self._unnamed or not _MADE_ID.fullmatch(other.id):
            return False
        if self._over(other) and not self._over(row):
            return False  # books drop what is past, and this is the patient's next visit
        first, second = (self._hospital.resources.get(a.slot.resource) for a in (row, other))
        same_plan = row.plan == other.plan or not (row.plan and other.plan)
        return same_plan and first is not None and second is not None and first.kind == second.kind

    def _over(self, appointment: Appointment) -> bool:
        return appointment.slot.start < self._now - DAY_SECONDS * (not appointment.slot.timed)
