"""What Patient resources say: who has died, whose records were merged, and how to reach them."""

from contextlib import suppress

from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.elements import WRONG_SHAPE, is_modified, text
from sooner.formats.fhir.source import Actor, FhirSource, name_in


class Patients:
    def __init__(self, source: FhirSource) -> None:
        self._source = source
        self._entries: dict[str, Entry] = {}
        self._merged_into = source.merged_patients

    def add(self, entry: Entry) -> None:
        id = text(entry.resource.get("id", entry.url))
        self._entries[id] = entry
        for link in entry.resource.get("link", ()):
            other = self._source.actor(link["other"], entry)
            if other.type == "Patient":
                old, new = map(self._survivor, (other.id, id) if link["type"] == "replaces" else (id, other.id))
                if old != new:
                    self._merged_into[old] = new

    def called(self, actor: Actor, reference: Json, appointment: Entry) -> tuple[str, str]:
        """The patient's id in the book, and why their appointments must stay, if they must."""
        is_indirect = reference.get("reference", "#").startswith("#")  # Contained, or known by an identifier.
        if not self._entries and not is_indirect:
            return actor.id, ""
        own = self._source.resolve(reference, appointment) if is_indirect else self._entries.get(actor.id)
        survivor = self._survivor(actor.id)
        current = self._entries.get(survivor, own if survivor == actor.id else None)
        records = [entry.resource for entry in (own, current) if entry]
        if records and survivor not in self._source.details:
            with suppress(*WRONG_SHAPE):
                self._source.details[survivor] = _details(records[-1])
        if any(r.get("deceasedBoolean") is True or "deceasedDateTime" in r for r in records):
            return survivor, "deceased"
        if current and current.resource.get("active") is False:
            return survivor, "inactive"
        return survivor, "modified" if any(map(is_modified, records)) else ""

    def _survivor(self, id: str) -> str:
        while id in self._merged_into:
            id = self._merged_into[id]
        return id


def _details(patient: Json) -> dict[str, str]:
    points = [point for point in patient.get("telecom", ()) if point.get("use") != "old" and "value" in point]
    points.sort(key=lambda point: (point.get("rank", 99), point.get("use") != "mobile"))
    spoken = sorted(patient.get("communication", ()), key=lambda spoken: not spoken.get("preferred"))
    born = text(patient.get("birthDate"))
    stated = {
        "name": name_in(patient),
        "born": born if len(born) == 10 else "",
        "email": next((point["value"] for point in points if point.get("system") == "email"), ""),
        "phone": next((point["value"] for point in points if point.get("system") in ("phone", "sms")), ""),
        "language": next((c.get("code") for one in spoken for c in one["language"].get("coding", ())), ""),
    }
    return {name: text(value) for name, value in stated.items() if value}
