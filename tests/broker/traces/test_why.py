from pathlib import Path

import pytest
from traced import SWAP, traced, why

from sooner.broker.traces.audit import audit_file
from sooner.broker.traces.reader import open_trace
from sooner.broker.traces.story import Narrator
from sooner.cli.options import RuleOptions, load_book
from sooner.harness import demo
from sooner.harness.gains import plan_gains
from sooner.harness.improve import improve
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
        assert "patient ana asked to finish sooner" in story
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
    with pytest.raises(InputError, match="does not mention it"):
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
