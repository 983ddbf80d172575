"""The cautious limits for a book with no plans, steps or dates."""

from dataclasses import replace

import pytest

from sooner.runtime.local.caution import caution_of
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Reason, Rules

MONDAY = 740_041


def day(number):
    return Clock().midnight(MONDAY + number)


def book(*visits, terms=None, **rules):
    rows = [
        Appointment(f"a{n}", "ana", Slot(resource, day(number), day(number)), **terms or {})
        for n, (resource, number) in enumerate(zip(visits[::2], visits[1::2], strict=True))
    ]
    hospital = Hospital(resources={name: Resource(name, name) for name in visits[::2]})
    return Book(rows, hospital, Rules(**{"now": day(-100), "cautious": True, **rules}))


def reasons(book, **days):
    after = [replace(a, slot=a.slot.at(day(days[a.id]))) if a.id in days else a for a in book.appointments]
    return {breach.reason for breach in book.objections(after)}


def test_a_guessed_plan_is_put_back_two_weeks_at_most_unless_a_flag_says_otherwise():
    assert reasons(book("CT", 0, "MRI", 40, min_gap_days=1), a0=14) == set()
    assert reasons(book("CT", 0, "MRI", 40, min_gap_days=1), a0=15) == {Reason.DELAY}
    assert reasons(book("CT", 0, "MRI", 40, min_gap_days=1, max_delay_days=20), a0=15) == set()
    assert reasons(book("CT", 0, "MRI", 40, min_gap_days=1, terms={"plan": "knee"}), a0=15) == set()


@pytest.mark.parametrize("flag", [{"min_gap_days": 1}, {"any_order": True}])
def test_a_long_gap_is_never_shortened(flag):
    assert reasons(book("CT", 0, "MRI", 42, **flag), a1=30) == set()
    assert reasons(book("CT", 0, "MRI", 43, **flag), a1=42) == {Reason.LONG_GAP}
    assert reasons(book("CT", 0, "MRI", 43, **flag), a0=1) == {Reason.LONG_GAP}
    assert reasons(book("CT", 0, "MRI", 43, **flag), a0=-5, a1=38) == set()
    assert reasons(book("CT", 0, "MRI", 43, "ECG", 50, **flag), a2=20) != set()


@pytest.mark.parametrize("days", [(0, 7, 14), (3, 4, 7)])
def test_evenly_spaced_visits_keep_their_gaps(days):
    series = book("chemo", days[0], "chemo", days[1], "chemo", days[2])
    assert reasons(series, a0=-21) == {Reason.SERIES}
    assert reasons(series, **{f"a{n}": number - 7 for n, number in enumerate(days)}) == set()
    assert reasons(book("chemo", days[0], "CT", days[1], "chemo", days[2]), a0=-21) == set()


def test_a_study_reaches_back_four_weeks_for_an_undated_row():
    assert reasons(book("CT", 50, now=None), a0=22) == set()
    assert reasons(book("CT", 50, now=None), a0=21) == {Reason.ADVANCE}
    assert reasons(book("CT", 50), a0=0) == set()
    assert reasons(book("CT", 50, now=None, terms={"referred": day(0)}), a0=0) == set()
    assert reasons(book("CT", 50, max_advance_days=3, terms={"referred": day(0)}), a0=46) == {Reason.ADVANCE}


def test_the_summary_counts_what_each_limit_holds_back():
    caution = caution_of(book("CT", 0, "MRI", 30, "ECG", 100, min_gap_days=1))
    assert {limit.rule: limit.holds_back for limit in caution.limits} == {"delay": 1, "long_gap": 2, "series": 0}
    assert "1 patient has neither a plan nor a step" in caution.basis
    assert caution_of(book("CT", 0, "MRI", 30, terms={"plan": "knee"})).basis == ""
