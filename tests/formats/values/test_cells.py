from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sooner.formats.values.cells import CellError, parse_days, parse_minutes, parse_number, parse_yes_no
from sooner.formats.values.dates import DateOrder, in_zone, iso_text, parse_time, parse_when
from sooner.formats.values.week import available_text, parse_available, parse_hours, parse_weekdays, week_of
from sooner.formats.values.zones import parse_zone

DAY = date(2027, 3, 24)
MOMENT = datetime(2027, 3, 24, 14, 30)


@pytest.mark.parametrize(
    "text",
    [
        "2027-03-24",
        "2027/3/24",
        "2027.03.24",
        "20270324",
        "24/03/2027",
        "3/24/2027",
        "24-3-27",
        "24.03.2027",
        "24. 3. 2027",
        "24 Mar 2027",
        "24-MAR-27",
        "24MAR2027",
        "March 24, 2027",
        "Mar. 24th, 2027",
        "Wed 24 March 2027",
        "Wednesday, March 24, 2027",
        "24th of March 2027",
        "24 maart 2027",
        "24. März 2027",
        "24 mars 2027",
        "24 de marzo de 2027",
        "2027-Mar-24",
        "46470",
        "46470.0",
        "2027年3月24日",
    ],
)
def test_a_date_as_people_write_it(text):
    assert parse_when(text) == DAY


@pytest.mark.parametrize(
    "text",
    [
        "2027-03-24T14:30",
        "2027-03-24 14:30:00.000",
        "24/03/2027 14.30",
        "3/24/2027 2:30 PM",
        "3/24/2027 2:30:00\u202fp.m.",
        "24 Mar 2027, 14h30",
        "March 24, 2027 at 2:30pm",
        "24MAR2027:14:30:00",
        "20270324T143000",
        "202703241430",
        "24/03/2027 1430",
        "46470.6041666667",
        "46470,6042",
        "Mar 24 2027  2:30PM",
    ],
)
def test_a_date_and_time_as_people_write_it(text):
    assert parse_when(text) == MOMENT


@pytest.mark.parametrize(
    ("suffix", "hours"), [("Z", 0), (" UTC", 0), ("+01:00", 1), ("+0530", 5.5), (":00-05", -5), (":00 GMT+2", 2)]
)
def test_offsets(suffix, hours):
    when = parse_when("2027-03-24 14:30" + suffix)
    assert (when.replace(tzinfo=None), when.utcoffset()) == (MOMENT, timedelta(hours=hours))


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("12:00 AM", 0), ("12:15 am", 15), ("12 PM", 720), ("noon", 720), ("930", 570), ("24:00", 1440), ("0.375", 540)],
)
def test_times_of_day(text, minutes):
    assert parse_time(text) == (timedelta(minutes=minutes), None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2027", "could be 3 April or 4 March"),
        ("2027-02-30", "not a day on the calendar"),
        ("2027-03-24 25:00", "not a time of day"),
        ("2027-03-24 14:30 AM", "not a time of day"),
        ("2027-03-24 09:00-09:30", "range of times"),
        ("2027-03-24 14:00-14:30", "range of times"),
        ("2027-03-24 23:30-00:15", "range of times"),
        ("2027-03-24 14:30 CST", "abbreviation"),
        ("0027-03-24", "between the years"),
        ("Mon 24 March 2027", "is a Wednesday"),
        ("24 March", "not a date"),
        ("March 2027", "not a date"),
        ("2027", "not a date"),
        ("13/13/2027", "not a date"),
    ],
)
def test_a_doubtful_date_is_refused(text, cause):
    with pytest.raises(CellError, match=cause):
        parse_when(text)


def test_the_order_settles_a_date():
    assert [parse_when("03/04/05", order) for order in DateOrder] == [
        date(2005, 4, 3),
        date(2005, 3, 4),
        date(2003, 4, 5),
    ]
    assert parse_when("04/04/2027") == date(2027, 4, 4)
    assert parse_when("2027-03-04", DateOrder.DMY) == date(2027, 3, 4)


def test_times_that_the_clocks_skip_or_repeat_are_named():
    zone = ZoneInfo("Europe/Amsterdam")
    with pytest.raises(CellError, match="2027-03-28 02:30 does not exist"):
        in_zone(datetime(2027, 3, 28, 2, 30), zone)
    with pytest.raises(CellError, match=r"happens twice.*02:30\+02:00 for the first or 2027-10-31T02:30\+01:00"):
        in_zone(datetime(2027, 10, 31, 2, 30), zone)


@given(
    st.datetimes(datetime(1950, 1, 1), datetime(2150, 1, 1)),
    st.sampled_from([None, UTC, timezone(timedelta(hours=-9, minutes=-30)), timezone(timedelta(hours=13))]),
)
def test_our_own_dates_read_back(when, zone):
    when = when.replace(microsecond=0, tzinfo=zone)
    assert parse_when(iso_text(when)) == when


@given(st.text("0123456789-/.:, TZ+apmh\n²٣", max_size=22))
def test_no_text_makes_a_parser_crash(text):
    for parse in (parse_when, parse_time, parse_number, parse_minutes, parse_days, parse_available):
        try:
            assert parse(text) is not None
        except CellError as error:
            assert error.remedy


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("12,5", 12.5),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("2e1", 20),
        ("\uff12\uff10", 20),
    ],
)
def test_numbers(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("text", ["1,234", "inf", "1e999", "1_000", "about 20", "#N/A"])
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(CellError):
        parse_number(text)


def test_lengths():
    assert {
        parse_minutes(text) for text in ("90", "90.0", "90 min", "1:30", "01:30:00", "1h30", "1,5 h", "PT1H30M")
    } == {90}
    assert {parse_days(text) for text in ("14", "14.0", "14 days", "2 weeks")} == {14}


def test_yes_and_no():
    assert [parse_yes_no(text) for text in ("YES", "y", "True", "1", "No", "FALSE", "0")] == [True] * 4 + [False] * 3


def test_weekly_hours():
    assert parse_weekdays("Fri - Mon, wednesday") == [0, 2, 4, 5, 6]
    assert parse_hours("22:00-02:00") == [(1320, 1560)]
    assert parse_hours("00:00-00:00") == parse_hours("0:00-24:00") == [(0, 1440)]
    assert parse_hours("9am to 12pm, 1pm\u20135pm") == [(540, 720), (780, 1020)]
    expected = (((540, 900),),) * 5 + (((0, 1440),), ())
    for text in ("mon-fri 09:00-15:00; sat", "Weekdays 9:00 - 15:00, Saturday", "MON-FRI: 9am-3pm;SAT;"):
        assert parse_available(text) == expected


@pytest.mark.parametrize("text", ["9-5", "mon 09:00", "mno-fri", "09:00-09:00", "not monday", "9:00-3:00"])
def test_doubtful_hours_are_refused(text):
    with pytest.raises(CellError):
        parse_available(text)


@given(
    st.lists(st.tuples(st.sets(st.integers(0, 6), min_size=1), st.integers(0, 1439), st.integers(1, 1439)), min_size=1)
)
def test_availability_reads_back(parts):
    week = week_of((days, [(opens, opens + length)]) for days, opens, length in parts)
    assert parse_available(available_text(week)) == week


def test_zones():
    assert parse_zone("america/new york") == parse_zone("Eastern Standard Time") == "America/New_York"
    for slip in ("Europe/Amsterdm", "Amsterdam"):
        with pytest.raises(CellError, match="Did you mean Europe/Amsterdam"):
            parse_zone(slip)


@pytest.mark.parametrize("parse", [parse_number, parse_minutes])
def test_a_long_run_of_digits_is_refused_without_trying_each_place_to_cut_it(parse):
    with pytest.raises(CellError):
        parse("9" * 200_000 + "x")
