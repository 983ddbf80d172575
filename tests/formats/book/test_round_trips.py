"""What we write, we read back unchanged."""

import json
from dataclasses import replace
from datetime import date

import icalendar
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sooner.formats.book.output import write_book
from sooner.formats.book.reading import read_book
from sooner.formats.calendars.busy import read_busy
from sooner.formats.calendars.ics import sequence_at
from sooner.formats.tables.output import write_table
from sooner.formats.tables.table import Column, read_table
from sooner.formats.values.cells import folded, tidy
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import merged

AWKWARD = [
    "007",
    "NA",
    "=1+1",
    "'=x",
    "-5",
    "+31 6",
    "a,b",
    'say "a"',
    "a;b\\n",
    "123456789012345678",
    "Zoë 王",
    "_x0041_",
]
names = st.sampled_from(AWKWARD) | st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=90).map(
    tidy
)
cells = st.sampled_from([*AWKWARD, " a ", "a\r\nb", "\x01", "#N/A", '="7"', "\t=1"]) | st.text(max_size=12)
small = st.none() | st.integers(0, 40)
FIRST = date(2027, 10, 28).toordinal()  # The clocks go back on the 31st in Amsterdam.


@st.composite
def books(draw):
    clock = Clock(draw(st.sampled_from(["UTC", "Europe/Amsterdam", "Pacific/Auckland", "America/St_Johns"])))
    days = st.integers(FIRST, FIRST + 5)
    instants = st.builds(
        lambda day, seconds: clock.midnight(day) + seconds, days, st.sampled_from([0, 9000, 12_600, 45_296])
    )
    resources = draw(st.lists(names, min_size=2, max_size=2, unique_by=folded))
    appointments = []
    for id in draw(st.lists(names, max_size=5, unique=True)):
        if timed := draw(st.booleans()):
            start = draw(instants)
            end = start + draw(st.sampled_from([1200, 3600, 86_400, 61]))
            also = draw(st.sampled_from([(), (), ("Dr Z",), ("Dr Z", "Anaesthetist")]))
            slot = Slot(resources[0], start, end, also, draw(st.sampled_from([0, 0, 300, 90])))
        else:
            start = clock.midnight(draw(days))
            slot = Slot(resources[1], start, start)
        appointments.append(
            Appointment(
                *(
                    id,
                    draw(names.filter(lambda name: name.strip("-"))),
                    slot,
                    draw(st.just("") | names),
                    0 if timed else draw(st.integers(0, 9)),
                ),
                *(draw(small), draw(small), draw(st.none() | st.integers(40, 99))),
                *(draw(st.none() | instants), draw(st.none() | instants), draw(st.none() | days), draw(st.booleans())),
                urgency=draw(st.sampled_from([None, "urgent", "routine"])),
                moves=draw(st.integers(0, 3)),
                **{name: draw(st.booleans()) for name in ("keep_time", "keep_resource", "no_delay")},
                series=draw(st.sampled_from(["", "s1"])),
                every_days=draw(st.sampled_from([None, 0, 7])),
                attendance=draw(st.sampled_from([None, "arrived", "done", "no-show"])),
                link=draw(st.sampled_from(["", "hl7"])),
            )
        )
    return appointments, Hospital(clock)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "json", "ndjson", "ics"])
@settings(max_examples=25)
@given(books())
def test_a_book_reads_back(folder, suffix, made):
    appointments, hospital = made
    write_book(folder / f"first.{suffix}", appointments, hospital)
    read = read_book(folder / f"first.{suffix}", hospital)
    assert read.appointments == appointments
    write_book(folder / "second.csv", appointments, read.hospital, read)
    assert read_book(folder / "second.csv", hospital).appointments == appointments


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
@settings(max_examples=30)
@given(st.lists(st.tuples(cells, cells), min_size=1, max_size=4))
def test_any_text_reads_back(folder, suffix, texts):
    rows = [[f"p{number}", *pair] for number, pair in enumerate(texts)]
    write_table(folder / f"table.{suffix}", ["patient", "a", "b"], rows)
    assert read_table(folder / f"table.{suffix}", [Column("patient")]).rows == rows


@settings(max_examples=15)
@given(books())
def test_an_independent_validator_accepts_our_fhir(folder, made):
    from fhir.resources.R4B.bundle import Bundle

    write_book(folder / "book.json", *made)
    bundle = Bundle.model_validate(json.loads((folder / "book.json").read_bytes()))
    assert [entry.resource.start.timestamp() for entry in bundle.entry or ()] == [a.slot.start for a in made[0]]


@settings(max_examples=15)
@given(books())
def test_an_independent_parser_reads_our_calendar(folder, made):
    appointments, hospital = made
    write_book(folder / "book.ics", appointments, hospital)
    data = (folder / "book.ics").read_bytes()
    assert max(map(len, data.split(b"\r\n"))) <= 75
    events = icalendar.Calendar.from_ical(data).walk("VEVENT")
    assert [event["SEQUENCE"] for event in events] == [a.moves for a in appointments]
    assert len({event["UID"] for event in events}) == len(appointments)
    busy = read_busy(folder / "book.ics", hospital.clock, date(2027, 10, 1), date(2027, 12, 1))
    assert busy == merged((a.slot.start, a.end(a.slot, hospital.clock)) for a in appointments)


def test_the_uid_stays_and_the_sequence_rises_from_run_to_run(book, tmp_path):
    read, seen = book("patient,resource,start\np,CT,2027-03-09\n"), []
    for _ in range(2):
        (appointment,) = read.appointments
        moved = [appointment.moved_to(appointment.slot.at(appointment.slot.start - 86_400))]
        write_book(tmp_path / "out.ics", moved, read.hospital, read)
        write_book(tmp_path / "out.csv", moved, read.hospital, read, count_moves=True)
        (event,) = icalendar.Calendar.from_ical((tmp_path / "out.ics").read_bytes()).walk("VEVENT")
        seen.append((event["UID"], event["SEQUENCE"], event["DTSTART"].dt.day))
        read = read_book(tmp_path / "out.csv")
    assert seen == [(seen[0][0], 1, 8), (seen[0][0], 2, 7)]


def test_a_cancelled_appointment_is_exported_as_such_and_not_read_as_booked(book, tmp_path):
    from fhir.resources.R4B.bundle import Bundle

    read = book("patient,resource,start,moves\np,CT,2027-03-09,0\nq,CT,2027-03-10,2\n")
    kept, gone = read.appointments
    for name in "out.ics", "out.json", "out.csv":
        write_book(tmp_path / name, [kept], read.hospital, cancelled=[gone])
        again = read_book(tmp_path / name)
        assert (again.appointments, again.cancelled) == ([kept], [] if name == "out.csv" else [gone])
    events = icalendar.Calendar.from_ical((tmp_path / "out.ics").read_bytes()).walk("VEVENT")
    assert [(event["STATUS"], event["SEQUENCE"]) for event in events] == [("CONFIRMED", 0), ("CANCELLED", 3)]
    bundle = Bundle.model_validate_json((tmp_path / "out.json").read_bytes())
    assert [entry.resource.status for entry in bundle.entry] == ["booked", "cancelled"]


def test_the_sequence_does_not_fall_when_a_restore_forgets_moves(book, tmp_path):
    read = book("patient,resource,start,moves\np,CT,2027-03-09,5\n")
    forgetful, seen = [replace(read.appointments[0], moves=1)], []
    for appointments, first in (read.appointments, 0), (forgetful, sequence_at(1_800_000_000)):
        write_book(tmp_path / "out.ics", appointments, read.hospital, sequence_from=first)
        seen += [
            e["SEQUENCE"] for e in icalendar.Calendar.from_ical((tmp_path / "out.ics").read_bytes()).walk("VEVENT")
        ]
        assert read_book(tmp_path / "out.ics").appointments == appointments
    assert seen[0] < seen[1] < 2**31
