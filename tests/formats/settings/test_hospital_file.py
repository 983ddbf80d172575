from datetime import date

import pytest

from sooner.formats.settings.hospital import read_hospital
from sooner.schedule.hospital import Visit

CT = '[departments.x.resources.CT]\nslot_minutes = 20\nhours = { mon-fri = ["08:00-17:00"] }\n'


@pytest.fixture
def hospital(file):
    return lambda content: read_hospital(file(content, "hospital.toml"))


def test_the_example(examples):
    notes = []
    read = read_hospital(examples / "books" / "hospital.toml", notes)
    ct1, ct2, mri, chemo = read.resources.values()
    assert (read.clock.zone, read.nearby, notes) == ("Europe/Amsterdam", {"north": {"east"}, "east": {"north"}}, [])
    assert (ct1.department, ct1.kind, ct1.slot_minutes, ct1.hours[0]) == (
        "radiology",
        "CT",
        20,
        ((480, 720), (780, 1020)),
    )
    assert (ct2.hours[1], ct2.hours[5], mri.kind) == ((), ((1320, 1560),), "MRI")
    assert (chemo.slot_minutes, chemo.capacity, [bool(day) for day in chemo.hours]) == (
        None,
        2,
        [True] * 5 + [False] * 2,
    )
    assert ct1.closed - ct2.closed == {date(2027, 3, 12).toordinal()}
    assert date(2027, 4, 27).toordinal() in chemo.closed


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_windows_forms(hospital, encoding, line_end):
    text = CT + 'site = "Liège"\n'
    assert hospital(text.replace("\n", line_end).encode(encoding)) == hospital(text)


def test_settings(hospital):
    read = hospital(
        """
        notice_days = 3
        consent = "Auto"
        offer_hours = 0.5
        trace_megabytes = 10
        broker.address = "tcp://broker.example:6000"
        exchange = { protocol = "MPAEX", order = "arrival", max_chain = 2, max_moves = 1, coordinate = false }
        """
    )
    assert (read.notice_days, read.consent, read.offer_hours, read.trace_megabytes) == (3, "auto", 0.5, 10)
    assert (read.broker_address, read.max_moves) == ("tcp://broker.example:6000", 1)
    assert (read.exchange.protocol, read.exchange.order, read.exchange.coordinate) == ("mpaex", "arrival", False)


def test_holidays_as_dates_ranges_and_a_table(hospital, file):
    file("Holiday;Date\nChristmas;25-12-2027\n", "off.csv")
    file("2027-12-31\n", "bare.txt")
    read = hospital('holidays = [2027-01-01, "2027-07-01..2027-07-02", "off.csv", "bare.txt"]\n' + CT)
    days = [f"{date.fromordinal(day):%m-%d}" for day in sorted(read.resources["CT"].closed)]
    assert days == ["01-01", "07-01", "07-02", "12-25", "12-31"]


def test_arrivals_come_from_a_file_beside_it(hospital, file):
    file("time,type\n08:00,a\n08:00,a\n09:15,b\n", "day.csv")
    read = hospital('[departments.x.resources.Clinic]\nslot_minutes = 15\ndays = "tue"\narrivals = "day.csv"')
    assert read.resources["Clinic"].starts == (480, 480, 555)


def test_a_resource_with_only_a_kind_takes_its_slots_from_the_book(hospital, book):
    given = hospital('[departments.x.resources]\nCT1.kind = "CT"\nCT2.kind = "ct"')
    read = book("patient,resource,start\np,CT1,2027-03-04\nq,CT2,2027-03-05\n", given).hospital
    assert [(r.name, len(r.slots)) for r in read.alike("CT1")] == [("CT1", 1), ("CT2", 1)]


def test_all_faults_come_at_once_with_the_nearest_key(hospital, refusal):
    message = refusal(
        hospital,
        """
        timezon = "UTC"
        holidays = "Netherlands"
        notice_days = -1
        [departments.x.resources."CT 1"]
        slot_minute = 20
        capacity = true
        hours = { mon-fry = ["08:00-17:00"] }
        consent = "ask"
        [departments.y.resources.MRI]
        per_day = 3
        slot_minutes = 20
        closed = ["2027-02-30"]
        """,
    )
    for part in (
        "key timezon: there is no such key.\n  Did you mean timezone?",
        'key holidays: "Netherlands" is not a country code.\n  Did you mean "NL"?',
        "key notice_days",
        'key departments.x.resources."CT 1".slot_minute: there is no such key.\n  Did you mean slot_minutes?',
        "capacity: true is not a number",
        'hours: "fry" is not a day of the week',
        "Move it to the top of the file",
        "MRI: per_day makes it count patients per day",
        'MRI.closed: "2027-02-30" is not a day on the calendar',
    ):
        assert part in message
    assert message.count("hospital.toml") == 9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("timezone = Europe/Amsterdam", "line 1"),
        ("timezone = \u201cUTC\u201d", "curly quotation marks"),
        (CT + CT, "line 4"),
        (CT + CT.replace("x.resources.CT", "y.resources.ct"), 'department "x" already has'),
        (CT + 'arrivals = "gone.csv"', 'there is no file "gone.csv"'),
        (CT + 'site = "north"\n[sites]\nnorth.near = ["nort"]', "Did you mean north?"),
        (CT.replace(".x.", '."../x".'), "also its folder"),
        (CT.replace(".resources", ""), "departments.x.CT"),
        ('[departments.x.resources.CT]\ndays = "mon"', "neither slot_minutes nor per_day"),
        ('broker.address = "localhost"', "not an address"),
        ("broker.address = []", "the list is empty"),
        (CT + "[visits.scan]\nneeds = ['CTT']", "Did you mean CT?"),
        (CT + "[visits.ct]\nneeds = ['CT']", "a name of its own"),
        ('exchange.protocol = "auction"', "auction"),
        ('holidays = "US-ZZ"', "US-CA"),
        ("", "the file is empty"),
        ('holidays = ["03/04/2027"]', "Write the year first"),
        ("version = 2\nnew_key = 1", "Upgrade sooner"),
        ("a = " + "[" * 5000, "nested deeper"),
        ("[" + "a." * 5000 + "b]", "nested deeper"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_bad_file_is_refused_with_its_cause(hospital, refusal, text, cause):
    assert cause in refusal(hospital, text)


def test_standby_hubs_travel_questions_and_visits(hospital):
    read = hospital(
        'travel_minutes = 45\nbroker.address = ["tcp://a:1", "tcp://b:2"]\n'
        "exchange = { min_gain_days = 0.5, max_questions = 3 }\n"
        'visits.contrast = { needs = "ct", minutes = 25, buffer_minutes = 5 }\n' + CT
    )
    assert (read.travel_minutes, read.broker_address, read.standby_addresses) == (45, "tcp://a:1", ("tcp://b:2",))
    assert (read.exchange.min_gain_days, read.exchange.max_questions) == (0.5, 3)
    assert read.visits == {"contrast": Visit(("CT",), 25, 5)}
