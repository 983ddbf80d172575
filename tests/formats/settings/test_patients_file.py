from datetime import date

import pytest

from sooner.formats.calendars.busy import occurrences, read_busy
from sooner.formats.settings.hospital import read_hospital
from sooner.formats.settings.patients import patients_of, read_contacts, read_wishes
from sooner.formats.tables.table import ReadOptions
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital

AMSTERDAM = Clock("Europe/Amsterdam")
MARCH = date(2027, 3, 1), date(2027, 3, 31)
NINE = "DTSTART:20270302T090000\nDTEND:20270302T100000\n"


@pytest.fixture
def busy(file):
    def read(*events, encoding="utf-8"):
        body = "".join(f"BEGIN:VEVENT\nUID:u\n{event.strip()}\nEND:VEVENT\n" for event in events)
        path = file(f"BEGIN:VCALENDAR\nVERSION:2.0\n{body}END:VCALENDAR\n".encode(encoding), "own.ics")
        return [
            f"{AMSTERDAM.show(start)[5:]} +{(end - start) // 60}" for start, end in read_busy(path, AMSTERDAM, *MARCH)
        ]

    return read


def test_the_example(examples):
    hospital = read_hospital(examples / "books" / "hospital.toml")
    first, second, third = patients_of(read_wishes(examples / "books" / "patients.csv", hospital, days=MARCH)).values()
    assert (first.id, first.consent, first.short_notice, first.sites) == ("007", "auto", True, ("north", "east"))
    assert (second.id, second.consent, second.available) == ("NA", "never", None)
    assert third.available[4:] == (((540, 900),), ((0, 1440),), ())
    assert [AMSTERDAM.show(start)[8:] for start, _ in third.busy] == [
        "09 00:00" if day == 9 else f"{day:02} 09:00" for day in (2, 4, 9, 16, 18, 23, 25, 30)
    ]


def test_all_faults_come_at_once(file, refusal, examples):
    path = file(
        """
        patient,consent,short_notice,available,calendar,sites
        a,yes,soon,mon-fry,gone.ics,nort
        b,never,,none,,
        b,auto,,,,
        7,never,,,,
        """
    )
    message = refusal(read_wishes, path, read_hospital(examples / "books" / "hospital.toml"), booked={"a", "b", "007"})
    for part in (
        "auto, ask, or never",
        "neither yes nor no",
        "Did you mean fri?",
        'no file "gone.ics"',
        "Did you mean north?",
    ):
        assert part in message
    assert 'row 3, column "available": "none" could mean' in message
    assert 'row 4, column "patient": "b" is also in row 3' in message
    assert '"7" is not in the book, but "007" is' in message


def test_the_books_options_count_only_where_they_fit(file):
    options = ReadOptions({"patient": "Nr", "resource": "Room"}, sheet="Bookings")
    for header in ("Nr", "patient", "MRN"):
        path = file(f"{header};Opt out\n007;Yes\n")
        assert patients_of(read_wishes(path, Hospital(), options))["007"].consent == "never"


def test_recurrence_keeps_the_wall_time_across_a_clock_change(busy):
    event = "DTSTART;TZID=Eastern Standard Time:20270308T090000\nDURATION:PT1H\nRRULE:FREQ=WEEKLY"
    assert busy(event) == ["03-08 15:00 +60", "03-15 14:00 +60", "03-22 14:00 +60", "03-29 15:00 +60"]


def test_exceptions_and_moved_occurrences(busy):
    assert busy(
        NINE + "RRULE:FREQ=DAILY;COUNT=4\nEXDATE:20270303T090000\nRDATE:20270320T090000",
        "RECURRENCE-ID:20270304T090000\nDTSTART:20270304T150000\nDTEND:20270304T153000",
        "RECURRENCE-ID:20270305T090000\nDTSTART:20270305T090000\nDTEND:20270305T100000\nSTATUS:CANCELLED",
    ) == ["03-02 09:00 +60", "03-04 15:00 +30", "03-20 09:00 +60"]


def test_an_all_day_event_is_the_local_day(busy):
    assert busy("DTSTART;VALUE=DATE:20270328") == ["03-28 00:00 +1380"]
    assert busy("DTSTART;VALUE=DATE:19800305\nRRULE:FREQ=YEARLY") == ["03-05 00:00 +1440"]


def test_free_counts_only_for_a_timed_event(busy):
    assert busy(NINE + "TRANSP:TRANSPARENT") == []
    assert busy("DTSTART;VALUE=DATE:20270305\nTRANSP:TRANSPARENT") == ["03-05 00:00 +1440"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(busy, encoding):
    assert busy(NINE.replace("\n", " \n") + "SUMMARY:Café", encoding=encoding) == ["03-02 09:00 +60"]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (NINE + "RRULE:FREQ=SECONDLY", "limit of 100,000"),
        ("DTSTART:19000101T090000\nRRULE:FREQ=HOURLY", "limit of 100,000"),
        (NINE + "RRULE:FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30", "never comes true"),
        (NINE + "RRULE:FREQ=DAILY;INTERVAL=7;BYDAY=MO", "never comes true"),
        (NINE + "RRULE:FREQ=DAILY;INTERVAL=0", "repeat rule is not valid"),
        (NINE + "RRULE:FREQ=SOMETIMES", "event 1"),
        ("DTSTART;TZID=Middle Earth:20270302T090000", '"Middle Earth" is not a time zone'),
        ("DTSTART:soon", "event 1"),
        ("SUMMARY:x", "it has no start"),
        ("BEGIN:VALARM\n" * 100, "nests deeper"),
        (NINE + "BEGIN:VALARM", "cut short"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_calendar_that_cannot_be_trusted_is_refused(busy, refusal, event, cause):
    assert cause in refusal(busy, event)


def test_real_calendars_have_the_published_counts(shared_data):
    google = shared_data / "calendars" / "issue_48_dst.ics"
    assert len(occurrences(google, Clock("America/Chicago"), date(2020, 10, 26), date(2020, 11, 29), [])) == 42
    london, exchange = Clock("Europe/London"), shared_data / "calendars" / "issue_28_rrule_with_UTC_endinginZ.ics"
    found = occurrences(exchange, london, date(2020, 1, 1), date(2020, 9, 15), [])
    days = [london.local(start).date() for (start, _), _ in found]
    assert len(days) == 24
    assert [f"{day:%m-%d}" for day in days if day.weekday() != 3] == ["04-17", "05-29", "09-04"]
    assert all(is_busy for _, is_busy in found)


def test_contact_details_stand_beside_the_wishes(file):
    path = file("MRN,Name,Date of birth,Email address,Cell,consent,Ward\n7,Ana,1961-03-24,a@example.org,+316,ask,3\n")
    stated = {"name": "Ana", "born": "1961-03-24", "email": "a@example.org", "phone": "+316"}
    assert read_contacts(path) == {"7": stated}
    assert read_contacts(path, ReadOptions({"phone": "Ward"}))["7"]["phone"] == "3"
    assert read_wishes(path, Hospital(), notes=(notes := [])) == {"7": {"consent": "ask"}}
    assert 'not read: "Ward".' in notes[-1]
