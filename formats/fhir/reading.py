"""FHIR R4 Appointments, Slots and Schedules, as the rows of a book.

The rows then get the same reading as any table's. What no column can hold, such as leave or a modifier extension,
goes beside them as doubts.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from pathlib import Path

from sooner.formats import limits
from sooner.formats.fhir.actors import SHARED, Actors
from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.elements import (
    WRONG_SHAPE,
    instant,
    is_modified,
    our_identifier,
    our_terms,
    period_of,
    span_of,
    status_of,
    text,
)
from sooner.formats.fhir.patients import Patients
from sooner.formats.fhir.services import ELEMENTS, Need, Services, codes_in
from sooner.formats.fhir.source import Actor, FhirSource
from sooner.formats.rows.columns import COLUMNS, LATER_TERMS, TERMS
from sooner.formats.rows.doubts import Effect
from sooner.formats.rows.resources import resources_text
from sooner.formats.rows.urgency import says_urgent
from sooner.formats.tables.headers import header_key
from sooner.formats.tables.table import ReadOptions, Table
from sooner.formats.values.cells import CellError, parse_minutes
from sooner.schedule.errors import Fault
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import FOREVER, Span, covers, merged, without
from sooner.schedule.wording import counted, listed, quoted

_TERMS = (*TERMS, *LATER_TERMS)
_HEADERS = ["appointment", "patient", "resource", "start", "end", "minutes", "status", *_TERMS]
_ALWAYS_SHOWN = ("appointment", "patient", "resource", "start", "end", "status")
_READ = ("Patient", "Schedule", "Appointment", "Slot")
_EXPORT_WITHOUT = "If it does not bear on the time, export the resource without it."
_DOUBTS = {
    "deceased": ("the Patient resource says that this patient has died.", "Cancel the appointment to free its time."),
    "inactive": ("this patient's record is not in active use.", "Check whether the appointment still stands."),
    "modified": (
        "the Appointment, or its Patient or Slot, has a modifierExtension or implicitRules that we do not know.",
        _EXPORT_WITHOUT,
    ),
    "pending": ("the status is pending, so not every participant has agreed.", "Pass --status pending=booked."),
    "declined": ("the patient has declined.", "Cancel the appointment, or correct the participant's status."),
    "schedule": ("its Schedule is not active, or has a modifierExtension.", "Rebook it by hand."),
    "contained": ("its Slot is contained in it, so no other appointment can refer to that.", "Export Slots apart."),
    "prepared": ("it also holds a Slot before its start, which could not move with it.", "Rebook it by hand."),
    "elsewhen": ("it lies outside its own requestedPeriod.", "Correct the period, or remove it."),
}


def read_fhir(
    entries: list[Entry], path: Path, hospital: Hospital, options: ReadOptions, notes: list[str]
) -> tuple[Table, FhirSource]:
    table = Table(path, COLUMNS, list(_HEADERS), {}, notes=notes)
    source = FhirSource(_once_each(entries, table))
    if len(source.entries) > limits.ROWS:
        raise limits.too_many_rows(path)
    _tell_of_others(source.entries, table)
    _Reader(table, source, hospital, options).read()
    filled = [any(cells) for cells in zip(*table.rows, strict=True)] or [False] * len(_HEADERS)
    used = [at for at, name in enumerate(_HEADERS) if name in _ALWAYS_SHOWN or filled[at]]
    table.headers = [_HEADERS[at] for at in used]
    table.positions = {name: at for at, name in enumerate(table.headers)}
    table.rows = [[row[at] for at in used] for row in table.rows]
    table.numbers = list(range(1, len(table.rows) + 1))
    return table, source


def _tell_of_others(entries: list[Entry], table: Table) -> None:
    """Other resources pass through, but a mistyped Appointment must not."""
    others = Counter(entry.type for entry in entries if entry.type not in _READ)
    for kind in others:
        if meant := next((name for name in _READ[1:] if header_key(name) == header_key(kind)), None):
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
        elif first.resource != entry.resource and entry.type in _READ[1:]:
            cause = f"{quoted(entry.reference)} is also at {first.place}, with other content."
            table.add_fault(Fault(entry.place, cause, "Keep only its newest version."))
    return kept


@dataclass(slots=True)
class _Visit:
    """An Appointment that holds time."""

    entry: Entry
    rows: range
    resources: tuple[str, ...]
    span: Span
    slots: list[Entry]


class _Reader:
    def __init__(self, table: Table, source: FhirSource, hospital: Hospital, options: ReadOptions) -> None:
        self._table = table
        self._source = source
        self._hospital = hospital
        self._pending_is_settled = "pending" in map(str.lower, options.statuses)
        self._actors = Actors(source, hospital, options)
        self._patients = Patients(source)
        self._services = Services()
        self._visits: list[_Visit] = []
        self._holders: dict[int, set[Span]] = defaultdict(set)
        """For each Slot that appointments refer to, by its `id()`, their times."""
        self._free: list[tuple[Entry, str, tuple[str, ...], Span]] = []
        self._busy: dict[str, list[Span]] = defaultdict(list)
        self._away: dict[str, list[Span]] = defaultdict(list)
        self._unchecked: dict[Actor, list[_Visit]] = defaultdict(list)
        self._doubted: dict[str, list[int]] = defaultdict(list)
        self._with_periods: list[int] = []
        self._unused: dict[str, list[str]] = defaultdict(list)

    def read(self) -> None:
        for kind, read in zip(_READ, (self._patient, self._schedule, self._appointment, self._slot), strict=True):
            for entry in (entry for entry in self._source.entries if entry.type == kind):
                place = (
                    f"{entry.place} ({kind} {quoted(entry.resource['id'])})" if "id" in entry.resource else entry.place
                )
                try:
                    read(entry, place)
                except CellError as error:
                    self._table.add_fault(Fault(place, error.cause, error.remedy))
                except WRONG_SHAPE:
                    cause = f"this is not the shape of an R4 {kind}: an element is missing, or of the wrong type."
                    self._table.add_fault(Fault(place, cause, "Check it with a FHIR validator."))
        if not self._table.faults:
            for visit in self._visits:
                if visit.slots:
                    self._fit_slots(visit)
            self._settle_time()
            self._match_services()
            self._doubt_unchecked()
        for why, rows in self._doubted.items():
            self._source.doubts.add(*_DOUBTS[why], rows, may_be_void=why in ("modified", "pending", "declined"))
        for why, places in self._unused.items():
            more = f" and {len(places) - 1:,} more" if len(places) > 1 else ""
            self._table.notes.append(f"{places[0]}{more}: not offered, because {why}.")

    def _patient(self, entry: Entry, place: str) -> None:
        self._patients.add(entry)

    def _schedule(self, entry: Entry, place: str) -> None:
        codes_in(entry.resource)  # Any fault in these is this resource's, and not its Slots'.
        self._actors.add_schedule(entry)

    def _appointment(self, entry: Entry, place: str) -> None:
        resource = entry.resource
        slots = (
            sorted(self._source.slots_of(entry), key=lambda slot: span_of(slot.resource)) if "slot" in resource else []
        )
        status, start, end = status_of(resource), text(resource.get("start")).strip(), text(resource.get("end")).strip()
        if not start and slots and status not in ("proposed", "waitlist"):
            start, end = slots[0].resource["start"], slots[-1].resource["end"]
        patients, actors, doubts = self._participants(entry)
        schedules = [self._source.resolve(slot.resource["schedule"]) for slot in slots]
        names, unchecked = self._actors.resources(actors, tuple(s.reference for s in schedules if s))
        minutes = "" if end else text(resource.get("minutesDuration", ""))
        lacks = "time" if not start else "patient" if not patients else "resource" if not names else ""
        holds_time = bool(start) and status not in ("cancelled", "entered-in-error")
        span = self._span(start, end, minutes) if holds_time else None
        for slot in slots if holds_time else ():
            self._holders[id(slot)].add(span or span_of(slot.resource))
        if lacks:
            if status not in ("cancelled", "entered-in-error"):
                self._table.notes.append(f"{place}: it has no {lacks}, and is left as it is.")
            for name in names if holds_time else ():
                self._away[name] += filter(None, [span, *(span_of(slot.resource) for slot in slots)])
            return
        terms = our_terms(resource) if "extension" in resource else {}
        if len(patients) > 1:
            self._table.notes.append(f"{place}: it has {counted(len(patients), 'patient')}, so it is pinned.")
            terms["pinned"] = "yes"
        if "days" in terms:  # Our own mark of a day-level appointment, whose start is that day's local midnight.
            start, end, minutes = start[:10], "", ""
        if _is_urgent(resource):
            terms.setdefault("urgent", "yes")
        own = our_identifier(resource.get("identifier", ())) or text(resource.get("id", ""))
        shared = [f"{own or place}#{patient}" for patient in patients[1:]]
        rows = range(len(self._table), len(self._table) + len(patients))
        for row_id, patient in zip([own, *shared], patients, strict=True):
            row = [row_id, patient, resources_text(names), start, end, minutes, status]
            self._add([*row, *map(terms.get, _TERMS, repeat(""))], place, entry)
        if is_modified(resource) or any(is_modified(slot.resource) for slot in slots):
            doubts.add("modified")
        if status == "pending" and not self._pending_is_settled:
            doubts.add("pending")
        if not all(_is_in_use(schedule) for schedule in schedules if schedule):
            doubts.add("schedule")
        for why in doubts:
            self._doubted[why] += rows
        if span:
            if not resource.keys().isdisjoint(ELEMENTS):
                codes_in(resource)  # Any fault in these is found here, where its place is known.
            self._visits.append(visit := _Visit(entry, rows, names, span, slots))
            for actor in unchecked:
                self._unchecked[actor._replace(display="")].append(visit)
            if "requestedPeriod" in resource:
                self._keep_to_periods(visit, patients)

    def _participants(self, entry: Entry) -> tuple[list[str], tuple[Actor, ...], set[str]]:
        """The patients, the other actors who must be there, and the doubts that they raise."""
        patients, actors, doubts = set(), [], set()
        for participant in entry.resource["participant"]:
            if reference := participant.get("actor"):
                actor, declined = self._actors.actor(reference, entry), participant.get("status") == "declined"
                if actor.type == "Patient":
                    patient, doubt = self._patients.called(actor, reference, entry)
                    patients.add(patient)
                    if doubt or declined:
                        doubts.add(doubt or "declined")
                elif participant.get("required") != "information-only" and not declined:
                    actors.append(actor)
        return sorted(patients), tuple(actors), doubts

    def _span(self, start: str, end: str, minutes: str) -> Span | None:
        if end:
            return instant(start), instant(end)
        return (instant(start), instant(start) + round(parse_minutes(minutes[:100]) * 60)) if minutes else None

    def _keep_to_periods(self, visit: _Visit, patients: list[str]) -> None:
        """The first and last day become the row's own terms, and what lies between the periods is ruled out."""
        clock, given = self._hospital.clock, visit.entry.resource["requestedPeriod"]
        periods = merged(period_of(period, clock) for period in given)
        if not covers(periods, visit.span[0]):
            self._doubted["elsewhen"] += visit.rows
            return
        (first, _), (_, last) = periods[0], periods[-1]
        terms = {}
        if first > -FOREVER:
            start = next(period["start"] for period in given if period_of(period, clock)[0] == first)
            terms["earliest"] = start if len(start) >= 10 else f"{start}-01-01"[:10]
        if last < FOREVER:
            terms["due"] = clock.show(last - 1, timed=False)
            last = clock.midnight(clock.day(last - 1) + 1)
        for row, patient in zip(visit.rows, patients, strict=True):
            for name, value in terms.items():
                self._table.rows[row][_HEADERS.index(name)] = self._table.rows[row][_HEADERS.index(name)] or value
            if gaps := without([(first, last)], periods):
                self._source.doubts.ruled_out[patient].append(gaps)
        self._with_periods += visit.rows

    def _slot(self, entry: Entry, place: str) -> None:
        resource = entry.resource
        schedule, names = self._source.resolve(resource["schedule"]), self._source.resources_of(entry)
        span, status = span_of(resource), status_of(resource)
        if not schedule or not names:
            if status == "free":
                self._unused["the Schedule is not given"].append(place)
            return
        if span[1] <= span[0]:
            raise CellError("it does not end after it starts.", "Correct the start or the end.")
        away = self._actors.on_leave[schedule.reference]
        if status == "free" or id(entry) in self._holders:
            self._services.add_slot(
                away, span, (*codes_in(resource, schedule.resource), self._actors.places[schedule.reference])
            )
        if status == "entered-in-error" or id(entry) in self._holders:
            return
        why = self._objection(entry, schedule) if status == "free" else ""
        if status == "free" and not why:
            self._free.append((entry, place, names, span))
            return
        if why:
            self._unused[why].append(place)
        for name in away:
            (self._away if status == "busy-unavailable" else self._busy)[name].append(span)

    def _objection(self, slot: Entry, schedule: Entry) -> str:
        """Why a free Slot cannot be booked after all."""
        if schedule.resource.get("active") is False:
            return "the Schedule is not active"
        if is_modified(slot.resource) or is_modified(schedule.resource):
            return "the Slot or its Schedule has a modifierExtension or implicitRules that we do not know"
        if slot.resource.get("overbooked") is True:
            return "the Slot is marked as overbooked"
        horizon = period_of(schedule.resource.get("planningHorizon", {}), self._hospital.clock)
        return (
            "" if covers([horizon], span_of(slot.resource)[0]) else "the Slot is outside its Schedule's planningHorizon"
        )

    def _fit_slots(self, visit: _Visit) -> None:
        """Time that an appointment's own Slots hold after its end is its buffer. A Slot that others share is not."""
        spans = [span_of(slot.resource) for slot in visit.slots if len(self._holders[id(slot)]) == 1]
        start, end = visit.span
        if any(reference.get("reference", "").startswith("#") for reference in visit.entry.resource["slot"]):
            self._doubted["contained"] += visit.rows
        if any(last <= start for _, last in spans):
            self._doubted["prepared"] += visit.rows
        # One that began earlier is a session, of which this appointment has only a part.
        until = max((last for first, last in spans if first >= start), default=end)
        for row in visit.rows if until > end else ():
            self._table.rows[row][_HEADERS.index("buffer_minutes")] = f"{(until - end) / 60:.10g}"
        visit.span = start, max(end, until)
        for slot in visit.slots:
            for name in self._source.resources_of(slot):
                self._busy[name].append(span_of(slot.resource))

    def _settle_time(self) -> None:
        """Offer the free Slots, and block the time that is taken by something that we cannot see."""
        booked: dict[str, list[Span]] = defaultdict(list)
        slotless: dict[str, set[Span]] = defaultdict(set)
        for visit in self._visits if self._free or self._busy or self._away else ():
            for name in visit.resources:
                booked[name].append(visit.span)
                if not visit.slots:
                    slotless[name].add(visit.span)
        busy = {name: set(spans) for name, spans in self._busy.items()}
        offered: dict[str, set[Span]] = defaultdict(set)
        for entry, place, names, span in self._free:
            # An export may still call a Slot free that one of its own appointments is in.
            if all(span not in slotless[name] or span in busy.get(name, ()) for name in names):
                row = ["", "", resources_text(names), entry.resource["start"], entry.resource["end"], "", "free"]
                self._add(row + [""] * len(_TERMS), place, entry)
                for name in names:
                    offered[name].add(span)
        for name, spans in busy.items():
            # Beside a free Slot at the very same time, a busy one is another place of several.
            resource = self._hospital.resources.get(name)
            others = spans if resource and resource.slots is None else spans - offered[name]
            self._source.doubts.blocked[name] += without(merged(others), merged(booked[name]))
        for name, away in self._away.items():
            self._source.doubts.blocked[name] += (spans := set(away) - set(booked[name]))
            if hidden := sum(without([span], merged(spans)) != (span,) for span in offered[name]):
                self._table.notes.append(
                    f"{self._table.path}: at {quoted(name)}, time that is busy-unavailable or taken without a patient "
                    f"lies over {counted(hidden, 'free Slot')}, and is not offered."
                )

    def _match_services(self) -> None:
        doubts = self._source.doubts
        only_schedule = cache(self._only_schedule)
        rows: list[int] = []
        for visit in self._visits if self._services else ():
            first = visit.slots[0].resource if visit.slots else {}
            schedule = self._source.resolve(first["schedule"]) if first else only_schedule(visit.resources)
            owner = visit.entry
            actors = (self._source.actor(p["actor"], owner) for p in owner.resource["participant"] if p.get("actor"))
            need = Need(
                (*codes_in(owner.resource), frozenset(actor.key for actor in actors if actor.type in SHARED)),
                (
                    *codes_in(first, schedule.resource if schedule else {}),
                    self._actors.places.get(schedule.reference if schedule else "", frozenset()),
                ),
            )
            if not first:  # It is in that Schedule only as far as it says nothing else.
                need = Need(need.stated, tuple(frozenset() if own else other for own, other in zip(*need, strict=True)))
            known = [name for name in visit.resources if name in self._hospital.resources]
            places = {*visit.resources, *(other.name for name in known for other in self._hospital.alike(name))}
            if spans := self._services.unsuitable(tuple(sorted(places)), need):
                rows += visit.rows
                for row in visit.rows:
                    doubts.ruled_out[self._table.rows[row][1]].append(spans)
        cause = "some Slots are for another serviceType, serviceCategory, specialty, appointmentType or place."
        doubts.add(cause, "Give the Appointment the Slot's code, if it may take it.", rows, Effect.SOME_TIMES)
        cause = "the times outside its requestedPeriod are not wanted."
        doubts.add(cause, "Remove the period to lift this.", self._with_periods, Effect.SOME_TIMES)

    def _only_schedule(self, resources: tuple[str, ...]) -> Entry | None:
        fitting = [reference for reference, names in self._source.schedules.items() if names[:1] == resources[:1]]
        return self._source.by_reference.get(fitting[0]) if len(fitting) == 1 else None

    def _doubt_unchecked(self) -> None:
        """Someone whose free time nothing tells can still be kept from being in two places at once."""
        resources, rows = self._hospital.resources, []
        resource_keys = {self._source.actor(r).key for references in self._source.actors.values() for r in references}
        for actor, visits in self._unchecked.items():
            places = {visit.resources[0] for visit in visits}
            places |= {other.name for name in places & resources.keys() for other in self._hospital.alike(name)}
            if actor.type not in SHARED and (actor.key in resource_keys or (len(places) > 1 and len(visits) > 1)):
                rows += [(actor.type, row) for visit in visits for row in visit.rows]
        for kind in dict.fromkeys(kind for kind, _ in rows):
            cause = f"its {kind or 'participant'} is not one of its resources, and a move could book them twice."
            remedy = (
                "Give them a Schedule, or a place in the hospital file. "
                f"If they need not be free, pass --column ignore={kind}."
            )
            self._source.doubts.add(cause, remedy, [row for of, row in rows if of == kind])
        if self._unchecked:
            names = listed(sorted(quoted(actor.key) for actor in self._unchecked), most=4)
            self._table.notes.append(
                f"{self._table.path}: appointments also name {names}. "
                "These are not the resource, so nobody checks that they are on duty at a new time."
            )

    def _add(self, row: list[str], place: str, entry: Entry) -> None:
        self._table.rows.append(row)
        self._table.labels.append(place)
        self._source.rows.append([entry])


def _is_in_use(schedule: Entry) -> bool:
    return schedule.resource.get("active") is not False and not is_modified(schedule.resource)


def _is_urgent(appointment: Json) -> bool:
    """`priority` runs as in iCalendar: 0 says nothing, 1 to 4 are high, and 9 is the lowest."""
    if "priority" not in appointment and "appointmentType" not in appointment:
        return False
    priority = appointment.get("priority")
    return priority in range(1, 5) or any(map(says_urgent, codes_in(appointment)[-1]))
