import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from traced import SWAP, traced, why

from sooner.broker.traces.auditing.audit import audit_file
from sooner.broker.traces.explaining.story import Narrator
from sooner.broker.traces.storing.reader import open_trace
from sooner.formats.inputs import RuleOptions, load_book
from sooner.harness import demo
from sooner.runtime.local.gains import plan_gains
from sooner.runtime.local.improve import improve
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Exchange
from sooner.schedule.wording import span_of_days

PROTOCOLS = ("best", "mpaex", "bidding")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_swap_is_told_from_both_sides(tmp_path, protocol):
    path = traced(tmp_path, SWAP, protocol)
    ana, ben = why(path, "ana-ct"), why(path, "ben-ct")
    assert ana.startswith(
        "Appointment ana-ct of patient ana moved from 2020-03-05 to 2020-03-02 at CT, 3 days earlier.\n"
        "Their plan finishes on 2020-03-02 instead of 2020-03-05: 3 days sooner."
    )
    assert ben.startswith(
        "Appointment ben-ct of patient ben moved from 2020-03-02 to 2020-03-05 at CT, 3 days later.\n"
        "Their plan still finishes on 2020-03-09."
    )
    for story in ana, ben:
        assert ("came of the rounds of prices" if protocol == "best" else "patient ana asked to finish sooner") in story
        assert "Patient ben gave way: ben-ct moved from 2020-03-02 to 2020-03-05" in story


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_one_that_stays_is_told_who_has_the_earlier_slots(tmp_path, protocol):
    story = why(traced(tmp_path, SWAP, protocol), "cho-ct")
    assert "did not move. It is on 2020-03-12 at CT." in story
    assert "At CT, 2 appointments hold the earlier slots. In a swap, all would finish their own plan later" in story
    assert "(ana-ct and ben-ct)" in story


@pytest.mark.parametrize(
    ("column", "cells", "options", "told"),
    [
        ("pinned", ",yes", {}, "Appointment late is pinned"),
        ("pinned", "yes,", {}, "is early of patient ben, who in a swap cannot be moved at all"),
        ("due", "2020-03-03,", {}, "is early of patient ben, who in a swap would miss a due date"),
        ("earliest", ",2020-03-05", {}, "may not be before its earliest date, 2020-03-05"),
        ("referred", ",2020-03-05", {}, "may not be before the referral, on 2020-03-05"),
        ("earliest", ",2020-03-03", {}, "The book has no such slot at CT"),
        ("pinned", ",", {"today": "2020-03-01"}, "lies in the past or the notice period"),
    ],
)
def test_the_rule_that_stood_in_the_way_is_named(tmp_path, column, cells, options, told):
    early, late = cells.split(",")
    rows = f"""
        appointment,patient,resource,start,step,{column}
        early,ben,CT,2020-03-02,1,{early}
        mri,ben,MRI,2020-03-09,2,
        late,ana,CT,2020-03-05,1,{late}
    """
    assert told in why(traced(tmp_path, rows, **options), "late")


def test_a_plan_is_followed_back_to_the_step_that_holds_it_up(tmp_path):
    rows = """
        appointment,patient,resource,start,step,min_gap_days
        scan,ana,CT,2020-03-05,1,
        surgery,ana,Theatre,2020-03-09,2,3
        first,cho,CT,2020-03-02,1,
        minor,ben,Theatre,2020-03-06,1,
        review,ben,Clinic,2020-03-20,2,
    """
    assert why(traced(tmp_path, rows), "surgery").splitlines()[4:] == [
        "  - For surgery, a slot as early as 2020-03-06 at Theatre could have been cleared.",
        "  - Appointment surgery must follow scan, which ends on 2020-03-05, by at least 3 days.",
        "  - The steps before it could let surgery start from 2020-03-08 at the soonest. "
        "From then on, Theatre could clear no earlier slot.",
        "  - The book has no such slot at Theatre. A hospital file with its hours would add the free ones.",
        "  - The patient's agent asked CT for an earlier start for scan, and got none. "
        "The rules allow nothing before 2020-03-02.",
        "  - The only earlier booking at CT is first of patient cho, who in a swap would finish their own plan later.",
    ]


def test_booked_gaps_name_the_flags_that_lift_them(tmp_path):
    rows = "appointment,patient,resource,start\nscan,ana,CT,2020-03-02\nvisit,ana,Clinic,2020-03-09"
    assert "--min-gap-days" in why(traced(tmp_path, rows), "visit")


def test_times_are_the_hospitals_own(tmp_path):
    rows = """
        appointment,patient,resource,start,minutes,step
        early,ben,CT,2020-07-01 00:30,20,1
        mri,ben,MRI,2020-07-09 09:00,20,2
        late,ana,CT,2020-07-01 09:30,20,1
    """
    story = why(traced(tmp_path, rows, timezone="Pacific/Auckland"), "late")
    assert "from 2020-07-01 09:30 to 2020-07-01 00:30 at CT, 9 hours earlier" in story


def test_a_patients_id_gets_their_appointments_and_an_unknown_one_a_remedy(tmp_path):
    path = traced(tmp_path)
    with pytest.raises(InputError, match="Ask for ben-ct or ben-mri"):
        why(path, "ben")
    with pytest.raises(InputError, match="has no appointment with this id"):
        why(path, "ct")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_story_of_the_demo_agrees_with_the_result(tmp_path, protocol):
    folder = Path(demo.__file__).parent
    rules = RuleOptions(hospital=folder / "hospital.toml", patients=folder / "patients.csv", today=str(demo.TODAY))
    result = improve(load_book(folder / "appointments.csv", rules).book, Exchange(protocol), trace=tmp_path / "t.db")
    assert not audit_file(tmp_path / "t.db").faults
    with open_trace(tmp_path / "t.db") as trace:
        narrator = Narrator(trace)
        for gain in plan_gains(result):
            for old, new in zip(gain.before, gain.after, strict=True):
                story = narrator.story(old.id)
                assert trace.clock.show(new.slot.start, timed=new.slot.timed) in story.summary[0]
                assert story.moved == (new.moves > 0)
                assert story.summary[1].endswith(f": {span_of_days(gain.days_saved)} sooner.") == (gain.days_saved > 0)
                assert story.chapters[-1].title in ("Why it is no earlier", "What stood in the way")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_of_two_that_end_together_the_rule_is_laid_on_the_right_one(tmp_path, protocol):
    rows = """
        appointment,patient,resource,start,step,pinned
        scan,ana,CT,2020-03-05,1,
        blood,ana,Lab,2020-03-05,1,yes
    """
    story = why(traced(tmp_path, rows, protocol), "scan")
    assert "Its plan also ends with blood" in story and "blood is pinned" in story and "scan is pinned" not in story


@pytest.mark.parametrize("protocol", ["best", "bidding"])
def test_of_two_that_end_together_the_one_without_a_slot_is_named(tmp_path, protocol):
    story = why(traced(tmp_path, SWAP + "    ana-lab,ana,Lab,2020-03-05,1,2020-03-01", protocol), "ana-ct")
    assert "asked Lab for an earlier start for ana-lab, and got none" in story


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_holder_is_blamed_when_no_earlier_time_suits_the_patient(tmp_path, protocol):
    (tmp_path / "patients.csv").write_text("patient,available\nana,thu\ncho,tue\n")
    path = traced(tmp_path, SWAP, protocol, patients=tmp_path / "patients.csv")
    assert "knew of no earlier time that would do for ana-ct, and asked for none" in why(path, "ana-ct")
    assert "only for the times at which the patient can come" in why(path, "cho-ct")


def test_a_holder_whose_bid_was_discarded_is_not_said_to_be_held_back(tmp_path):
    rows = """
        appointment,patient,resource,start,step,min_gap_days
        ben-ct,ben,CT,2020-03-02,1,
        ben-mri,ben,MRI,2020-03-19,2,
        scan,ana,CT,2020-03-05,1,
        surgery,ana,Theatre,2020-03-06,2,1
    """
    story = why(traced(tmp_path, rows, "bidding"), "surgery")
    assert "For scan the bidding found an earlier slot" in story and "ben-ct" not in story


def test_a_step_never_has_to_follow_a_later_one_on_its_day(tmp_path):
    rows = """
        appointment,patient,resource,start,step
        third,ana,C,2020-03-05,3
        first,ana,A,2020-03-05,1
        second,ana,B,2020-03-05,2
        other,ben,D,2020-03-02,1
    """
    story = why(traced(tmp_path, rows, "mpaex"), "third")
    assert "third must follow second" in story and "second must follow first" in story


def test_a_gap_that_a_flag_sets_is_named(tmp_path):
    rows = "appointment,patient,resource,start\nscan,ana,CT,2020-03-02\nvisit,ana,Clinic,2020-03-09"
    assert "by the days that --min-gap-days sets" in why(traced(tmp_path, rows, min_gap_days=7), "visit")


def test_a_booking_that_reaches_into_the_time_asked_for_is_named(tmp_path):
    hospital = tmp_path / "hospital.toml"
    hospital.write_text(
        'timezone = "UTC"\n[departments.x.resources.CT]\nslot_minutes = 30\nhours = { mon = ["09:00-12:00"] }'
    )
    rows = """
        appointment,patient,resource,start,minutes,earliest
        long,ben,CT,2020-03-02 09:00,60,
        late,ana,CT,2020-03-02 10:00,30,2020-03-02 09:30
    """
    assert "every start at CT would overlap long." in why(traced(tmp_path, rows, hospital=hospital), "late")


def test_votes_that_the_trace_lacks_are_not_claimed(tmp_path):
    path = traced(tmp_path)
    assert "incomplete" not in why(path, "ana-ct")
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM messages WHERE kind = 'deal.vote' AND sender = 'patient:ben'")
    story = why(path, "ana-ct")
    assert "holds no yes from patient ben." in story and "The trace is incomplete" in story
