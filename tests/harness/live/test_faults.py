import os
import subprocess
import sys
from collections import Counter

import pytest

from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.harness.live.bugs import BUGS, Planted
from sooner.harness.live.scenario import run_seed

MISHAPS = {
    "believe any clock": 0,
    "admit any copy": 1,
    "forget work done alone": 2,
    "list no conflict": 2,
    "let a lost hub write": 3,
}
"""The first of the seeds, one in eight, in which each of these bugs can show."""


def test_nothing_is_lost_doubled_split_or_left_held():
    reports = {seed: run_seed(seed, serialise=seed % 20 == 0) for seed in range(200)}
    assert {seed: report.violations for seed, report in reports.items() if report.violations} == {}
    happened = sum((Counter(report.counts) for report in reports.values()), Counter())
    faults = {"loss", "repeat", "delay", "crash", "partition", "outage", "restore", "resolve"}
    faults |= {"wrong clock", "second copy", "done alone", "hub lost"}
    assert faults | {"booked", "moved", "cancelled", "rebooked", "offer_done", "offer_expired"} <= happened.keys()


@pytest.mark.parametrize("seed", [1821, 2285])
def test_a_seed_that_once_failed(seed):
    assert run_seed(seed).violations == ()


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(bug):
    seeds = range(MISHAPS[bug], 2_400, 8) if bug in MISHAPS else range(300)
    violations = next(filter(None, (run_seed(seed, Planted(bug)).violations for seed in seeds)), None)
    assert violations
    assert not violations[0].startswith("crash")


def test_a_seed_replays_exactly_in_another_process():
    command = [sys.executable, "-m", "sooner.harness.live", "7"]
    replay = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PYTHONHASHSEED": "99"})
    assert replay.stdout.splitlines()[-2:] == [f"fingerprint {run_seed(7).fingerprint}", "no violation"]
    assert run_seed(8).fingerprint != run_seed(7).fingerprint


def test_the_experiment_reports_its_seeds_and_bugs(tmp_path):
    rows = sweep("faults", Settings(quick=True), tmp_path).rows
    assert sum(row.get("seeds run", 0) for row in rows) == 6
    assert [row["caught as"] for row in rows if "caught as" in row] == ["unstored"]
