"""What a server's resources mean to a live site.

They go through the reader of FHIR files, all together, so a server and an export of it give the same book and raise the
same doubts. That reader refuses a whole file for one fault, and a link must carry on, so what it names is set aside.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from sooner.formats.book.reading import BookFile, read_resources
from sooner.formats.fhir import elements
from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.source import FhirSource
from sooner.formats.values.cells import CellError
from sooner.links.system import books_by_day, misfit
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import FOREVER, Span, merged, without
from sooner.schedule.vacancy import Vacancy, taken_span

Resources = Mapping[str, Json]
"""By reference, such as Slot/7."""

_ENDED = ("cancelled", "canceled", "entered-in-error")


@dataclass
class Reading:
    source: FhirSource = field(default_factory=lambda: FhirSource([]))
    rows: dict[str, Appointment] = field(default_factory=dict)
    """Those that a site can hold. An Appointment's further patients have its id, a # and their own."""
    elsewhere: set[str] = field(default_factory=set)
    """The ids of those that are at no resource of the hospital file."""
    faults: dict[str, str] = field(default_factory=dict)
    """For each reference that could not be read, a clause that says why."""
    offered: dict[str, Slot] = field(default_factory=dict)
    """The Slots that can be booked, by reference."""


def read(resources: Resources, hospital: Hospital, now: float) -> Reading:
    """Raises InputError only for a fault that is no single resource's."""
    faults: dict[str, str] = {}
    while True:
        try:
            entries = [
                Entry(resource, reference) for reference, resource in resources.items() if reference not in faults
            ]
            book = read_resources(entries, hospital)
            break
        except InputError as error:
            named = {fault.place.replace(",", " ").partition(" ")[0]: fault.cause.rstrip(".") for fault in error.faults}
            if not (new := {ref: cause for ref, cause in named.items() if ref in resources and ref not in faults}):
                raise
            faults |= new
    assert book.fhir
    reading = Reading(book.fhir, faults=faults)
    reading.offered = {book.fhir.rows[index][0].reference: slot for index, slot in book.free.items()}
    for row in _rows(book, reading, hospital, now):
        if (why := misfit(row, now)) is None:
            reading.rows[row.id] = row
        elif abs(row.slot.start - now) < 60 * DAY_SECONDS:
            faults[f"Appointment/{row.id}"] = why
    return reading


def _rows(book: BookFile, reading: Reading, hospital: Hospital, now: float) -> Iterator[Appointment]:
    """What the reader holds back is fixed by the link and not pinned, so that the record system can release it."""
    unread = {ref.partition("/")[2] for ref in reading.faults if ref.startswith("Patient/")}
    # A move could clash with what the site cannot see, or take a Slot that is meant for another service.
    hidden = {a.patient for a in book.appointments if a.slot.start > now and not on_site(a.slot, hospital)}
    hidden |= {patient for patient, spans in book.ruled_out.items() if any(end > now for _, end in spans)}
    seen = set()
    for row, index in zip(book.appointments, book.indexes, strict=True):
        resource = reading.source.rows[index][0].resource
        id = f"{resource['id']}#{row.patient}" if resource["id"] in seen else resource["id"]
        seen.add(id)
        if slot := on_site(row.slot, hospital):
            fixed = row.pinned or resource["status"] != "booked" or row.patient in hidden or row.patient in unread
            yield replace(row, id=id, slot=slot, pinned=False, link="", link_fixed=fixed)
        else:
            reading.elsewhere.add(id)


def on_site(slot: Slot, hospital: Hospital) -> Slot | None:
    """With only the resources that the hospital file has, and as a whole day if that is how the first is booked."""
    if not (names := [name for name in slot.resources if name in hospital.resources]):
        return None
    if books_by_day(hospital.resources[names[0]]):
        midnight = hospital.clock.midnight(hospital.clock.day(slot.start))
        return Slot(names[0], midnight, midnight, tuple(names[1:]))
    return slot if len(names) == len(slot.resources) else replace(slot, resource=names[0], also=tuple(names[1:]))


def vacancies(reading: Reading, with_slots: set[str], hospital: Hospital) -> dict[str, Vacancy]:
    """A resource that has Slots is free in its free Slots. Any other is free in its opening hours."""
    source, places = reading.source, defaultdict[str, list[Span]](list)
    for slot in filter(None, (on_site(slot, hospital) for slot in reading.offered.values())):
        for name in slot.resources:
            places[name].append(taken_span(slot.start, slot.until))
    found = {}
    for name in source.actors.keys() & hospital.resources.keys():
        blocked = merged([*source.doubts.blocked.get(name, ()), *source.doubts.unsure.get(name, ())])
        if name in with_slots:
            found[name] = Vacancy(
                places=tuple(sorted(part for span in places[name] for part in without([span], blocked)))
            )
        else:
            found[name] = Vacancy(complete=without(((0, FOREVER),), blocked))
    return found


def holds_time(appointment: Json) -> bool:
    status = appointment.get("status")
    return status not in _ENDED and not (status in ("proposed", "waitlist") and not appointment.get("start"))


def has_died(patient: Json) -> bool:
    return patient.get("deceasedBoolean") is True or "deceasedDateTime" in patient


def slots_of(appointment: Json) -> list[str]:
    return [reference for slot in _items(appointment, "slot") if (reference := _reference(slot, "Slot"))]


def schedule_of(slot: Json) -> str:
    return _reference(slot.get("schedule"), "Schedule")


def patients_of(resource: Json) -> list[str]:
    """Those of an Appointment, or those that a Patient was merged with."""
    parts = (part for name in ("participant", "link") for part in _items(resource, name) if isinstance(part, dict))
    return [reference for part in parts if (reference := _reference(part.get("actor") or part.get("other"), "Patient"))]


def span_of(resource: Json) -> Span | None:
    try:
        return elements.span_of(resource)
    except (*elements.WRONG_SHAPE, CellError):
        return None


def updated_at(resource: Json) -> float:
    """0 if the server does not say."""
    try:
        return datetime.fromisoformat(resource["meta"]["lastUpdated"]).timestamp()
    except (*elements.WRONG_SHAPE, ValueError, OverflowError):
        return 0


def _items(resource: Json, name: str) -> list[Any]:
    return items if isinstance(items := resource.get(name), list) else []


def _reference(element: Any, kind: str) -> str:
    """As `Slot/7`, whether it was written whole or with a version. Empty if it names no such resource."""
    text = element.get("reference") if isinstance(element, dict) else None
    parts = text.partition("/_history/")[0].split("/")[-2:] if isinstance(text, str) else []
    return "/".join(parts) if len(parts) == 2 and parts[0] == kind else ""
