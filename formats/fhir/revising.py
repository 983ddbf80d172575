"""The resources that were read, after the moves: each Appointment at its new time, and each Slot as it now stands.

Slots are made to fit. A long free one is cut where a visit takes part of it, and one is added where a visit that had
Slots moves to time that only opening hours offered.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count

from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.elements import EXTENSIONS, instant, span_of
from sooner.formats.fhir.output import actor_reference, extension, instant_text, times_of
from sooner.formats.fhir.source import FhirSource
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.spans import Span, merged, without


def revised_entries(
    fhir: FhirSource, rows: Mapping[int, tuple[Appointment, Appointment]], free: Mapping[int, Slot], clock: Clock
) -> Iterator[Entry]:
    """`rows` has each appointment before and after, by its index in the table, and `free` the free rows."""
    moved = [(fhir.rows[index][0], old, new) for index, (old, new) in rows.items() if new.slot != old.slot]
    staying = (fhir.rows[index][0] for index, (old, new) in rows.items() if new.slot == old.slot)
    still_held = {id(slot) for entry in staying for slot in fhir.slots_of(entry)}
    slots = _Slots(fhir, clock)
    for index in free:
        slots.offer(fhir.rows[index][0])
    # A Slot that the file does not hold, or that others still share, can only be handed on as a reference.
    handed_on: dict[Slot, list[list[Json]]] = defaultdict(list)
    for entry, old, _ in moved:
        handed_on[old.slot].append(references := [])
        for reference in entry.resource.get("slot", ()):
            if (slot := fhir.resolve(reference)) and id(slot) not in still_held and fhir.resources_of(slot):
                slots.offer(slot)
            else:
                references.append(reference)
    changed = {}
    for entry, old, new in moved:
        references = handed_on[new.slot].pop() if handed_on[new.slot] else []
        taken = slots.take(new.slot, fhir.slots_of(entry), old.slot, may_add=not references)
        revised = with_slot(entry.resource, old.slot, new, taken, clock, fhir)
        if references:
            revised["slot"] = [*revised.get("slot", ()), *references]
        others = [e for e in revised.get("extension", ()) if e["url"] != EXTENSIONS + "moves"]
        changed[id(entry)] = revised | {"extension": [*others, extension("moves", new.moves)]}
    changed |= slots.changed()
    for entry in fhir.entries:
        resource = changed.get(id(entry), entry.resource)
        yield entry if resource == entry.resource else Entry(_without_stale(resource), entry.place, entry.url)
    yield from slots.added()


def with_slot(resource: Json, old: Slot, new: Appointment, slots: list[Entry], clock: Clock, fhir: FhirSource) -> Json:
    """An Appointment at its new time and resource, in these Slots. It gains nothing of ours."""
    revised = resource | times_of(new, clock)
    revised["slot"] = [{"reference": slot.url if slot.url.startswith("urn:") else slot.reference} for slot in slots]
    if not slots:
        del revised["slot"]
    participants = [_shifted(participant, new.slot.start - old.start, clock) for participant in resource["participant"]]
    if new.slot.resource != old.resource:
        owner = Entry(resource, "")
        gone = {fhir.actor(reference).key for reference in fhir.actors.get(old.resource, ())}
        leaving = [p for p in participants if "actor" in p and fhir.actor(p["actor"], owner).key in gone]
        role = {name: value for p in leaving[:1] for name, value in p.items() if name in ("type", "required", "period")}
        actors = fhir.actors.get(new.slot.resource) or [actor_reference("Location", "resource", new.slot.resource)]
        at = participants.index(leaving[0]) if leaving else len(participants)
        participants = [p for p in participants if p not in leaving]
        participants[at:at] = [role | {"actor": actor, "status": "accepted"} for actor in actors]
        # FHIR forbids a contained resource that nothing refers to.
        dropped = {p["actor"].get("reference") for p in leaving}
        revised["contained"] = [c for c in resource.get("contained", ()) if f"#{c.get('id')}" not in dropped]
        if not revised["contained"]:
            del revised["contained"]
    return revised | {"participant": participants}


def _shifted(participant: Json, seconds: int, clock: Clock) -> Json:
    if not isinstance(period := participant.get("period"), dict):
        return participant
    try:
        ends = {end: instant_text(instant(period[end]) + seconds, clock) for end in ("start", "end") if end in period}
    except (ValueError, AttributeError, TypeError):  # It has dates alone. With no period, it is the appointment's.
        return {name: value for name, value in participant.items() if name != "period"}
    return participant | {"period": period | ends}


def _without_stale(resource: Json) -> Json:
    """The narrative would still tell the old time, and the version is that of what the server holds."""
    kept = {name: value for name, value in resource.items() if name != "text"}
    if isinstance(meta := kept.get("meta"), dict):
        kept["meta"] = {name: value for name, value in meta.items() if name not in ("versionId", "lastUpdated")}
    return {name: value for name, value in kept.items() if name != "meta" or value}


@dataclass
class _Piece:
    entry: Entry
    span: Span
    status: str = "free"


class _Slots:
    """The Slots that are free or have been given up, as visits take them."""

    def __init__(self, fhir: FhirSource, clock: Clock) -> None:
        self._fhir = fhir
        self._clock = clock
        self._read: dict[int, _Piece] = {}
        self._added: list[_Piece] = []
        self._at: dict[str, list[_Piece]] = defaultdict(list)
        self._unsorted: set[str] = set()
        self._longest = 0
        self._used_references = set(fhir.by_reference)

    def offer(self, slot: Entry) -> None:
        if id(slot) not in self._read:
            self._read[id(slot)] = piece = _Piece(slot, span_of(slot.resource))
            self._enter(piece)

    def take(self, slot: Slot, had: list[Entry], old: Slot, *, may_add: bool) -> list[Entry]:
        """Fill the Slots under a visit. `had` are those that it was in, at `old`."""
        taken: list[_Piece] = []
        for name in slot.resources:
            for start, end in self._gaps(slot, name, taken):
                while start < end and (piece := self._free_at(name, start, end, slot.resources)):
                    self._cut(piece, (start, end))
                    piece.status, start = "busy", piece.span[1]
                    taken.append(piece)
            models = [e for e in had if (old.resource if name == slot.resource else name) in self._fhir.resources_of(e)]
            if models and may_add and slot.timed and (schedule := self._schedule_at(name, models[0])):
                for start, end in self._gaps(slot, name, taken):
                    for span in (start, min(end, slot.end)), (max(start, slot.end), end):
                        if span[0] < span[1]:
                            taken.append(self._add(models[0].resource | {"schedule": schedule}, span, "busy"))
        after = [e.resource["status"] for e in had if span_of(e.resource)[0] >= old.end]
        for piece in taken:
            if piece.span[0] >= slot.end and "busy-unavailable" in after:
                piece.status = "busy-unavailable"
        return [piece.entry for piece in sorted(taken, key=lambda piece: piece.span)]

    def changed(self) -> dict[int, Json]:
        return {key: self._resource(piece) for key, piece in self._read.items()}

    def added(self) -> Iterator[Entry]:
        return (Entry(self._resource(piece), "") for piece in self._added)

    def _gaps(self, slot: Slot, name: str, taken: list[_Piece]) -> tuple[Span, ...]:
        covered = merged(piece.span for piece in taken if name in self._fhir.resources_of(piece.entry))
        return without([(slot.start, slot.until)], covered)

    def _free_at(self, name: str, start: int, end: int, resources: tuple[str, ...]) -> _Piece | None:
        """The first free Slot in this time. Of several side by side, that which fits the visit best."""
        pieces = self._at[name]
        if name in self._unsorted:
            pieces.sort(key=lambda piece: piece.span)
            self._unsorted.remove(name)
        first, stop = (bisect_left(pieces, at, key=lambda piece: piece.span[0]) for at in (start - self._longest, end))
        near = [
            piece
            for piece in pieces[first:stop]
            if piece.status == "free" and piece.span[1] > start and self._is_for(piece, resources)
        ]
        return min(near, key=lambda p: (max(p.span[0], start), p.span != (start, end), p.span[1] > end), default=None)

    def _is_for(self, piece: _Piece, resources: tuple[str, ...]) -> bool:
        """A place's Slot with another doctor is not this visit's."""
        return set(self._fhir.resources_of(piece.entry)) <= set(resources)

    def _cut(self, piece: _Piece, wanted: Span) -> None:
        """The part that is taken keeps the Slot's id."""
        for rest in without([piece.span], [wanted]):
            self._enter(self._add(piece.entry.resource, rest, "free"))
        piece.span = max(piece.span[0], wanted[0]), min(piece.span[1], wanted[1])

    def _enter(self, piece: _Piece) -> None:
        self._longest = max(self._longest, piece.span[1] - piece.span[0])
        for name in self._fhir.resources_of(piece.entry):
            self._at[name].append(piece)
            self._unsorted.add(name)

    def _add(self, model: Json, span: Span, status: str) -> _Piece:
        stem = str(model.get("id", "slot")).partition(".part")[0][:48]
        ids = (f"{stem}.part{number}" for number in count(2))
        id = next(id for id in ids if f"Slot/{id}" not in self._used_references)
        self._used_references.add(f"Slot/{id}")
        resource = {name: value for name, value in _without_stale(model).items() if name != "identifier"}
        self._added.append(piece := _Piece(Entry(resource | {"id": id}, ""), span, status))
        return piece

    def _schedule_at(self, name: str, model: Entry) -> Json | None:
        if name in self._fhir.resources_of(model):
            return dict(model.resource["schedule"])
        return next(({"reference": at} for at, names in self._fhir.schedules.items() if names == (name,)), None)

    def _resource(self, piece: _Piece) -> Json:
        resource = piece.entry.resource | {"status": piece.status}
        if piece.span != span_of(resource):
            resource |= {
                "start": instant_text(piece.span[0], self._clock),
                "end": instant_text(piece.span[1], self._clock),
            }
        return resource
