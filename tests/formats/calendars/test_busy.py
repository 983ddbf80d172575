"""Calendars that programs really write, though the standard frowns on them."""

from datetime import date

import pytest

from sooner.formats.calendars.busy import read_busy
from sooner.schedule.clock import Clock


@pytest.fixture
def busy(file):
    def read(event, zone=""):
        text = f"BEGIN:VCALENDAR\nVERSION:2.0\n{zone}BEGIN:VEVENT\nUID:1\n{event}\nEND:VEVENT\nEND:VCALENDAR\n"
        spans = read_busy(file(text, "a.ics"), Clock(), date(2027, 3, 1), date(2027, 4, 1))
        return [(Clock().show(start)[5:], (end - start) // 60) for start, end in spans]

    return read


@pytest.mark.parametrize("more", ["", "\nDTEND:20270310T100000Z", "\nDURATION:PT0S", "\nDTEND:"])
def test_an_event_with_no_length_still_takes_its_moment(busy, more):
    assert busy("DTSTART:20270310T100000Z" + more) == [("03-10 10:00", 1)]


@pytest.mark.parametrize("empty", ["RRULE:", "rrule: ", "EXDATE;VALUE=DATE:", "RDATE:"])
def test_an_empty_rule_is_a_single_event(busy, empty):
    assert busy(f"DTSTART;VALUE=DATE:20270310\n{empty}") == [("03-10 00:00", 1440)]


@pytest.mark.parametrize(
    ("defined", "used"), [("Customized Time Zone",) * 2, (r"(UTC) Here\, there", '"(UTC) Here, there"')]
)
def test_two_calendars_may_give_one_name_to_different_zones(busy, refusal, defined, used):
    event = f"DTSTART;TZID={used}:20270310T090000\nDURATION:PT1H"
    for offset, start in ("-0500", "14:00"), ("+0100", "08:00"):
        zone = (
            f"BEGIN:VTIMEZONE\nTZID:{defined}\nBEGIN:STANDARD\nDTSTART:16010101T000000\n"
            f"TZOFFSETFROM:{offset}\nTZOFFSETTO:{offset}\nEND:STANDARD\nEND:VTIMEZONE\n"
        )
        assert busy(event, zone) == [(f"03-10 {start}", 60)]
    assert "is not a time zone" in refusal(busy, event)
