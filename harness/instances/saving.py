"""A generated instance as the files that `sooner improve` reads."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sooner.formats.book.output import book_row
from sooner.formats.tables.output import replacing, write_table
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital, Resource

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def save(book: Book, folder: Path) -> None:
    """Write appointments.csv, hospital.toml and, if any patient has said anything, patients.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    clock = book.hospital.clock
    rows = [book_row(appointment, clock) for appointment in book.appointments]
    rows += [_free_row(slot, clock) for slot in _listed_and_free(book)]
    headers = [name for name in dict.fromkeys(name for row in rows for name in row) if any(r.get(name) for r in rows)]
    write_table(folder / "appointments.csv", headers, ([row.get(name) for name in headers] for row in rows))
    heading = [
        "# A synthetic hospital. To improve its book under the experiment's rules, run in this folder:",
        f"# {_command(book)}",
    ]
    with replacing(folder / "hospital.toml") as scratch:
        scratch.write_text("\n".join([*heading, *_hospital_lines(book.hospital)]) + "\n", encoding="utf-8")
    if book.patients:
        said = ((p.id, p.consent, p.short_notice, "; ".join(p.sites)) for p in book.patients.values())
        write_table(folder / "patients.csv", ("patient", "consent", "short_notice", "sites"), said)


def _command(book: Book) -> str:
    words, rules = ["sooner improve appointments.csv --out result --hospital hospital.toml"], book.rules
    if book.patients:
        words.append("--patients patients.csv")
    if rules.now is not None:
        words.append(f"--today {book.hospital.clock.show(rules.now, timed=False)} --notice-days {rules.notice_days}")
    if rules.any_site:
        words.append("--any-site")
    return " ".join(words)


def _listed_and_free(book: Book) -> Iterator[Slot]:
    resources = book.hospital.resources.values()
    slots = Counter(Slot(resource.name, *span) for resource in resources for span in resource.slots or ())
    return (slots - Counter(appointment.slot for appointment in book.appointments)).elements()


def _free_row(slot: Slot, clock: Clock) -> dict[str, str | int | bool | None]:
    row = book_row(Appointment("", "", slot), clock)
    return {"resource": slot.resource, "start": row["start"], "end": row["end"], "status": "free"}


def _hospital_lines(hospital: Hospital) -> Iterator[str]:
    yield f"timezone = {json.dumps(hospital.clock.zone)}"
    if hospital.nearby:
        yield "\n[sites]"
        yield from (f"{site} = {{ near = {json.dumps(sorted(near))} }}" for site, near in hospital.nearby.items())
    for resource in hospital.resources.values():
        yield f"\n[departments.{resource.department}.resources.{json.dumps(resource.name)}]"
        yield from _resource_lines(resource)


def _resource_lines(resource: Resource) -> Iterator[str]:
    yield f"kind = {json.dumps(resource.kind)}"
    if resource.site:
        yield f"site = {json.dumps(resource.site)}"
    if resource.slots is not None:
        return
    days = {day: spans for day, spans in zip(_WEEKDAYS, resource.hours, strict=True) if spans}
    if resource.hours == (resource.hours[0],) * 5 + ((), ()):
        days = {"mon-fri": resource.hours[0]}
    if resource.slot_minutes is None:
        yield f"per_day = {resource.capacity}"
        yield f"days = {json.dumps(', '.join(days))}"
        return
    yield f"slot_minutes = {resource.slot_minutes}"
    if resource.capacity > 1:
        yield f"capacity = {resource.capacity}"
    hours = {day: [f"{_time(opens)}-{_time(closes)}" for opens, closes in spans] for day, spans in days.items()}
    yield f"hours = {{ {', '.join(f'{day} = {json.dumps(spans)}' for day, spans in hours.items())} }}"


def _time(minute: int) -> str:
    return f"{minute // 60 % 24:02}:{minute % 60:02}"
