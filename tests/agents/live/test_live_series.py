"""Series, and appointments that take several resources at once."""

from dataclasses import replace

import pytest

from sooner.agents.live.client import closing, listing, moving
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import InputError, SoonerError
from sooner.schedule.hospital import Resource, Visit
from tests.agents.live.test_live_moving import do, move
from tests.support.live_site import CLOCK, MONDAY, Site, at

WEEKDAYS = (((9 * 60, 11 * 60),),) * 5 + ((), ())
CHAIR = Resource("chair1", "chemo", "oncology", slot_minutes=60, hours=WEEKDAYS)
ROOMS = [Resource(name, "room", "clinic", slot_minutes=30, hours=WEEKDAYS) for name in ("room1", "room2")]
DOCTORS = [
    Resource("DrA", "doctor", "surgery", slot_minutes=20, hours=WEEKDAYS),
    Resource("DrB", "doctor", "surgery", slot_minutes=20, hours=((), (), ((9 * 60 + 10, 11 * 60),), (), (), (), ())),
]


def times(site, patient):
    """(resources, day, time) of each appointment."""
    slots = (a.slot for a in site("patient", patient).appointments)
    return [("+".join(s.resources), CLOCK.day(s.start) - MONDAY, CLOCK.show(s.start)[-5:]) for s in slots]


def days(site, patient):
    return [day for _, day in site.days(patient)]


def test_a_series_takes_the_hour_that_is_free_each_week_and_keeps_it_when_the_clocks_change():
    site = Site(CHAIR)
    site.book("ben", Step("chemo", at=at(14, 9)))
    site.book("ana", Step("chemo", times=6, every_days=7))
    assert times(site, "ana") == [("chair1", day, "10:00") for day in range(0, 42, 7)]


def test_working_days_skip_weekends_and_holidays_but_not_full_days():
    site = Site(replace(CHAIR, closed=frozenset({MONDAY + 7})))
    for hour in 9, 10:
        site.book(f"full at {hour}", Step("chemo", at=at(2, hour)))
    site.book("ana", Step("chemo", times=4, every_days=0))
    assert days(site, "ana") == [3, 4, 8, 9]


def test_from_a_chosen_start_a_visit_with_no_room_slips_and_the_rest_follow():
    site = Site(replace(CHAIR, closed=frozenset({MONDAY + 7})))
    site.book("ana", Step("chemo", at=at(0, 10), times=3, every_days=7))
    assert times(site, "ana") == [("chair1", 0, "10:00"), ("chair1", 8, "10:00"), ("chair1", 15, "10:00")]


def test_a_series_follows_the_steps_before_it_and_keeps_its_rhythm_through_exchanges():
    site = Site()
    others = [site.book(f"p{n}", "CT")[0] for n in range(3)]
    site.book("ana", "ECG", Step("CT", times=3, every_days=7), ordered=True)
    assert days(site, "ana") == [0, 3, 10, 17]
    site("cancel", others[1])
    _, first, second, third = days(site, "ana")
    assert second - first == third - second == 7


@pytest.mark.parametrize(
    ("every", "closed", "expected"),
    [
        (7, (at(7, 9), at(7, 10)), [0, 7, 14, 21]),
        (7, (at(7), at(10)), [0, 10, 17, 24]),
        (0, (at(1), at(3)), [0, 3, 4, 7]),
    ],
)
def test_a_closure_moves_the_one_visit_or_shifts_the_rest(every, closed, expected):
    site = Site(CHAIR)
    site.book("ana", Step("chemo", times=4, every_days=every))
    shown = do(site, closing.preview, "chair1", *closed)
    done = site("close", "chair1", *closed).displaced
    assert days(site, "ana") == expected
    assert [(d.fate, d.new, d.followers) for d in shown] == [(d.fate, d.new, d.followers) for d in done]
    assert done[0].followers == (0 if expected == [0, 7, 14, 21] else 2)


def test_a_closure_does_not_push_a_visit_up_against_a_pinned_one():
    site = Site(CHAIR)
    ids = site.book("ana", Step("chemo", times=3, every_days=7))
    site("pin", ids[2])
    assert [d.fate for d in site("close", "chair1", at(7), at(11)).displaced] == ["no_slot"]


def test_one_visit_or_all_that_remain_are_moved_and_cancelled():
    site = Site(CHAIR)
    ids = site.book("ana", Step("chemo", times=5, every_days=7))
    move(site, ids[0], 1)
    assert days(site, "ana") == [1, 7, 14, 21, 28]
    with pytest.raises(SoonerError, match="order"):
        move(site, ids[1], 14)
    move(site, ids[2], 10, with_later_steps=True, short_gap=True)
    assert days(site, "ana") == [1, 7, 10, 17, 24]
    site("cancel", ids[1])
    assert [a.id for a in site("cancel_from", ids[3])] == ids[3:]
    assert days(site, "ana") == [1, 10]


def test_a_move_that_shortens_a_gap_warns_and_one_that_bunches_a_series_needs_confirming():
    site = Site(CHAIR)
    ids = site.book("ana", Step("chemo", times=3, every_days=7))
    for day, neighbour in (3, ids[0]), (11, ids[2]):
        with pytest.raises(SoonerError, match=f"(?s)half.*{neighbour}.*--short-gap"):
            move(site, ids[1], day)
    offered = do(site, moving.choices, Rescheduling(ids[1], on=MONDAY + 1), 50)
    assert {CLOCK.day(slot.start) - MONDAY for slot in offered} == {4, 7, 8, 9, 10}
    for day, gap, left in (9, 5, 7), (11, 3, 9):
        after = do(site, moving.aftermath, move(site, ids[1], day, short_gap=gap == 3))
        assert after.warnings == [f"Two visits of the series are now {gap} days apart, and not 7."]
        assert after.left[ids[1]].start == at(left, 9)
    assert not do(site, moving.aftermath, move(site, ids[1], 7)).warnings


def test_a_move_to_a_closed_day_says_so():
    site = Site(CHAIR)
    [id] = site.book("ana", "chemo")
    for sunday in {"on": MONDAY + 6}, {"at": at(6, 9)}:
        with pytest.raises(SoonerError, match=r"(?s)closed on that day.*another day"):
            do(site, moving.move, Rescheduling(id, **sunday))


@pytest.mark.parametrize(("same", "expected"), [(False, ("room1+DrB", 2, "10:00")), (True, ("room1+DrA", 3, "09:00"))])
def test_staff_say_whether_a_colleague_stands_in(same, expected):
    site = Site(*ROOMS, *DOCTORS, consent="ask")
    site.book("ana", Step("room+doctor", at=at(2, 10)))
    [shown] = do(site, closing.preview, "DrA", at(2), at(3), same)
    [done] = site("close", "DrA", at(2), at(3), same_resource=same).displaced
    assert times(site, "ana") == [expected] and shown.new == done.new


def test_a_room_and_a_doctor_are_both_kept_free():
    site = Site(*ROOMS, *DOCTORS)
    for patient in "ana", "ben":
        site.book(patient, "room + DrB")
    assert times(site, "ana") + times(site, "ben") == [("room1+DrB", 2, "09:30"), ("room1+DrB", 2, "10:00")]
    with pytest.raises(SoonerError, match="taken"):
        site.book("cy", Step("room2+DrB", at=at(2, 10)))
    with pytest.raises(InputError, match="DrB"):
        site.book("cy", "room+DrB", desk="clinic")
    assert len(site("calendar", "DrB").bookings) == 2 == len(do(site, listing.export))
    site("cancel", site("calendar", "DrB").bookings[0].appointment, desk="surgery")
    assert len(site("calendar", "room1").bookings) == 1 == len(site("calendar", "DrB").bookings)


def test_a_shared_appointment_moves_whole_and_may_overlap_its_own_old_slot():
    site = Site(*ROOMS, *DOCTORS)
    [id] = site.book("ana", Step("room+doctor", minutes=60))
    do(site, moving.move, Rescheduling(id, at=at(0, 9) + 1800))
    assert times(site, "ana") == [("room1+DrA", 0, "09:30")]
    move(site, id, 2, resource="DrB")
    assert times(site, "ana") == [("room1+DrB", 2, "09:30")] and not site("calendar", "DrA").bookings
    site("close", "DrB", at(2), at(3))
    assert times(site, "ana") == [("room1+DrB", 9, "09:30")]


def test_a_closure_replaces_only_what_was_asked_for_by_kind():
    site = Site(*ROOMS, *DOCTORS)
    site.book("ana", Step("room+doctor", at=at(2, 10)))
    site("close", "DrA", at(2), at(3))
    assert times(site, "ana") == [("room1+DrB", 2, "10:00")]
    site("close", "room1", at(2), at(3))
    assert times(site, "ana") == [("room2+DrB", 2, "10:00")]


def test_a_further_resource_that_was_restored_gets_its_shared_appointments_back():
    site = Site(*ROOMS, *DOCTORS)
    backup = site.backup(["resource:DrB"])
    site.book("ana", "room+DrB")
    site.kill("resource:DrB")
    site.restore(backup)
    site.start("resource:DrB")
    site.run(10)
    assert [b.slot.resources for b in site("calendar", "DrB").bookings] == [("room1", "DrB")]


def test_a_type_of_visit_has_its_length_and_a_buffer_that_does_not_hold_the_patient():
    rooms = [replace(room, slot_minutes=5) for room in ROOMS]
    site = Site(*rooms, *DOCTORS, visits={"biopsy": Visit(("room1", "DrA"), 25, 10)})
    site.book("ana", "biopsy", "room2", "biopsy", ordered=True)
    assert times(site, "ana") == [("room1+DrA", 0, "09:00"), ("room2", 0, "09:25"), ("room1+DrA", 0, "09:35")]
    assert site("choices", Referral("ben", (Step("biopsy"),))).slots[0].start == at(0, 10) + 600


def test_a_name_with_a_plus_of_its_own_keeps_its_meaning():
    site = Site(replace(ROOMS[0], name="A+E"), *DOCTORS)
    site.book("ana", "A+E", "A+E+DrA", ordered=True)
    assert [names for names, _, _ in times(site, "ana")] == ["A+E", "A+E+DrA"]
    for wrong in "DrA+DrA", "doctor+doctor+doctor", "A+", "":
        with pytest.raises(InputError):
            site.book("ana", wrong)


def test_a_patient_has_time_to_travel_between_sites():
    site = Site(replace(ROOMS[0], site="north"), replace(DOCTORS[0], site="south"), travel_minutes=45)
    site.book("ana", "room", "DrA", ordered=True)
    assert times(site, "ana") == [("room1", 0, "09:00"), ("DrA", 0, "10:20")]
    with pytest.raises(SoonerError, match="travel"):
        site.book("ana", Step("DrA", at=at(0, 10)))
