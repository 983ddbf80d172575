"""Several resources at once, buffers, series, travel, and what a person chose."""

from collections import Counter
from dataclasses import replace
from random import Random

import oracle
import pytest
from random_books import book_of, rich_case, rows_of

from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.book import Book
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.diary import Diary
from sooner.schedule.hospital import Exchange, Hospital, Resource
from sooner.schedule.rules import Reason, Rules
from sooner.schedule.spans import covers

HOUR = 3600


def test_the_rules_agree_with_the_oracle_on_random_moves():
    seen = Counter()
    for seed in range(60):
        case, draw = rich_case(seed), Random(seed)
        book = book_of(case)
        broken = {id for breach in book.breaches() for id in (breach.appointment, breach.other)}
        diaries = {diary.patient.id: diary for diary in book.diaries()}
        for a in (a for a in book.appointments if a.id not in broken):
            other = draw.choice([b.slot for b in book.appointments if b.slot.timed == a.slot.timed])
            slot = a.slot.at(other.start, draw.choice([None, None, other.resource]))
            if slot == a.slot:
                continue
            after = [replace(b, slot=slot) if b is a else b for b in book.appointments]
            ours, theirs = book.objections(after), oracle.faults(case, case["rows"], rows_of(case, after))
            assert bool(ours) == bool(theirs), (seed, a.id, ours, theirs)
            seen.update({breach.reason for breach in ours} or {"allowed"})
            diary = diaries[a.patient]
            if slot.resource in diary.resources(a.id) and covers(diary.window(a.id), slot.start):
                assert diary.objection({a.id: slot}) is None
    assert {"allowed", Reason.SERIES, Reason.TRAVEL, Reason.CHOSEN, Reason.URGENT, Reason.ADVANCE} <= seen.keys()


def test_a_second_resource_and_a_buffer_are_kept_free():
    resources = {name: Resource(name, name, slot_minutes=60) for name in ("Theatre 1", "Theatre 2", "Dr B")}
    first = Appointment("a", "ana", Slot("Theatre 1", 9 * HOUR, 10 * HOUR, ("Dr B",), buffer=HOUR))
    second = Appointment("b", "ben", Slot("Theatre 2", 14 * HOUR, 15 * HOUR, ("Dr B",)))
    book = Book([first, second], Hospital(resources=resources))

    def reasons(slot):
        return [breach.reason for breach in book.objections([first, replace(second, slot=slot)])]

    assert [reasons(second.slot.at(hour * HOUR)) for hour in (9, 10, 11)] == [[Reason.FULL], [Reason.FULL], []]
    assert reasons(Slot("Theatre 2", 9 * HOUR, 10 * HOUR)) == [Reason.KIND]


def test_visits_of_any_length_share_a_stretch():
    calendar = Calendar(Resource("CT", "CT", slots=((0, 600),), stretches=((HOUR, 2 * HOUR),)), Clock())
    assert list(calendar.free(1200, 0, 9 * HOUR)) == [3600, 4800, 6000]
    calendar.add(Booking("a", "ana", Slot("CT", 3600, 5100)))
    assert list(calendar.free(1200, 0, 9 * HOUR)) == [5100, 6000]
    assert list(calendar.free(600, 0, 5400)) == [0, 5100, 5400]
    assert calendar.objection((), [(5100, 6300), (6000, 7200)]) is Reason.FULL


@pytest.mark.parametrize(
    ("days", "shown"), [(0, "2027-03-28 09:59"), (1, "2027-03-27 10:00"), (0.5, "2027-03-27 22:00")]
)
def test_the_least_gain_goes_by_the_wall_clock(days, shown):
    clock = Clock("Europe/Amsterdam")  # its clocks go forward on 28 March 2027
    start = clock.at(740_068, 9 * 60)
    hospital = Hospital(clock, exchange=Exchange(min_gain_days=days))
    diary = Diary(Patient("ana"), [Appointment("a", "ana", Slot("CT", start, start + HOUR))], hospital, Rules())
    assert clock.show(diary.gain_deadline("")) == shown


def test_the_hour_that_comes_twice_is_shown_apart():
    clock = Clock("Europe/Amsterdam")
    first = clock.at(740_285, 120)
    assert [clock.show_time(first + n * HOUR) for n in range(3)] == ["02:00 (1st)", "02:00 (2nd)", "03:00"]
