"""Small books with a hospital file, where the right answer is known."""

from dataclasses import replace

from stories import CLOCK, DAY_ZERO, day, story, tell

from sooner.runtime.local.improve import improve
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Reason, Rules

STEPLESS = {"step": None, "min_gap_days": None}


def at(resource, number, minute, minutes=20):
    return Slot(resource, day(number) + minute * 60, day(number) + (minute + minutes) * 60)


def scanner(name, weekdays, hours=(480, 1020), kind=None):
    week = tuple((hours,) if n in weekdays else () for n in range(7))
    return Resource(name, kind or name, slot_minutes=20, hours=week)


def book(appointments, *resources, **rules):
    hospital = Hospital(CLOCK, {resource.name: resource for resource in resources})
    return Book(appointments, hospital.with_slots(a.slot for a in appointments), Rules(day(0), **rules))


def days_after(book):
    return [CLOCK.day(a.slot.start) - DAY_ZERO for a in improve(book).appointments]


def test_cycles_with_fixed_gaps_move_together():
    cycles = [
        Appointment(str(n), "ana", Slot("RT", day(d), day(d)), step=n, min_gap_days=21, max_gap_days=21)
        for n, d in enumerate((122, 143, 164, 185))
    ]
    assert days_after(book(cycles, replace(scanner("RT", range(5)), slot_minutes=None))) == [7, 28, 49, 70]


def test_scans_on_one_day_move_to_the_first_day_that_has_both():
    scans = [Appointment(name, "ana", at(name, 129, minute), step=1) for name, minute in (("CT", 540), ("MR", 600))]
    assert days_after(book(scans, scanner("CT", range(4)), scanner("MR", (3, 4)), no_extra_trips=True)) == [10, 10]


def test_appointments_of_different_lengths_swap():
    rows = [("a", "ana", at("CT", 14, 540)), ("b", "ben", at("CT", 7, 540, 40)), ("c", "ben", at("MR", 40, 540))]
    assert days_after(book([Appointment(*row, step=1) for row in rows], scanner("CT", (0,), (540, 580)))) == [7, 14, 40]


def test_a_resource_with_only_a_kind_is_interchangeable_with_a_described_one():
    slot = at("CT2", 30, 540)
    listed = Resource("CT2", "CT", slots=((slot.start, slot.end),))
    assert days_after(book([Appointment("a", "ana", slot)], scanner("CT1", range(5), kind="CT"), listed)) == [7]


def test_timed_rows_keep_their_order_across_a_day_level_one():
    rows = [("x", at("X", 8, 840)), ("d", Slot("D", day(9), day(9))), ("y", at("Y", 10, 540))]
    before = book([Appointment(id, "ana", slot) for id, slot in rows], min_gap_days=0)
    [diary] = before.diaries()
    assert diary.objection({"d": Slot("D", day(8), day(8)), "y": at("Y", 8, 540)}) is Reason.BOOKED_GAP
    assert diary.objection({"d": Slot("D", day(8), day(8)), "y": at("Y", 8, 900)}) is None


def test_a_blank_referral_takes_that_of_the_plan():
    changes = {"ana1": {"referred": None}, "ana2": {"referred": day(5)}}
    assert tell(story("ana CT 9 MRI 6 \n free CT 2 CT 5", changes=changes)).moves == {"ana1": "CT 5"}


def test_any_order_keeps_a_gap_that_a_row_states():
    changes = {"ana1": STEPLESS, "ana2": {"step": None, "min_gap_days": 42}}
    assert tell(story("ana X 1 D 60 \n free D 1 D 43", changes=changes, any_order=True)).moves == {"ana2": "D 43"}


def test_the_hospital_can_opt_out_everyone_who_has_not_said():
    plain = story("ana CT 9 \n free CT 2")
    assert tell(plain).moves and not tell(replace(plain, hospital=replace(plain.hospital, consent="never"))).moves


def test_a_listed_slot_on_a_holiday_is_not_used(sooner, tmp_path):
    (tmp_path / "h.toml").write_text('holidays = [2027-04-27]\n[departments.x.resources.D]\nkind = "x"\n')
    (tmp_path / "b.csv").write_text("patient,resource,start,status\nA,D,2027-04-29,booked\n,D,2027-04-27,free\n")
    done = sooner("improve", "b.csv", "--hospital", "h.toml", "--today", "2027-02-01", "--run", "sim", "--out", "o")
    assert "No exchange" in done.stdout
