"""FHIR R4 Appointments, Slots and Schedules, as the rows of a book."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from sooner.formats import limits
from sooner.formats.book.columns import COLUMNS, TERMS
from sooner.formats.fhir.containers import Entry, Json, read_entries
from sooner.formats.tables.headers import header_key
from sooner.formats.tables.table import ReadOptions, Table
from sooner.formats.values.cells import CellError, folded, parse_minutes
from sooner.formats.values.dates import parse_when
from sooner.schedule.errors import Fault
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import Span, merged, without
from sooner.schedule.wording import counted, listed, quoted

VERSION = 1
SYSTEM = "https://sooner.invalid/fhir"
"""The root of our identifier systems and extensions. It is a name, not an address."""
EXTENSIONS = f"{SYSTEM}/{VERSION}/"

_HEADERS = ["appointment", "patient", "resource", "start", "end", "minutes", "status", *TERMS]
_ALWAYS_SHOWN = ("appointment", "patient", "resource", "start", "end", "status")
_RESOURCE_TYPES = ("Device", "Location", "Practitioner", "PractitionerRole", "HealthcareService")
_STATUSES = {
    "Appointment": (
        *("proposed", "pending", "booked", "arrived", "fulfilled"),
        *("cancelled", "noshow", "entered-in-error", "checked-in", "waitlist"),
    ),
    "Slot": ("free", "busy", "busy-unavailable", "busy-tentative", "entered-in-error"),
}
_REFERENCE = re.compile(r"(?:^|/)([A-Z][A-Za-z]+)/([^/]+)(?:/_history/[^/]+)?$")
_CONDITIONAL_REFERENCE = re.compile(r"([A-Z][A-Za-z]+)\?.*[|=](.+)")  # Patient?identifier=system|007
_WRONG_SHAPE = (AttributeError, IndexError, KeyError, TypeError)


class Actor(NamedTuple):
    type: str
    id: str
    display: str = ""

    @property
    def key(self) -> str:
        return f"{self.type}/{self.id}" if self.type else self.id


@dataclass
class FhirSource:
    """The resources as they were read, so that they can be given back with only their times changed."""

    entries: list[Entry]
    rows: list[list[Entry]] = field(default_factory=list)
    """For each row of the table: its Appointment, or the Slots that make up its free slot."""
    by_reference: dict[str, Entry] = field(default_factory=dict)
    actors: dict[str, list[Json]] = field(default_factory=dict)
    """For each resource's name, the references that stand for it."""
    blocked: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))

    def resolve(self, reference: Json) -> Entry | None:
        text = reference.get("reference", "").strip()
        if (entry := self.by_reference.get(text)) is None and (parts := _REFERENCE.search(text)):
            return self.by_reference.get(f"{parts[1]}/{parts[2]}")
        return entry

    def actor(self, reference: Json) -> Actor:
        text, display = reference.get("reference", "").strip(), reference.get("display", "").strip()
        kind = reference.get("type", "").rpartition("/")[2]
        identifier = reference.get("identifier", {})
        if identifier and (ours := _our_identifier([identifier])):
            return Actor("Patient" if kind == "Patient" else "", ours)
        if entry := self.by_reference.get(text):
            return Actor(entry.type, _text(entry.resource.get("id", text)), display)
        if parts := _CONDITIONAL_REFERENCE.match(text) or _REFERENCE.search(text):
            return Actor(parts[1], parts[2], display)
        return Actor(kind, _text(identifier.get("value", "")) or text or display, display)

    def with_closures(self, hospital: Hospital) -> Hospital:
        """Where opening hours make the slots, a Slot that is busy with something that we cannot see is closed."""
        resources = dict(hospital.resources)
        for name, spans in self.blocked.items():
            if (resource := resources.get(name)) and resource.slots is None:
                resources[name] = replace(resource, closures=merged([*resource.closures, *spans]))
        return replace(hospital, resources=resources)


def read_fhir(path: Path, data: bytes, hospital: Hospital, options: ReadOptions) -> tuple[Table, FhirSource]:
    table = Table(path, COLUMNS, list(_HEADERS), {})
    source = FhirSource(_once_each(read_entries(path, data, table.notes), table))
    if len(source.entries) > limits.ROWS:
        raise limits.too_many_rows(path)
    _tell_of_others(source.entries, table)
    _Reader(table, source, hospital, _chosen_type(options)).read()
    used = [at for at, name in enumerate(_HEADERS) if name in _ALWAYS_SHOWN or any(row[at] for row in table.rows)]
    table.headers = [_HEADERS[at] for at in used]
    table.positions = {name: at for at, name in enumerate(table.headers)}
    table.rows = [[row[at] for at in used] for row in table.rows]
    table.numbers = list(range(1, len(table.rows) + 1))
    return table, source


def _chosen_type(options: ReadOptions) -> str | None:
    """`--column resource=Location` says which participant is the resource."""
    return next((t for t in _RESOURCE_TYPES if t.lower() == "".join(options.headers("resource")).lower()), None)


def _tell_of_others(entries: list[Entry], table: Table) -> None:
    """Other resources pass through, but a mistyped Appointment must not."""
    read = ("Appointment", "Slot", "Schedule")
    others = Counter(entry.type for entry in entries if entry.type not in read)
    for kind in others:
        if meant := next((name for name in read if header_key(name) == header_key(kind)), None):
            place = next(entry.place for entry in entries if entry.type == kind)
            table.add_fault(Fault(place, f"{quoted(kind)} is not a resourceType.", f"Write {meant}."))
    if others:
        kinds = listed([f"{quoted(kind)} ({count:,})" for kind, count in others.items()])
        table.notes.append(f"{table.path}: resources that say nothing of slots: {kinds}.")


def _once_each(entries: list[Entry], table: Table) -> list[Entry]:
    """Pages of a search repeat the resources that they include."""
    seen: dict[str, Entry] = {}
    kept = []
    for entry in entries:
        first = seen.setdefault(entry.reference, entry) if entry.reference else entry
        if first is entry:
            kept.append(entry)
        elif first.resource != entry.resource and entry.type in ("Appointment", "Slot", "Schedule"):
            cause = f"{quoted(entry.reference)} is also at {first.place}, with other content."
            table.add_fault(Fault(entry.place, cause, "Keep only its newest version."))
    return kept


class _Reader:
    def __init__(self, table: Table, source: FhirSource, hospital: Hospital, chosen_type: str | None) -> None:
        self._table = table
        self._source = source
        self._chosen_type = chosen_type
        self._described = {folded(name): name for name in hospital.resources}
        self._names: dict[tuple[Actor, ...], str] = {}
        self._owners: dict[str, tuple[str, ...]] = {}
        self._schedules: dict[str, list[Actor]] = {}
        self._schedules_of: dict[str, set[frozenset[str]]] = defaultdict(set)
        self._references: dict[str, Json] = {}
        self._booked: dict[str, list[Span]] = defaultdict(list)
        self._slotless: dict[str, list[Span]] = defaultdict(list)
        self._booked_at = cache(self._resource_name)
        self._held: set[int] = set()
        self._unchecked: set[str] = set()
        for entry in source.entries:
            source.by_reference |= dict.fromkeys(filter(None, (entry.reference, entry.url)), entry)

    def read(self) -> None:
        free: dict[str, list[tuple[Span, Entry]]] = defaultdict(list)
        for kind in ("Schedule", "Appointment", "Slot"):
            for entry in (entry for entry in self._source.entries if entry.type == kind):
                place = (
                    f"{entry.place} ({kind} {quoted(entry.resource['id'])})" if "id" in entry.resource else entry.place
                )
                try:
                    if kind == "Schedule":
                        self._schedule(entry)
                    elif kind == "Appointment":
                        self._appointment(entry, place)
                    else:
                        self._slot(entry, place, free)
                except CellError as error:
                    self._table.add_fault(Fault(place, error.cause, error.remedy))
                except _WRONG_SHAPE:
                    cause = f"this is not the shape of an R4 {kind}: an element is missing, or of the wrong type."
                    self._table.add_fault(Fault(place, cause, "Check it with a FHIR validator."))
        for name, slots in free.items():
            # An export may still call a Slot free that one of its own appointments is in.
            taken = without(merged(self._slotless[name]), merged(self._source.blocked[name]))
            self._offer(name, [(s, e) for s, e in slots if id(e) not in self._held and without([s], taken) == (s,)])
        for name, spans in self._source.blocked.items():
            spans[:] = without(merged(spans), merged(self._booked[name]))
        if self._unchecked:
            self._table.notes.append(
                f"{self._table.path}: appointments also name {listed(sorted(map(quoted, self._unchecked)), most=4)}. "
                "These are not the resource, so nobody checks that they are free at a new time."
            )

    def _schedule(self, entry: Entry) -> None:
        actors = self._resources([self._actor(reference) for reference in entry.resource["actor"]])
        self._schedules[entry.reference] = actors
        for actor in actors:
            self._schedules_of[actor.key].add(frozenset(other.key for other in actors))

    def _appointment(self, entry: Entry, place: str) -> None:
        resource = entry.resource
        slots = [slot for reference in resource.get("slot", ()) if (slot := self._source.resolve(reference))]
        status, start, end = _status(resource), _text(resource.get("start")).strip(), _text(resource.get("end")).strip()
        if not start and slots and status not in ("proposed", "waitlist"):
            start, end = slots[0].resource["start"], slots[-1].resource["end"]
        patients, actors = set(), []
        for participant in resource["participant"]:
            if reference := participant.get("actor"):
                actor = self._actor(reference)
                if actor.type == "Patient":
                    patients.add(actor.id)
                elif participant.get("required") != "information-only" and participant.get("status") != "declined":
                    actors.append(actor)
        schedules = [self._source.resolve(slot.resource["schedule"]) for slot in slots]
        name = self._booked_at(tuple(actors), tuple(schedule.reference for schedule in schedules if schedule))
        cancelled = status in ("cancelled", "entered-in-error")
        if start and not cancelled:
            self._held.update(map(id, slots))
        lacks = "time" if not start else "patient" if not patients else "resource" if not name else ""
        if lacks:
            if not cancelled:
                self._table.notes.append(f"{place}: it has no {lacks}, and is left as it is.")
                if start and end and name:
                    self._source.blocked[name].append(_span(start, end))
            return
        terms = _terms(resource)
        if len(patients) > 1:
            self._table.notes.append(f"{place}: it has {counted(len(patients), 'patient')}, so it is pinned.")
            terms["pinned"] = "yes"
        minutes = "" if end else _text(resource.get("minutesDuration", ""))
        if "days" in terms:  # Our own mark of a day-level appointment, whose start is that day's local midnight.
            start, end, minutes = start[:10], "", ""
        own = _our_identifier(resource.get("identifier", ())) or _text(resource.get("id", ""))
        shared = [f"{own or place}#{patient}" for patient in sorted(patients)[1:]]
        for row_id, patient in zip([own, *shared], sorted(patients), strict=True):
            row = [row_id, patient, name, start, end, minutes, status, *map(terms.get, TERMS, repeat(""))]
            self._add(row, place, [entry])
        if (end or minutes) and not cancelled:
            span = _span(start, end or start)
            span = span if end else (span[0], span[0] + round(parse_minutes(minutes[:100]) * 60))
            self._booked[name].append(span)
            if not slots:
                self._slotless[name].append(span)

    def _slot(self, entry: Entry, place: str, free: dict[str, list[tuple[Span, Entry]]]) -> None:
        resource = entry.resource
        schedule = self._source.resolve(resource["schedule"])
        name = self._name(self._schedules.get(schedule.reference, [])) if schedule else ""
        span, status = _span(resource["start"], resource["end"]), _status(resource)
        if not name:
            if status == "free" and self._table.first_time(f"schedule {resource['schedule']}"):
                self._table.notes.append(f"{place}: its Schedule is not given, so its free Slots are not used.")
        elif span[1] <= span[0]:
            raise CellError("it does not end after it starts.", "Correct the start or the end.")
        elif status == "free":
            free[name].append((span, entry))
        elif status != "entered-in-error":
            self._source.blocked[name].append(span)

    def _offer(self, name: str, slots: list[tuple[Span, Entry]]) -> None:
        """Add a row for each free slot. A run of short Slots is joined to the length of the appointments there."""
        lengths = Counter(end - start for start, end in self._booked[name])
        starting: dict[int, list[tuple[int, Entry]]] = defaultdict(list)
        for (start, end), entry in sorted(slots, key=lambda slot: slot[0], reverse=True):
            starting[start].append((end, entry))
        for start in sorted(starting):
            while starting[start]:
                run = [starting[start].pop()]
                if lengths and run[0][0] - start not in lengths:
                    run += _take_run(starting, run[0][0], [start + length for length, _ in lengths.most_common()])
                entries = [entry for _, entry in run]
                row = ["", "", name, entries[0].resource["start"], entries[-1].resource["end"], "", "free"]
                self._add(row + [""] * len(TERMS), entries[0].place, entries)

    def _add(self, row: list[str], place: str, entries: list[Entry]) -> None:
        self._table.rows.append(row)
        self._table.labels.append(place)
        self._source.rows.append(entries)

    def _actor(self, reference: Json) -> Actor:
        actor = self._source.actor(reference)
        if actor.type != "Patient":
            self._references.setdefault(actor.key, reference)
        return actor

    def _resources(self, actors: Iterable[Actor]) -> list[Actor]:
        actors = [actor for actor in actors if actor.id and actor.type not in ("Patient", "RelatedPerson", "Group")]
        return sorted({actor.key: actor for actor in actors}.values())

    def _resource_name(self, attending: tuple[Actor, ...], schedules: tuple[str, ...]) -> str:
        """Whose calendar the appointment is in: its Slot's Schedule, else the one Schedule that fits, else all."""
        actors = self._resources(attending)
        keys = {actor.key for actor in actors}
        fitting = {group for key in keys for group in self._schedules_of.get(key, ()) if group <= keys}
        chosen = self._resources([actor for schedule in schedules for actor in self._schedules.get(schedule, ())])
        if not chosen:
            chosen = [a for a in actors if a.key in next(iter(fitting))] if len(fitting) == 1 else actors
        self._unchecked |= keys - {actor.key for actor in self._narrowed(chosen)}
        return self._name(chosen)

    def _narrowed(self, actors: list[Actor]) -> list[Actor]:
        typed = [actor for actor in actors if actor.type == self._chosen_type] or actors
        described = [actor for actor in typed if self._described_as(actor)]
        return described if len(described) == 1 else typed

    def _described_as(self, actor: Actor) -> str | None:
        names = (self._described.get(folded(text)) for text in (actor.key, actor.id, actor.display))
        return next(filter(None, names), None)

    def _name(self, actors: list[Actor]) -> str:
        """Several actors that are needed together make one resource, so a swap keeps each of them as busy as before."""
        if (name := self._names.get(tuple(actors))) is not None:
            return name
        chosen = self._narrowed(actors)
        keys = tuple(actor.key for actor in chosen)
        name = " + ".join(keys)
        if len(chosen) == 1:
            actor = chosen[0]
            short = actor.key if actor.id.isdigit() else actor.id
            name = self._described_as(actor) or (
                short if self._owners.setdefault(folded(short), keys) == keys else name
            )
        self._names[tuple(actors)] = name
        self._source.actors.setdefault(name, [self._references[key] for key in keys])
        return name


def _take_run(starting: dict[int, list[tuple[int, Entry]]], start: int, ends: list[int]) -> list[tuple[int, Entry]]:
    """Free Slots that follow each other from `start` to exactly one of `ends`, taken out of `starting`."""
    for wanted in ends:
        starts, end = [], start
        while end < wanted and starting.get(end):
            starts.append(end)
            end = starting[end][-1][0]
        if end == wanted:
            return [starting[start].pop() for start in starts]
    return []


def _status(resource: Json) -> str:
    codes = _STATUSES[resource["resourceType"]]
    if (status := _text(resource.get("status")).strip().lower().replace("canceled", "cancelled")) not in codes:
        raise CellError(f"{quoted(status)} is not a status that it can have.", f"Write {listed(codes, 'or', 10)}.")
    return status


def _text(value: Any) -> str:
    if type(value) is str:
        return value
    if isinstance(value, list | dict):
        raise TypeError(value)
    return "yes" if value is True else "no" if value is False else "" if value is None else str(value)


def _span(start: str, end: str) -> Span:
    return _instant(start), _instant(end)


@lru_cache(maxsize=1 << 17)
def _instant(text: str) -> int:
    when = parse_when(text.strip())
    if not isinstance(when, datetime) or when.tzinfo is None:
        remedy = "Write it as 2027-03-04T09:30:00+01:00."
        raise CellError(f"{quoted(text)} is not a FHIR instant, which has a time and an offset.", remedy)
    return int(when.timestamp())


def _our_identifier(identifiers: Iterable[Json]) -> str:
    return next((_text(i["value"]) for i in identifiers if _text(i.get("system", "")).startswith(SYSTEM + "/")), "")


def _terms(resource: Json) -> dict[str, str]:
    terms = {}
    for extension in resource.get("extension", ()):
        if extension["url"].startswith(EXTENSIONS):
            value = next((value for key, value in extension.items() if key.startswith("value")), "")
            terms[extension["url"].removeprefix(EXTENSIONS)] = _text(value)
        elif extension["url"].startswith(SYSTEM + "/"):
            raise CellError("a newer version of sooner wrote this.", "Upgrade sooner.")
    return terms
