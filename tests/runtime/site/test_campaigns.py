"""The site's experiments, in small."""

from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.harness.experiments.site_traffic import FAULTS


def test_kills_lose_nothing_and_a_last_slot_goes_to_one(tmp_path):
    kills, race = sweep("site-kills", Settings(quick=True), tmp_path).rows
    assert kills["kills"] == 5 and kills["booked"] > 0
    assert {name: kills[name] for name in (*FAULTS, "other_crashes", "trace_faults") if kills[name]} == {}
    assert race["one_winner"] == race["in_the_book"] == race["rounds"]


def test_the_benchmark_books_everyone_and_an_idle_site_is_silent(tmp_path):
    [row] = sweep("site-load", Settings(quick=True), tmp_path).rows
    assert row["agents_running"] > row["patients"]
    assert row["failed"] == row["idle_messages"] == 0
