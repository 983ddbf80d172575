"""A book as FHIR R4: a collection Bundle, or NDJSON."""

import json
import re
import uuid
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from functools import lru_cache
from pathlib import Path
from typing import Any

from sooner.formats.book.output import terms_of
from sooner.formats.book.reading import BookFile
from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.reading import EXTENSIONS, SYSTEM, FhirSource
from sooner.formats.tables.output import replacing
from sooner.formats.values.dates import iso_text
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import DAY_SECONDS, Clock
from sooner.schedule.hospital import Hospital

_FHIR_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")


def write_fhir(path: Path, appointments: Sequence[Appointment], hospital: Hospital, source: BookFile | None) -> None:
    if source and source.fhir:
        entries = _revised(appointments, source, source.fhir)
    else:
        entries = (Entry(_appointment(appointment, hospital.clock), "") for appointment in appointments)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        if path.suffix.lower() == ".ndjson":
            file.writelines(json.dumps(entry.resource, ensure_ascii=False) + "\n" for entry in entries)
            return
        # One entry a line, as they come, so that a large book is never in memory twice. FHIR allows no empty list.
        file.write('{"resourceType": "Bundle", "type": "collection"')
        count = 0
        for count, entry in enumerate(entries, 1):
            url = entry.url or _url(entry.reference or str(count))
            file.write(",\n" if count > 1 else ', "entry": [\n')
            file.write(json.dumps({"fullUrl": url, "resource": entry.resource}, ensure_ascii=False))
        file.write("\n]}\n" if count else "}\n")


def _url(reference: str) -> str:
    """All under one base, so that a reference such as Slot/7 resolves within the Bundle."""
    return f"{SYSTEM}/{reference}" if "/" in reference else uuid.uuid5(uuid.NAMESPACE_URL, f"{SYSTEM}/{reference}").urn


def _appointment(a: Appointment, clock: Clock) -> Json:
    resource: Json = {"resourceType": "Appointment", "id": _id(a.id)}
    if terms := terms_of(a, clock):
        resource["extension"] = [_extension(name, value) for name, value in terms.items()]
    resource |= {"identifier": [{"system": f"{SYSTEM}/appointment", "value": a.id}], "status": "booked"}
    resource |= _times(a, clock)
    if a.slot.timed and a.slot.seconds % 60 == 0:
        resource["minutesDuration"] = a.slot.seconds // 60
    actors = (_actor("Patient", "patient", a.patient), _actor("Location", "resource", a.slot.resource))
    return resource | {"participant": [{"actor": actor, "status": "accepted"} for actor in actors]}


def _id(text: str) -> str:
    return text if _FHIR_ID.fullmatch(text) else str(uuid.uuid5(uuid.NAMESPACE_URL, f"{SYSTEM}/appointment/{text}"))


def _actor(kind: str, system: str, name: str) -> Json:
    reference = {"reference": f"{kind}/{name}"} if _FHIR_ID.fullmatch(name) else {}
    return reference | {"type": kind, "identifier": {"system": f"{SYSTEM}/{system}", "value": name}, "display": name}


def _extension(name: str, value: Any) -> Json:
    kind = "Boolean" if isinstance(value, bool) else "Integer" if isinstance(value, int) else "String"
    return {"url": EXTENSIONS + name, f"value{'DateTime' if name in ('referred', 'earliest', 'due') else kind}": value}


def _times(a: Appointment, clock: Clock) -> Json:
    return {"start": _instant(a.slot.start, clock), "end": _instant(a.end(a.slot, clock), clock)}


@lru_cache(maxsize=1 << 16)
def _instant(instant: int, clock: Clock) -> str:
    when = clock.local(instant)
    offset = when.utcoffset()
    return iso_text(when if offset and not offset.seconds % 60 else when.astimezone(UTC))


def _revised(appointments: Sequence[Appointment], source: BookFile, fhir: FhirSource) -> Iterator[Entry]:
    """Every resource that was read, with new times for moved Appointments and a new status for their Slots."""
    by_id = {appointment.id: appointment for appointment in appointments}
    moved = [
        (fhir.rows[index][0], old, by_id[old.id])
        for index, old in zip(source.indexes, source.appointments, strict=True)
        if by_id[old.id].slot != old.slot
    ]
    changed: dict[int, Json] = {}
    # What each slot is made of. Vacated ones come last, and are taken first.
    parts: dict[Slot, list[list[Entry]]] = defaultdict(list)
    for index, slot in source.free.items():
        parts[slot].append(fhir.rows[index])
    leaving = {id(entry) for entry, _, _ in moved}
    stay = (fhir.rows[index][0] for index in source.indexes if id(fhir.rows[index][0]) not in leaving)
    still_held = {id(slot) for entry in stay for slot in _slots(entry, fhir)}
    for entry, old, _ in moved:
        parts[old.slot].append(slots := _slots(entry, fhir))
        changed |= {id(slot): slot.resource | {"status": "free"} for slot in slots if id(slot) not in still_held}
    offered = sorted(parts)
    for entry, old, new in moved:
        slots = parts[new.slot].pop() if parts[new.slot] else _free_within(new.slot, offered, parts)
        changed |= {id(slot): slot.resource | {"status": "busy"} for slot in slots}
        changed[id(entry)] = _moved(entry.resource, old, new, slots, source.hospital.clock, fhir)
    for entry in fhir.entries:
        if resource := changed.get(id(entry)):
            # The narrative is for people, and would still tell the old time.
            kept = resource if resource == entry.resource else {k: v for k, v in resource.items() if k != "text"}
            yield Entry(kept, entry.place, entry.url)
        else:
            yield entry


def _slots(appointment: Entry, fhir: FhirSource) -> list[Entry]:
    return [slot for reference in appointment.resource.get("slot", ()) if (slot := fhir.resolve(reference))]


def _free_within(slot: Slot, offered: list[Slot], parts: dict[Slot, list[list[Entry]]]) -> list[Entry]:
    """The free Slots under an appointment that opening hours placed, which need not line up with them."""
    first = bisect_left(offered, Slot(slot.resource, slot.start - DAY_SECONDS, 0))
    near = offered[first : bisect_left(offered, Slot(slot.resource, slot.end, 0))]
    return [entry for free in near if slot.start < free.end and parts[free] for entry in parts[free][-1]]


def _moved(
    resource: Json, old: Appointment, new: Appointment, slots: list[Entry], clock: Clock, fhir: FhirSource
) -> Json:
    others = [e for e in resource.get("extension", ()) if e["url"] != EXTENSIONS + "moves"]
    revised = resource | _times(new, clock) | {"extension": [*others, _extension("moves", new.moves)]}
    revised["slot"] = [{"reference": slot.url if slot.url.startswith("urn:") else slot.reference} for slot in slots]
    if not slots:
        del revised["slot"]
    if new.slot.resource != old.slot.resource:
        actors = fhir.actors.get(new.slot.resource) or [_actor("Location", "resource", new.slot.resource)]
        gone = _keys(fhir.actors.get(old.slot.resource, ()), fhir)
        staying = [p for p in resource["participant"] if not _keys([p.get("actor", {})], fhir) & gone]
        revised["participant"] = staying + [{"actor": actor, "status": "accepted"} for actor in actors]
    return revised


def _keys(references: Iterable[Json], fhir: FhirSource) -> set[str]:
    return {fhir.actor(reference).key for reference in references}
