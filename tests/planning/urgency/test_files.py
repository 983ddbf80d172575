"""Scenario files, referral histories and policy files."""

import json
import pickle
from datetime import date, timedelta

import numpy as np
import pytest
from urgency_runs import random_policy

from sooner.formats.settings.policy import Tuned, read_policy, read_tuned, write_tuned
from sooner.formats.settings.referrals import read_referrals
from sooner.formats.settings.scenario import read_scenario, scenario_from_history
from sooner.planning.urgency import kernel
from sooner.planning.urgency.arrivals import draw_patients
from sooner.planning.urgency.choices import Method
from sooner.planning.urgency.results import replay_rows
from sooner.schedule.errors import InputError
from sooner.schedule.policy import Group, first_come_first_served
from sooner.schedule.urgency.history import Referral, without_strays
from sooner.schedule.urgency.scenario import Preferences, Window, cautions, paper_scenario

SCENARIO = """
load = 0.9
[resource]
per_day = 10
days = "mon-fri"
[groups.later]
due_days = 9
share = 3
[groups.now]
due_days = 1
share = 1
"""


@pytest.fixture
def history(tmp_path):
    """Eight weeks: each weekday 1 urgent and 5 routine referrals, and in the last four weeks twice as many."""
    lines = ["Priority;Referral date;Ready date;Deadline", ";2027-01-05;;2027-01-06"]
    for offset in range(56):
        day = date(2027, 1, 4) + timedelta(offset)
        if day.weekday() < 5 and day != date(2027, 1, 13):
            rows = [f"A;{day};;{day + timedelta(2)}"] + [f"b;{day};{day + timedelta(3)};{day + timedelta(13)}"] * 5
            lines += rows * (1 if offset < 28 else 2)
    lines.append("B;2027-02-28;;2027-03-10")
    (tmp_path / "history.csv").write_text("\n".join(lines))
    return tmp_path / "history.csv"


def scenario_file(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    return tmp_path / "s.toml"


def test_the_example_scenario(examples):
    scenario = read_scenario(examples / "urgency" / "scanner.toml")
    assert scenario.slots == (24, 24, 24, 24, 24, 0, 0)
    assert scenario.load == pytest.approx(115 / 120)
    assert scenario.arrivals[0] == pytest.approx((5.4, 4.6, 4.6, 4.6, 3.8, 0, 0))
    assert scenario.groups[:2] == (Group("urgent", 2, 0, True), Group("week", 7, 2, False))
    assert scenario.preferences == Preferences("work", 0.7, 0.8)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("load = 0.9", "load = 1.2", "overloaded: 60.0 patients a week for 50 slots.*\n.*at least 62 slots"),
        ("load = 0.9", "load = 1", "overloaded"),
        ("load = 0.9", "load = nan", "key load"),
        ("load = 0.9", "", "nothing says how many patients come"),
        ("load = 0.9", "version = 2", "version 2 scenario file"),
        ("load = 0.9", "referrals = { sat = 9 }", "impossible: no patient in group 'now' has an open day"),
        ("load = 0.9", "referrals = { mon = 0 }", "nobody is referred"),
        ("load = 0.9", "referrals = { mon = 1, mon-fri = 8 }", "key referrals: Monday is given twice"),
        ("load = 0.9", "load = 95", "key load.*\n.*95% as 0.95"),
        ("load = 0.9", 'history = "gone.csv"', "the history gives the shares"),
        ("due_days = 1", "due_days = 1\nmin_access_days = 2", "impossible: group 'now' is due in 1 days"),
        ("due_days = 1", "due_day = 1", "Did you mean due_days"),
        ("groups.now", "groups.LATER", "same name"),
        ('per_day = 10\ndays = "mon-fri"', 'slot_minutes = 90\nhours = "mon 08:00-09:00"', "the week has no slots"),
        ('days = "mon-fri"', "", "nothing says when it is open"),
        ("share = 1", 'share = 1\n[preferences]\nmodel = "days"\ndays = 6', "cannot prefer 6 of 5 open days"),
        ("share = 1", 'share = 1\n[preferences]\nmodel = "work"\ndays = 1', "takes not_working"),
        ("share = 1", 'share = 1\n[preferences]\nmodel = "work"\nnot_working = 1', "need times of day"),
    ],
)
def test_a_bad_scenario_is_called_what_it_is(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        read_scenario(scenario_file(tmp_path, SCENARIO.replace(old, new)))


def test_groups_are_ranked_by_due_date_and_a_partly_impossible_one_is_pointed_out(tmp_path):
    scenario = read_scenario(scenario_file(tmp_path, SCENARIO.replace("load = 0.9", "referrals = { mon-sat = 7 }")))
    assert [group.name for group in scenario.groups] == ["now", "later"]
    assert "impossible for 17% of group 'now'" in next(cautions(scenario))


def test_a_history_gives_groups_rates_windows_and_swings(history):
    notes = []
    scenario = scenario_from_history(history, 11, notes=notes)
    assert scenario.slots == (11, 11, 11, 11, 11, 0, 0)
    assert scenario.groups == (Group("A", 2, urgent=True), Group("b", 10))
    assert scenario.arrivals[0] == pytest.approx((1.5, 1.5, 11 / 7, 1.5, 1.5, 0, 0), abs=1e-4)
    assert scenario.windows == ((Window(0, 2, 59),), (Window(0, 10, 1), Window(3, 13, 295)))
    assert scenario.swings == pytest.approx((2 / 3, 4 / 3), abs=0.01)
    assert "left out 1 row with no urgency (row 2)" in notes[0]
    assert "1 day with no referral" in notes[1]
    assert "overloaded in 1 of the history's 2 periods" in next(cautions(scenario))

    busy = draw_patients(scenario, 1)[:, kernel.DAY] // 28 % 2
    assert np.mean(busy) == pytest.approx(2 / 3, abs=0.02)
    with pytest.raises(InputError, match="overloaded"):
        scenario_from_history(history, 9)


def test_a_scenario_file_gives_a_history_its_hours(tmp_path, history):
    text = 'history = "history.csv"\n[resource]\nslot_minutes = 20\nhours = "mon-fri 08:00-12:00"\n'
    scenario = read_scenario(scenario_file(tmp_path, text + "[groups.B]\nmin_access_days = 4"))
    assert (scenario.slots[0], scenario.groups[1]) == (12, Group("b", 10, 4))
    with pytest.raises(InputError, match='nobody is referred in group "C"'):
        read_scenario(scenario_file(tmp_path, text + "[groups.C]"))


def test_a_stated_due_date_is_the_one_that_is_simulated(tmp_path, history):
    text = 'history = "history.csv"\n[resource]\nper_day = 11\ndays = "mon-fri"\n[groups.B]\ndue_days = 4'
    scenario = read_scenario(scenario_file(tmp_path, text))
    assert scenario.windows == ((Window(0, 2, 59),), (Window(0, 4, 1), Window(3, 7, 295)))


@pytest.mark.parametrize(
    "days", [["2017-01-05"], ["2072-01-05"], ["2026-06-01", "2026-09-01", "2026-11-02", "2026-12-01", "2027-06-01"]]
)
def test_stray_dates_do_not_thin_out_the_demand(history, days):
    expected, notes = scenario_from_history(history, 11), []
    history.write_text(history.read_text() + "".join(f"\nA;{day};;{day}" for day in days))
    assert scenario_from_history(history, 11, notes=notes) == expected
    assert f"from 2027-01-04 to 2027-02-28, without {len(days)} referral" in notes[1]


def test_a_quiet_department_keeps_its_whole_history():
    weekly = [Referral("a", day, 0, day, None) for day in (1, *range(60, 400, 7))]
    assert without_strays(weekly) == weekly and without_strays(weekly[:1]) == weekly[:1]


def test_a_missing_month_does_not_make_the_others_busier(tmp_path):
    days = (date(2027, 1, 4) + timedelta(offset) for offset in range(112) if not 28 <= offset < 56)
    (tmp_path / "h.csv").write_text("urgency,referred,due\n" + "".join(f"a,{day},{day}\n" * 5 for day in days))
    assert scenario_from_history(tmp_path / "h.csv", 6).swings == (1, 1, 1)


def test_what_happened_is_told_of_those_who_have_a_start(tmp_path, history):
    scenario = scenario_from_history(history, 11)
    rows = "".join(f"a,2027-03-05,2027-03-07,{start}\n" for start in ("2027-03-09", "", "2027-02-01"))
    (tmp_path / "later.csv").write_text("urgency,referred,due,start\n" + rows)
    tuned = Tuned(first_come_first_served(scenario.groups, scenario.slots), scenario, "")
    row = replay_rows(tuned, read_referrals(tmp_path / "later.csv"))[-1]
    assert (row["booked_by"], row["patients"], row["on_time"], row["mean_wait_days"]) == ("as it happened", 2, 0.5, 2)


def test_a_replay_counts_each_groups_patients_against_their_own_due_dates(tmp_path, history):
    scenario = scenario_from_history(history, 11)
    (tmp_path / "later.csv").write_text("urgency,referred,due\n" + "a,2027-03-05,2027-03-07\n" * 13)
    tuned = Tuned(first_come_first_served(scenario.groups, scenario.slots), scenario, "")
    row = replay_rows(tuned, read_referrals(tmp_path / "later.csv"))[0]
    # Friday takes eleven. The other two start on Monday, a day late.
    assert (row["on_time"], row["mean_wait_days"], row["most_days_late"]) == (11 / 13, 6 / 13, 1)


@pytest.mark.parametrize("method", [Method.BACKLOG, Method.FCFSBU_DYNAMIC])
def test_a_policy_file_gives_back_exactly_what_was_tuned(tmp_path, history, method):
    scenario = scenario_from_history(history, 11)
    tuned = Tuned(random_policy(method, scenario, 1), scenario, method, "cma", 4, 100)
    write_tuned(tmp_path / "p.json", tuned)
    assert read_tuned(tmp_path / "p.json") == tuned
    assert pickle.loads(pickle.dumps(read_policy(tmp_path / "p.json"))) == tuned.policy


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda file: file.update(version=2, novelty=1), "version 2.*\n.*Upgrade"),
        (lambda file: file.pop("groups"), "not a policy file"),
        (lambda file: file.pop("backlog"), "either an allocation or a backlog"),
        (lambda file: file["backlog"]["keep"].pop(), "backlog.keep: there are 3 entries for 4 groups"),
        (lambda file: file["backlog"]["reserve"][0].pop(), "differ in length"),
        (lambda file: file["choice"].__setitem__(0, float("nan")), r"key choice\[1\]"),
        (lambda file: file["closing"].__setitem__(5, 1), "key closing"),
        (lambda file: file["scenario"].update(swings=[0]), "do not average 1"),
    ],
)
def test_a_damaged_or_newer_policy_file_is_refused(tmp_path, examples, change, said):
    file = json.loads((examples / "urgency" / "paper-policy.json").read_text())
    change(file)
    (tmp_path / "p.json").write_text(json.dumps(file))
    with pytest.raises(InputError, match=said):
        read_policy(tmp_path / "p.json")


def test_the_example_policy_is_for_the_papers_scenario(examples):
    assert read_tuned(examples / "urgency" / "paper-policy.json").scenario == paper_scenario()


def test_the_chum_export_is_read_under_its_own_headers(shared_data):
    referrals = read_referrals(shared_data / "chum-radiotherapy" / "treatment_removedlinacs.csv")
    assert len(referrals) == 4_375 - 2 - 1  # Two lack a priority and a due date, and one is ready in 2099.
    assert {r.group: r.due - r.ready for r in referrals} == {"P1": 1, "P2": 3, "P3": 14, "P4": 28}
