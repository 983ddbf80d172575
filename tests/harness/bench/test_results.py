import json

import pytest

from sooner.harness.bench.estimate import Estimate, estimate, pivot, summarise
from sooner.harness.bench.experiment import Settings, Table
from sooner.harness.bench.journal import Journal
from sooner.harness.bench.results import as_json, as_markdown, write_rows
from sooner.schedule.errors import InputError

JOBS = [{"instance": n} for n in range(3)]


def test_an_interval_uses_students_t():
    found = estimate([1, 2, 3, None])
    assert (found.mean, found.n) == (2, 3)
    assert found.margin == pytest.approx(4.3027 / 3**0.5, rel=1e-4)
    assert estimate([7]) == Estimate(7, None, 1)
    assert estimate([None]) is None


def test_rows_are_summarised_by_group():
    rows = [{"a": "x", "b": "p", "v": 1}, {"a": "x", "b": "q", "v": 3}, {"a": "y", "b": "p", "v": 5}]
    assert [(row["a"], row["n"], row["v"].mean) for row in summarise(rows, ["a"], ["v"])] == [("x", 2, 2), ("y", 1, 5)]
    assert pivot(rows, ["a"], "b", "v")[0] == {"a": "x", "p": Estimate(1, None, 1), "q": Estimate(3, None, 1)}


def test_a_table_is_shown_rounded_and_stored_whole(tmp_path):
    table = Table("t", "Title", [{"name": "=a|b", "days_saved": Estimate(1234.567, 12.3, 4), "ratio": float("inf")}])
    assert r"| =a\|b | 1,235 ± 12 | inf   |" in as_markdown(table)
    assert as_json(table)["rows"] == [
        {"name": "=a|b", "days_saved": {"mean": 1234.567, "margin": 12.3, "n": 4}, "ratio": None}
    ]
    write_rows(tmp_path / "t.csv", table.rows)
    assert (tmp_path / "t.csv").read_text().split() == [
        "name,days_saved,days_saved_ci95,ratio",
        "'=a|b,1234.567,12.3,inf",
    ]


def test_seeds_differ_by_job_and_by_run():
    assert len({Settings(seed).seed_for("equal", instance) for seed in (1, 2) for instance in (1, 2)}) == 4


@pytest.fixture
def interrupted(tmp_path):
    path = tmp_path / "journal.jsonl"
    Journal(path, {"seed": 1}, JOBS, None).record({"instance": 0}, [{"total": 5}])
    with path.open("a") as file:
        file.write('{"job": {"instance": 1}, "ro')
    return path


def test_a_line_cut_short_is_dropped_and_the_journal_goes_on(interrupted):
    Journal(interrupted, {"seed": 1}, JOBS, None).record({"instance": 2}, [])
    journal = Journal(interrupted, {"seed": 1}, JOBS, None)
    assert [{"instance": n} in journal for n in range(3)] == [True, False, True]
    assert journal.rows({"instance": 0}) == [{"total": 5}]


def test_a_finished_run_is_measured_afresh_unless_resumed(interrupted):
    Journal(interrupted, {"seed": 1}, JOBS, None).finish()
    resumed = Journal(interrupted, {"seed": 1}, JOBS, True)
    assert {"instance": 0} in resumed
    resumed.finish()
    assert {"instance": 0} not in Journal(interrupted, {"seed": 1}, JOBS, None)


def test_other_settings_neither_mix_with_an_interrupted_run_nor_lose_it(interrupted):
    with pytest.raises(InputError, match="a run with seed 1"):
        Journal(interrupted, {"seed": 2}, JOBS, None)
    assert {"instance": 0} in Journal(interrupted, {"seed": 1}, JOBS, None)
    assert {"instance": 0} not in Journal(interrupted, {"seed": 2}, JOBS, False)


@pytest.mark.parametrize(
    ("text", "cause"), [(json.dumps({"version": 2}), "format version 2"), ("[1]", "damaged"), ("\xff", "damaged")]
)
def test_a_newer_or_damaged_journal_is_refused(tmp_path, text, cause):
    (tmp_path / "journal.jsonl").write_text(text + "\n", encoding="latin-1")
    with pytest.raises(InputError, match=cause):
        Journal(tmp_path / "journal.jsonl", {}, JOBS, None)
