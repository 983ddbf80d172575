"""A book as FHIR R4: a collection Bundle, or NDJSON."""

import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from functools import lru_cache
from pathlib import Path
from typing import Any

from sooner.formats.fhir.containers import Entry, Json, json_text
from sooner.formats.fhir.elements import EXTENSIONS, LATER_EXTENSIONS, SYSTEM
from sooner.formats.rows.columns import LATER_TERMS
from sooner.formats.rows.writing import terms_of
from sooner.formats.tables.output import replacing
from sooner.formats.values.dates import iso_text
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock

_FHIR_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")
_STATUSES = {None: "booked", "arrived": "arrived", "done": "fulfilled", "no-show": "noshow"}
_VALUE_TYPES = {bool: "Boolean", int: "Integer"}


def fresh_entries(
    appointments: Sequence[Appointment], cancelled: Sequence[Appointment], clock: Clock
) -> Iterator[Entry]:
    yield from (Entry(_appointment(a, _STATUSES[a.attendance], clock), "") for a in appointments)
    yield from (Entry(_appointment(a, "cancelled", clock), "") for a in cancelled)


def write_fhir(path: Path, entries: Iterable[Entry]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        if path.suffix.lower() == ".ndjson":
            file.writelines(json_text(entry.resource) + "\n" for entry in entries)
            return
        # One entry a line, as they come, so that a large book is never in memory twice. FHIR allows no empty list.
        file.write('{"resourceType": "Bundle", "type": "collection"')
        count = 0
        for count, entry in enumerate(entries, 1):
            url = entry.url or _url(entry.reference or str(count))
            file.write(",\n" if count > 1 else ', "entry": [\n')
            file.write(json_text({"fullUrl": url, "resource": entry.resource}))
        file.write("\n]}\n" if count else "}\n")


def _url(reference: str) -> str:
    """All under one base, so that a reference such as Slot/7 resolves within the Bundle."""
    return f"{SYSTEM}/{reference}" if "/" in reference else uuid.uuid5(uuid.NAMESPACE_URL, f"{SYSTEM}/{reference}").urn


def _appointment(a: Appointment, status: str, clock: Clock) -> Json:
    resource: Json = {"resourceType": "Appointment", "id": _id(a.id)}
    if terms := {name: value for name, value in terms_of(a, clock).items() if name != "attendance"}:
        resource["extension"] = [extension(name, value) for name, value in terms.items()]
    resource |= {"identifier": [{"system": f"{SYSTEM}/appointment", "value": a.id}], "status": status}
    resource |= times_of(a, clock)
    if a.slot.timed and a.slot.seconds % 60 == 0:
        resource["minutesDuration"] = a.slot.seconds // 60
    actors = [actor_reference("Patient", "patient", a.patient)]
    actors += [actor_reference("Location", "resource", name) for name in a.slot.resources]
    return resource | {"participant": [{"actor": actor, "status": "accepted"} for actor in actors]}


def _id(text: str) -> str:
    return text if _FHIR_ID.fullmatch(text) else str(uuid.uuid5(uuid.NAMESPACE_URL, f"{SYSTEM}/appointment/{text}"))


def actor_reference(kind: str, system: str, name: str) -> Json:
    reference = {"reference": f"{kind}/{name}"} if _FHIR_ID.fullmatch(name) else {}
    return reference | {"type": kind, "identifier": {"system": f"{SYSTEM}/{system}", "value": name}, "display": name}


def extension(name: str, value: Any) -> Json:
    kind = "DateTime" if name in ("referred", "earliest", "due") else _VALUE_TYPES.get(type(value), "String")
    return {"url": (LATER_EXTENSIONS if name in LATER_TERMS else EXTENSIONS) + name, f"value{kind}": value}


def times_of(a: Appointment, clock: Clock) -> Json:
    return {"start": instant_text(a.slot.start, clock), "end": instant_text(a.end(a.slot, clock), clock)}


@lru_cache(maxsize=1 << 16)
def instant_text(instant: int, clock: Clock) -> str:
    when = clock.local(instant)
    offset = when.utcoffset()
    return iso_text(when if offset and not offset.seconds % 60 else when.astimezone(UTC))
