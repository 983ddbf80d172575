"""The FHIR resources as they were read, and who or what each reference among them stands for."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.elements import our_identifier, text
from sooner.formats.rows.doubts import Doubts
from sooner.formats.rows.personal import Details

_REFERENCE = re.compile(r"(?:^|/)([A-Z][A-Za-z]+)/([^/]+)(?:/_history/[^/]+)?$")
_CONDITIONAL_REFERENCE = re.compile(r"([A-Z][A-Za-z]+)\?.*[|=](.+)")  # Patient?identifier=system|007


class Actor(NamedTuple):
    type: str
    id: str
    display: str = ""

    @property
    def key(self) -> str:
        return f"{self.type}/{self.id}" if self.type else self.id


@dataclass
class FhirSource:
    """It is kept so that the resources can be given back with only their times changed."""

    entries: list[Entry]
    rows: list[list[Entry]] = field(default_factory=list)
    """For each row of the table: its Appointment, or its free Slot."""
    by_reference: dict[str, Entry] = field(default_factory=dict)
    by_identifier: dict[tuple[str, str], Entry] = field(default_factory=dict)
    actors: dict[str, list[Json]] = field(default_factory=dict)
    """For each resource's name, the references that stand for it."""
    schedules: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each Schedule's reference, the names of its resources."""
    doubts: Doubts = field(default_factory=Doubts)
    details: Details = field(default_factory=dict)
    merged_patients: dict[str, str] = field(default_factory=dict)
    """The id of each Patient that was merged into another, to that other's."""

    def __post_init__(self) -> None:
        for entry in self.entries:
            self.by_reference |= dict.fromkeys(filter(None, (entry.reference, entry.url)), entry)
            identifiers = entry.resource.get("identifier") if entry.type != "Appointment" else None
            for identifier in identifiers if isinstance(identifiers, list) else ():
                if isinstance(identifier, dict) and identifier.get("system") and identifier.get("value"):
                    self.by_identifier.setdefault((str(identifier["system"]), str(identifier["value"])), entry)

    def resolve(self, reference: Json, owner: Entry | None = None) -> Entry | None:
        """`owner` has the reference, and so also any contained resource that it points to."""
        target = reference.get("reference", "").strip()
        if target.startswith("#") and owner:
            inside = (found for found in owner.resource.get("contained", ()) if found.get("id") == target[1:])
            return next((Entry(found, owner.place) for found in inside), None)
        if (entry := self.by_reference.get(target)) is None and (parts := _REFERENCE.search(target)):
            return self.by_reference.get(f"{parts[1]}/{parts[2]}")
        if not target and (identifier := reference.get("identifier")):
            return self.by_identifier.get((identifier.get("system"), identifier.get("value")))
        return entry

    def slots_of(self, appointment: Entry) -> list[Entry]:
        references = appointment.resource.get("slot", ())
        return [slot for reference in references if (slot := self.resolve(reference, appointment))]

    def resources_of(self, slot: Entry) -> tuple[str, ...]:
        schedule = self.resolve(slot.resource["schedule"])
        return self.schedules.get(schedule.reference, ()) if schedule else ()

    def actor(self, reference: Json, owner: Entry | None = None) -> Actor:
        target, display = reference.get("reference", "").strip(), reference.get("display", "").strip()
        kind = reference.get("type", "").rpartition("/")[2]
        identifier = reference.get("identifier", {})
        if identifier and (ours := our_identifier([identifier])):
            return Actor("Patient" if kind == "Patient" else "", ours)
        if target.startswith("#") and owner:
            return self._contained(reference, owner, kind, display)
        if entry := self.by_reference.get(target):
            return Actor(entry.type, text(entry.resource.get("id", target)), display)
        if parts := _CONDITIONAL_REFERENCE.match(target) or _REFERENCE.search(target):
            return Actor(parts[1], parts[2], display)
        value = text(identifier.get("value", ""))
        if value and (entry := self.resolve(reference)):
            # A patient keeps the number by which the appointment, and so the patients file, knows them.
            return Actor(
                entry.type, value if entry.type == "Patient" else text(entry.resource.get("id", value)), display
            )
        return Actor(kind, value or target or display, display)

    def _contained(self, reference: Json, owner: Entry, kind: str, display: str) -> Actor:
        """`#1` means something only inside its owner, so an identifier or a name must say who it is."""
        entry = self.resolve(reference, owner)
        inside = entry.resource if entry else {}
        kind = inside.get("resourceType", kind)
        identifiers = [i for i in inside.get("identifier", ()) if "value" in i]
        for identifier in identifiers:
            if known := self.by_identifier.get((identifier.get("system"), identifier["value"])):
                return Actor(known.type, text(known.resource.get("id", identifier["value"])), display)
        name = name_in(inside) or display
        # Two patients may have one name, and must not be taken for one.
        id = text(identifiers[0]["value"]) if identifiers else name if kind != "Patient" else ""
        return Actor(kind, id or f"{owner.resource.get('id') or owner.place}{reference['reference']}", name)


def name_in(resource: Json) -> str:
    """The name of a place, a person or a device."""
    names = resource.get("name") or resource.get("deviceName") or ""
    if isinstance(names, str):
        return names
    name = min(names, key=lambda name: name.get("use") not in ("official", "usual", None))
    return text(
        name.get("text") or name.get("name") or " ".join([*name.get("given", ()), name.get("family", "")])
    ).strip()
