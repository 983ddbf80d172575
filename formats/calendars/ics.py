"""A book as iCalendar: an event for each appointment, which calendar programs update in place after a move."""

import re
import time
import uuid
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from sooner.formats.rows.columns import COLUMNS, LATER_TERMS, TERMS
from sooner.formats.rows.resources import resources_text
from sooner.formats.rows.writing import later_terms, terms_of
from sooner.formats.tables.encoding import decode
from sooner.formats.tables.output import replacing
from sooner.formats.tables.table import Table
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital

VERSION = 2
"""A reader of version 1 would take a cancelled event for a booked one, and miss the later terms."""
_LINE_BYTES = 75
_FIELDS = ("appointment", "patient", "resource", "start", "end", *TERMS)
_LATER_FIELDS = (*LATER_TERMS, "status")
_SEQUENCE_EPOCH = 1_704_067_200  # 2024. SEQUENCE has 31 bits, which last until 2092.


def sequence_at(instant: float) -> int:
    """A number to count on from that is above every SEQUENCE written before this instant.

    A restored site has forgotten moves that calendars have seen, and they ignore an event whose SEQUENCE has fallen.
    """
    return min(max(int(instant) - _SEQUENCE_EPOCH, 0), 2**31 - 1_000_000)


def write_ics(
    path: Path,
    appointments: Sequence[Appointment],
    hospital: Hospital,
    cancelled: Sequence[Appointment] = (),
    sequence_from: int = 0,
) -> None:
    stamp = _utc(int(time.time()))
    plain = not any(a.slot.also or any(term is not None for term in later_terms(a)) for a in appointments)
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(b"BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//sooner//appointments//EN\r\n")
        file.write(b"X-SOONER-VERSION:%d\r\n" % (1 if plain and not cancelled and not sequence_from else VERSION))
        for group, status, first in (
            (appointments, "CONFIRMED", sequence_from),
            (cancelled, "CANCELLED", sequence_from + 1),
        ):
            for appointment in group:
                file.writelines(map(_folded, _event(appointment, hospital, stamp, status, first + appointment.moves)))
        file.write(b"END:VCALENDAR\r\n")


def _event(a: Appointment, hospital: Hospital, stamp: str, status: str, sequence: int) -> Iterator[str]:
    clock, resource = hospital.clock, hospital.resources.get(a.slot.resource)
    yield "BEGIN:VEVENT"
    # Identifiers made from row numbers recur in every book, so the patient is part of the UID.
    yield f"UID:{uuid.uuid5(uuid.NAMESPACE_URL, f'sooner:{len(a.patient)}:{a.patient}{a.id}')}@sooner.invalid"
    yield f"DTSTAMP:{stamp}"
    yield f"SEQUENCE:{sequence}"
    if a.slot.timed:
        yield f"DTSTART:{_utc(a.slot.start)}"
        yield f"DTEND:{_utc(a.slot.end)}"
    else:
        yield f"DTSTART;VALUE=DATE:{date.fromordinal(clock.day(a.slot.start)):%Y%m%d}"
        yield f"DTEND;VALUE=DATE:{date.fromordinal(a.end_day(a.slot, clock) + 1):%Y%m%d}"
    yield f"SUMMARY:{_escaped(f'{resources_text(a.slot.resources)}: {a.patient}')}"
    yield f"LOCATION:{_escaped(', '.join(filter(None, (a.slot.resource, resource.site if resource else ''))))}"
    yield f"STATUS:{status}"
    yield "CLASS:CONFIDENTIAL"
    if sequence != a.moves:
        yield f"X-SOONER-MOVES:{a.moves}"
    for name, value in _fields(a, clock).items():
        yield f"X-SOONER-{name.upper().replace('_', '-')}:{_escaped(value)}"
    yield "END:VEVENT"


def _fields(a: Appointment, clock: Clock) -> dict[str, str]:
    terms = {
        name: "yes" if value is True else "no" if value is False else str(value)
        for name, value in terms_of(a, clock).items()
    }
    terms.pop("moves", None)
    return {"appointment": a.id, "patient": a.patient, "resource": resources_text(a.slot.resources)} | terms


def _utc(instant: int) -> str:
    return f"{Clock().local(instant):%Y%m%dT%H%M%SZ}"


def _escaped(text: str) -> str:
    text = re.sub(r"[\\;,]", r"\\\g<0>", text)
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "\ufffd", re.sub(r"\r\n?|\n", r"\\n", text))


def _folded(line: str) -> bytes:
    data, parts = line.encode(errors="replace"), []
    while len(data) > _LINE_BYTES:
        cut = _LINE_BYTES
        while data[cut] & 0xC0 == 0x80:  # Never inside a letter.
            cut -= 1
        parts.append(data[:cut])
        data = b" " + data[cut:]
    return b"\r\n".join([*parts, data, b""])


def read_ics(path: Path, data: bytes) -> Table:
    """The rows of a calendar that `write_ics` wrote. Any other calendar names no patients, so it cannot be a book."""
    notes: list[str] = []
    text = re.sub(r"\r?\n[ \t]", "", decode(data, path, notes))
    version = re.search(r"^X-SOONER-VERSION:(\d{1,9})", text, re.MULTILINE)
    if not version:
        remedy = "Give a book as CSV, xlsx or FHIR. A patient's own calendar goes in the patients file."
        raise InputError(Fault(str(path), "this calendar was not written by sooner, so it is not a book.", remedy))
    if int(version[1]) > VERSION:
        raise InputError(Fault(str(path), "a newer version of sooner wrote this.", "Upgrade sooner."))
    if not text.rstrip().endswith("END:VCALENDAR"):
        raise InputError(Fault(str(path), "the file is cut short.", "Export it again."))
    fields = [*_FIELDS, *(_LATER_FIELDS if int(version[1]) > 1 else ())]
    table = Table(path, COLUMNS, fields, {name: at for at, name in enumerate(fields)}, notes=notes)
    for number, event in enumerate(re.finditer(r"^BEGIN:VEVENT(.*?)^END:VEVENT", text, re.MULTILINE | re.DOTALL), 1):
        found = dict(re.findall(r"^(?:X-SOONER-)?([A-Z-]+)(?:;VALUE=DATE)?:([^\r\n]*)", event[1], re.MULTILINE))
        found |= {"START": found.get("DTSTART", ""), "MOVES": found.get("MOVES", found.get("SEQUENCE", ""))}
        found["END"] = "" if "DAYS" in found else found.get("DTEND", "")
        table.rows.append([_unescaped(found.get(name.upper().replace("_", "-"), "")) for name in fields])
        table.numbers.append(number)
        table.labels.append(f"{path}, event {number}")
    return table


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] in "nN" else escape[1], text) if "\\" in text else text
