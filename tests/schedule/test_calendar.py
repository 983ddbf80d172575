from datetime import date

import pytest

from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Resource
from sooner.schedule.rules import Reason

CLOCK = Clock("Europe/Amsterdam")
MONDAY, SPRING, AUTUMN = (date(2027, *day).toordinal() for day in ((3, 1), (3, 28), (10, 31)))
HOUR = 3600


def calendar(spans=((0, 1440),), **more):
    return Calendar(Resource("CT", "CT", **{"slot_minutes": 60, "hours": (spans,) * 7, **more}), CLOCK)


def free(calendar, day, seconds=HOUR):
    starts = calendar.free(seconds, CLOCK.midnight(day), CLOCK.midnight(day + 1) - 1)
    return [CLOCK.show(start)[-5:] for start in starts]


def book(calendar, id, minute, minutes):
    calendar.add(Booking(id, id, Slot("CT", CLOCK.at(MONDAY, minute), CLOCK.at(MONDAY, minute + minutes))))


@pytest.mark.parametrize(("day", "hours"), [(MONDAY, 24), (SPRING, 23), (AUTUMN, 25)])
def test_a_day_that_never_closes_has_as_many_slots_as_hours(day, hours):
    assert len(free(calendar(), day)) == hours
    assert CLOCK.days_between(CLOCK.midnight(day), CLOCK.midnight(day + 1)) == 1


def test_no_appointment_runs_into_the_break_of_a_split_day():
    assert free(calendar(((480, 600), (780, 900))), MONDAY, 2 * HOUR) == ["08:00", "13:00"]


def test_a_night_shift_runs_past_midnight_but_not_into_a_holiday():
    assert free(calendar(((1320, 1560),)), MONDAY) == ["00:00", "01:00", "22:00", "23:00"]
    closed = calendar(((1320, 1560),), closed=frozenset({MONDAY}))
    assert (free(closed, MONDAY), free(closed, MONDAY + 1)) == ([], ["22:00", "23:00"])


def test_a_closing_time_that_the_clocks_skip_is_the_moment_they_change():
    assert free(calendar(((60, 150),), slot_minutes=30), SPRING, HOUR // 2) == ["01:00", "01:30"]


def test_a_day_whose_midnight_is_skipped_begins_at_one():
    clock, day = Clock("America/Santiago"), date(2027, 9, 5).toordinal()
    assert clock.show(clock.midnight(day)) == "2027-09-05 01:00"
    assert (clock.day(clock.midnight(day) - 1), clock.day(clock.midnight(day))) == (day - 1, day)


def test_capacity_counts_patients_at_once_not_patients_who_overlap():
    room = calendar(((480, 600),), capacity=2)
    book(room, "a", 480, 60)
    book(room, "b", 540, 60)
    both_hours = (CLOCK.at(MONDAY, 480), CLOCK.at(MONDAY, 600))
    assert room.objection((), [both_hours]) is None
    assert room.objection((), [both_hours, both_hours]) is Reason.FULL


def test_a_slot_is_free_again_once_its_booking_has_gone():
    room = calendar(((480, 540),))
    book(room, "a", 480, 60)
    assert free(room, MONDAY) == []
    room.remove("a")
    assert free(room, MONDAY) == ["08:00"]


def test_a_day_level_resource_counts_patients_per_day():
    ward, slot = calendar(slot_minutes=None, capacity=2), (CLOCK.midnight(MONDAY),) * 2
    assert [ward.objection((), [slot] * count) for count in (2, 3)] == [None, Reason.FULL]
    assert ward.objection((), [(slot[0], slot[0] + HOUR)]) is Reason.CLOSED


def test_planned_arrivals_are_the_only_slots():
    clinic = calendar(slot_minutes=15, starts=(480, 480, 510))
    assert free(clinic, MONDAY, 900) == ["08:00", "08:30"]
    assert clinic.capacity(CLOCK.at(MONDAY, 480), CLOCK.at(MONDAY, 495)) == 2
