"""Tuning and evaluation, as a library, as commands and as experiments."""

import json
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from sooner.cli.commands import policy as commands
from sooner.formats.settings.policy import MOST_GROUPS, read_tuned
from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.planning.urgency import evaluation, kernel, plots, tuning
from sooner.planning.urgency.arrivals import draw_patients
from sooner.planning.urgency.choices import Method, Search
from sooner.planning.urgency.evaluation import Runs, evaluate, interval
from sooner.planning.urgency.methods import Space
from sooner.planning.urgency.results import shortfalls
from sooner.planning.urgency.tuning import tune
from sooner.schedule.errors import InputError
from sooner.schedule.urgency.scenario import Preferences, paper_scenario

SHORT = replace(paper_scenario(), patients=3_000)


def test_msl_is_the_mean_of_each_runs_lowest_level_and_beta_weighs_it_against_preferences():
    tallies = np.zeros((2, 4, kernel.BY_WEEKDAY + 7), np.int64)
    tallies[..., kernel.PATIENTS] = 10
    tallies[..., kernel.ON_TIME] = [[10, 6, 10, 10], [8, 10, 10, 10]]
    tallies[..., kernel.PREFERRED] = [10, 10, 2, 4]
    runs = Runs(replace(SHORT, preferences=Preferences("days", 1, beta=0.75)), tallies)
    assert runs.msl.mean() == pytest.approx(0.7)
    assert runs.objective == pytest.approx([0.75 * 0.6 + 0.25 * 0.3, 0.75 * 0.8 + 0.25 * 0.3])
    assert interval(np.array([0.4, 0.5, 0.6])) == pytest.approx((0.5 - 0.2484, 0.5 + 0.2484), abs=1e-4)


@pytest.mark.parametrize(("search", "evaluations"), [(Search.CMA, 600), (Search.EDA, 1_500)])
def test_each_search_beats_its_first_guess_on_fresh_runs(search, evaluations):
    space = Space(Method.FCFS_NESTED, SHORT)
    tuned, _ = tune(SHORT, Method.FCFS_NESTED, search, evaluations=evaluations, workers=1)
    before, after = (evaluate(p, SHORT, 40, 5).msl.mean() for p in (space.policy(np.zeros(space.size)), tuned.policy))
    assert tuned.evaluations == evaluations
    assert after > before + 0.01


def test_the_seed_decides_the_policy_and_no_run_is_ever_drawn_twice(monkeypatch):
    drawn = []

    def spy(scenario, seed):
        drawn.append(draw_patients(scenario, seed))
        return drawn[-1]

    expected = tune(SHORT, seed=1, evaluations=72, workers=1)[0]
    assert tune(SHORT, seed=2, evaluations=72, workers=1)[0].policy != expected.policy
    monkeypatch.setattr(tuning, "draw_patients", spy)
    monkeypatch.setattr(evaluation, "draw_patients", spy)
    assert tune(SHORT, seed=1, evaluations=72, workers=3)[0] == expected
    evaluate(expected.policy, SHORT, 30, seed=1)
    assert len({patients.tobytes() for patients in drawn}) == len(drawn) == 3 + 30


def test_the_example_policy_beats_the_papers_service_level(examples):
    tuned = read_tuned(examples / "urgency" / "paper-policy.json")
    assert interval(evaluate(tuned.policy, tuned.scenario, 250, seed=9).msl)[0] > 0.975


def test_an_overloaded_week_books_no_more_than_it_has_and_owns_up_to_the_unbooked(examples):
    policy = read_tuned(examples / "urgency" / "paper-policy.json").policy
    runs = evaluate(policy, paper_scenario(load=2), 1, seed=0)
    assert runs.slots_used.sum(axis=0).max() == pytest.approx(60)
    assert any("'routine' found no slot within a year" in warning for warning in shortfalls(runs))
    assert not list(shortfalls(evaluate(policy, SHORT, 2, seed=0)))


def test_a_replay_names_the_file_that_has_an_unknown_group(examples, tmp_path):
    (tmp_path / "h.csv").write_text("urgency,referred\nP1,2027-03-05\n")
    with pytest.raises(InputError, match=r"h\.csv, urgency 'P1': the policy has no such group"):
        commands.replay(examples / "urgency" / "paper-policy.json", tmp_path / "h.csv")


def test_tune_then_evaluate_from_the_command_line(sooner, examples, tmp_path):
    scenario = (examples / "urgency" / "scanner.toml").read_text().replace("groups.week", 'groups."=$x_{$"')
    (tmp_path / "s.toml").write_text(scenario)
    shown = sooner(
        "policy", "tune", "s.toml", "--out", "new/p.json", "--evaluations", 24, "--runs", 5, "--seed", 3
    ).stdout
    result = json.loads(sooner("policy", "evaluate", "new/p.json", "--runs", 5, "--seed", 3, "--json").stdout)
    assert f"Minimum service level  {result['msl']:.3f}" in shown
    assert list(result["service_levels"]) == ["urgent", "=$x_{$", "routine"]
    assert result["msl_interval"][0] < result["msl"] <= min(result["service_levels"].values())
    table = (tmp_path / "new" / "p.slots.csv").read_text().splitlines()
    assert table[:2] == ["slots,for,Mon,Tue,Wed,Thu,Fri", "open,all,24,24,24,24,24"]
    assert ",=" not in table[3]
    assert (tmp_path / "new" / "p.plots.png").read_bytes().startswith(b"\x89PNG")


def test_an_overloaded_scenario_is_refused_before_any_tuning(sooner, examples, tmp_path):
    (tmp_path / "s.toml").write_text((examples / "urgency" / "scanner.toml").read_text().replace("27", "47"))
    assert "overloaded" in sooner("policy", "tune", "s.toml", "--out", "p.json", status=2).stderr
    assert not (tmp_path / "p.json").exists()


def test_table_1_has_the_papers_figures_beside_ours(tmp_path):
    only = {"urgency": ["normal"], "method": ["backlog", "fcfs-static"]}
    ours, paper = sweep("urgency-scenarios", Settings(quick=True), tmp_path, worker_count=1, only=only).tables[0].rows
    assert (paper["fcfs-static"], paper["backlog"]) == (0.57, None)
    assert ours["backlog"].mean > ours["fcfs-static"].mean


def test_tuning_overwrites_no_input_and_an_interrupted_one_changes_nothing(tmp_path, monkeypatch):
    rows = "".join(f"a,2027-{month}-{day:02},2027-03-01\n" for month in ("01", "02") for day in range(1, 29))
    (tmp_path / "p.slots.csv").write_text("urgency,referred,due\n" + rows)
    (tmp_path / "s.toml").write_text('history = "p.slots.csv"\nresource = { per_day = 2, days = "mon-sun" }')
    (tmp_path / "q.plots.png").mkdir()
    (tmp_path / "r.json").write_text("earlier")
    before = sorted(tmp_path.iterdir())
    for name, said in ("p.json", "would overwrite this input"), ("q.json", "a folder stands"), ("s.toml", "is JSON"):
        with pytest.raises(InputError, match=said):
            commands.tune(str(tmp_path / "s.toml"), tmp_path / name)
    with pytest.raises(InputError, match="run sooner policy evaluate"):
        commands.tune(str(tmp_path / "r.json"), tmp_path / "t.json")
    with pytest.raises(InputError, match="Run sooner policy tune on a scenario"):
        commands.evaluate(tmp_path / "s.toml")

    monkeypatch.setattr(evaluation, "evaluate", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        commands.tune(str(tmp_path / "s.toml"), tmp_path / "r.json", evaluations=1)
    assert sorted(tmp_path.iterdir()) == before and (tmp_path / "r.json").read_text() == "earlier"


def test_the_most_groups_are_told_apart_in_the_picture(tmp_path, monkeypatch, recwarn):
    groups = "".join(
        f'groups."緊急 class {n} outpatients" = {{due_days = {n}, share = 1}}\n' for n in range(MOST_GROUPS)
    )
    text = 'load = 0.5\npatients = 100\nresource = { per_day = 9, days = "mon-fri" }\n' + groups
    (tmp_path / "s.toml").write_text(text, "utf-8")
    monkeypatch.setattr(plots, "save", saved := Mock(wraps=plots.save))
    commands.tune(str(tmp_path / "s.toml"), tmp_path / "p.json", evaluations=1, runs=1)
    levels, booked = saved.call_args.args[0].axes[:2]
    assert len({bars[0].get_facecolor() for bars in booked.containers}) == MOST_GROUPS
    assert all(label.get_rotation() for label in levels.get_xticklabels())
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
    assert [file.stat().st_mode & 0o777 for file in tmp_path.glob("p.*")] == [0o644] * 3
