"""Damaged input gets a value or a message, never another exception. SOONER_FUZZ sets the number of tries."""

import json
import os
import random
from contextlib import suppress
from datetime import datetime

from sooner.formats.book.output import write_book
from sooner.formats.book.reading import read_book
from sooner.formats.calendars.closure_table import read_closures
from sooner.formats.calendars.closures import days_and_spans
from sooner.formats.tables.table import ReadOptions
from sooner.formats.values.cells import CellError, parse_days, parse_minutes, parse_number
from sooner.formats.values.dates import DateOrder, is_time_alone, iso_text, order_shown_by, parse_time, parse_when
from sooner.formats.values.periods import parse_period, time_range
from sooner.formats.values.week import available_text, parse_available
from sooner.schedule.clock import Clock
from sooner.schedule.errors import InputError

TRIES = int(os.environ.get("SOONER_FUZZ", "40"))
VALUES = [
    *("2027-03-24T09:30:00+01:00", "24/03/2027 2:30 PM", "Wed 24 March 2027", "46470.6042", "20270324093000", "0.375"),
    *(
        "mon-fri 09:00-15:00; sat",
        "22:00-02:00",
        "fri-mon 8am-5pm",
        "5-9 April 2027",
        "2027-04-12 09:00-10:00",
        "24:00",
    ),
    *("PT1H30M", "1:30", "6 weeks", "1.234,5", "9999-12-31", "1899-12-30 09:00", "FREQ=WEEKLY;COUNT=3", "free", "NULL"),
]
PIECES = [*'0123456789-/.:,; +TZ"\n\t=#', "", "99", "24:00", "pm", "mon", "..", "\0", "²", "٣", "é", "İ", "9" * 5000]
TABLE = """\
Appt ID,MRN,Room,Surgeon,Site,Date,Slot,Dur,Status,Target,Prio,Repeat,DOB,Foo,buffer_minutes
1,p,R1,Dr A,N,2027-04-05,09:00,30,Booked,2027-05-01,1,weekly x3,24/03/61,,5
1,p,R2,Dr A,N,2027-04-05,09:00,30,Booked,,,,,10:00,
2,q,R1 + R2,Dr B,S,2027-05-05,09:00-09:30,,Z,,,FREQ=DAILY;UNTIL=20270507,,2027-01-01,
,,R1,Dr B,S,2027-04-12,09:00,120,free,,,,,,
,,R1,,,2027-04-13,,,,,,,,,
3,r,R1,Dr B,S,2027-04-19,23:30,60,cancelled,,,,,,
"""
CLOSURES = (
    "Resource,From,To,Start,End,Days\nCT,2027-04-05,2027-04-09,09:00,10:00,\nMRI,April 5, 2027,,,,3\n,5-9 May 2027\n"
)


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(PIECES if rng.random() < 0.85 else VALUES) + text[at + rng.choice((0, 1, 1, 3)) :]
    return text


def damaged_table(text, rng):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(rng.randint(1, 4)):
        row = rng.choice(rows)
        at = rng.randrange(len(row))
        row[at] = rng.choice([damaged(row[at], rng), rng.choice(VALUES), rng.choice(rng.choice(rows)), ""])
    return "\n".join(map(",".join, rows))


def damage_json(document, rng):
    while True:
        key = rng.choice([*document] if isinstance(document, dict) else range(len(document)))
        if not (inner := document[key]) or not isinstance(inner, dict | list) or rng.random() < 0.12:
            break
        document = inner
    document[key] = rng.choice([None, 7, True, [], {}, [{}], "#x", rng.choice(VALUES), damaged(str(inner)[:40], rng)])


def check_value(text):
    order_shown_by(text), is_time_alone(text), time_range(text)
    for parse in parse_time, parse_minutes, parse_days, parse_number, parse_period:
        with suppress(CellError):
            parse(text)
    for order in None, *DateOrder:
        when = week = None
        with suppress(CellError):
            when = parse_when(text, order)
        assert when is None or parse_when(iso_text(when)) == when, text
        assert not isinstance(when, datetime) or not when.microsecond, text
    with suppress(CellError):
        week = parse_available(text)
    assert week is None or parse_available(available_text(week)) == week, text


def read_and_write(path, **options):
    with suppress(InputError):
        read = read_book(path, None, ReadOptions(**options))
        assert all(a.slot.start <= a.slot.end for a in read.appointments)
        read.heed({}), read.contacts(), read.notes, read.cancelled
        after = [a if a.pinned else a.moved_to(a.slot.at(a.slot.start - 7 * 86_400)) for a in read.appointments]
        write_book(path.with_stem("out"), after, read.hospital, read)


def test_values():
    rng = random.Random(1)
    for _ in range(TRIES * 20):
        check_value(damaged(rng.choice(VALUES), rng))


def test_tables(file):
    rng = random.Random(2)
    for _ in range(TRIES):
        read_and_write(file(damaged_table(TABLE, rng).encode()), use_cancelled=True)
        with suppress(InputError):
            days_and_spans(read_closures(file(damaged_table(CLOSURES, rng).encode()), []), Clock())


def test_fhir(file, examples):
    rng = random.Random(3)
    bundle = json.loads((examples / "books" / "bundle.json").read_text())
    coded, period = [{"coding": [{"code": "ct"}]}], {"start": "2027", "end": "2027-12-31"}
    more = {
        "Schedule": {"planningHorizon": period, "serviceType": coded},
        "Slot": {"serviceType": coded},
        "Appointment": {"requestedPeriod": [period], "serviceType": coded, "priority": 5, "contained": [{"id": "x"}]},
    }
    resources = [entry["resource"] | more.get(entry["resource"]["resourceType"], {}) for entry in bundle["entry"]]
    link = {"type": "replaced-by", "other": {"reference": "Patient/5150"}}
    resources.append({"resourceType": "Patient", "id": "007", "link": [link], "name": [{"given": ["A"]}]})
    for _ in range(TRIES):
        damage_json(copy := json.loads(json.dumps(resources)), rng)
        read_and_write(file(json.dumps(copy), "book.json"))
