import csv
import json
import shutil
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from sooner.harness.bench import workers
from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.schedule.errors import InputError


def rows_of(folder):
    with (folder / "rows.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def without_numerics(*arguments, cwd):
    hidden = "import sys; sys.modules.update(dict.fromkeys(['numpy', 'matplotlib', 'scipy', 'numba', 'ortools']))"
    command = [sys.executable, "-c", f"{hidden}; from sooner.cli.main import main; main()", "bench", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


def test_without_the_extra_the_list_works_and_a_run_names_what_to_install(tmp_path):
    listed = json.loads(without_numerics("list", "--json", cwd=tmp_path).stdout)
    assert {"mpaex-figure4", "journeys-a"} <= {entry["name"] for entry in listed}
    assert all(entry["summary"] for entry in listed)
    refused = without_numerics("mpaex-figure4", cwd=tmp_path)
    assert refused.returncode == 2 and 'pip install ".[bench]"' in refused.stderr


@pytest.mark.parametrize(
    ("name", "only"), [("pathways", "pathway=gallbladder --only protocol=best"), ("journeys-a", "setting=best")]
)
def test_a_saved_book_gives_the_same_result_by_the_command_that_it_names(sooner, tmp_path, name, only):
    flags = ("--size", 25, "--instances", 1, "--only", *only.split())
    summary = json.loads(sooner("bench", name, *flags, "--save-books", "--json").stdout)
    out = tmp_path / "sooner-bench" / name
    assert summary == json.loads((out / "summary.json").read_text())
    assert all((out / name).stat().st_size for name in summary["files"])
    (book,) = (out / "books").iterdir()
    shutil.copytree(book, tmp_path, dirs_exist_ok=True)
    command = (book / "hospital.toml").read_text().splitlines()[1].removeprefix("# sooner ").split()
    improved = sooner(*command, "--run", "sim", "--json")
    assert json.loads(improved.stdout)["days_saved"] == float(rows_of(out)[0]["days_saved"]) > 0


def test_finished_jobs_are_dropped_only_when_asked_or_when_all_are_run_again(tmp_path):
    def run(instances, seed=1, name="pathways", **options):
        only = {"protocol": ["best"]} if name == "pathways" else {"method": ["none"]}
        return sweep(name, Settings(seed, quick=True, instances=instances), tmp_path, only=only, **options).summary

    run(2)
    with pytest.raises(InputError, match="seed 1"):
        run(2, seed=2)
    with pytest.raises(InputError, match="2 more jobs"):
        run(1)
    assert run(1, resume=True)["resumed"] == 2
    assert run(2)["resumed"] == 4  # the look at a part left the whole unfinished
    assert run(2)["resumed"] == 0
    files = run(1, name="mpaex-figure5", resume=False)["files"]
    assert {path.name for path in tmp_path.iterdir()} == {*files, "summary.json", "journal.jsonl"}


def test_an_interrupted_run_leaves_no_worker_and_resumes_to_the_same_rows(tmp_path, capsys):
    settings = Settings(seed=7, quick=True, instances=12)
    command = [sys.executable, "-m", "sooner.cli", "bench", "pathways", "--quick", "--seed", "7", "--instances", "500"]
    journal = tmp_path / "broken" / "journal.jsonl"
    with subprocess.Popen(
        [*command, "--workers", "2", "--out", journal.parent], stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            until(lambda: journal.exists() and journal.read_text().count("\n") > 3)
            children = psutil.Process(run.pid).children()
            run.send_signal(signal.SIGINT)
            _, errors = run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == 1 and "run the same command" in errors and "Traceback" not in errors
    assert len(children) >= 2
    until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))

    resumed = sweep("pathways", settings, journal.parent)
    assert resumed.summary["resumed"] >= 3 and "resuming" in capsys.readouterr().err
    sweep("pathways", settings, tmp_path / "whole")
    assert (journal.parent / "rows.csv").read_bytes() == (tmp_path / "whole" / "rows.csv").read_bytes()


@pytest.fixture
def dask_address(tmp_path):
    file = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    parts = [["dask_scheduler", "--port", "0"]] + [["dask_worker", "--no-nanny", "--nthreads", "1"]] * 2
    started = [
        subprocess.Popen([sys.executable, "-m", f"distributed.cli.{name}", *flags, *local], cwd=tmp_path)
        for name, *flags in parts
    ]
    try:
        until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_two_dask_workers_share_the_jobs_and_give_the_same_rows(dask_address, tmp_path):
    from distributed import Client

    settings = Settings(quick=True, instances=2)
    with Client(dask_address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        remote = sweep("pathways", settings, tmp_path / "remote", scheduler=dask_address)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(executed.values()) > 0 and sum(executed.values()) == remote.summary["jobs"]
    assert remote.rows == sweep("pathways", settings, tmp_path / "local").rows


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep("pathways", Settings(quick=True), tmp_path, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_processes_give_what_the_simulator_gives(tmp_path):
    only = {"first": ["fcfs"], "method": ["best"], "patients": ["6"]}
    sim, processes = (
        sweep("mpaex-figure5", Settings(quick=True, run=run), tmp_path / run, only=only) for run in ("sim", "processes")
    )
    assert [row["total"] for row in processes.rows] == [row["total"] for row in sim.rows]


@pytest.mark.parametrize(
    ("name", "settings", "options", "message"),
    [
        ("pathway", {}, {}, "Did you mean pathways"),
        ("pathways", {}, {"only": {"colour": ["red"]}}, "Choose from: pathway, instance, protocol"),
        ("pathways", {}, {"only": {"protocol": ["worst"]}}, "Choose from: mpaex, bidding, best"),
        ("speed-hospital", {"run": "processes"}, {}, "only one way to run"),
        ("speed-hospital", {}, {"scheduler": "unused"}, "run in turn on this machine"),
        ("amc-oncology", {}, {}, "Pass --data"),
    ],
)
def test_a_bad_choice_is_refused_before_anything_is_written(tmp_path, name, settings, options, message):
    with pytest.raises(InputError, match=message):
        sweep(name, Settings(data=tmp_path, **settings), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_manuals_example_experiment_runs(examples):
    page = (examples.parent / "docs" / "experiments.md").read_text(encoding="utf-8")
    module = {}
    exec(page.split("```python")[1].split("```")[0], module)
    experiment, settings = module["EXPERIMENT"], Settings(quick=True)
    rows = [{**job, **row} for job in experiment.jobs(settings) for row in experiment.run(job, settings)]
    table, _ = experiment.report(rows, settings)
    assert [row["max_chain"] for row in table.rows if row["days_saved"].mean > 0] == [1, 2, 8]
