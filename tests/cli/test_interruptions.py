"""However a run in processes ends, it leaves no process, socket or half-written result."""

import json
import os
import resource
import signal
import stat
import subprocess
import sys
import time
from datetime import date, timedelta

import psutil
import pytest

from sooner.runtime.local.scratch import scratch_folder


@pytest.fixture
def launch(tmp_path):
    launched = []

    def start(patients, *arguments, out="out", files=None):
        # Nobody can give way, so under MPAEX each patient asks every holder before it.
        days = (date(2001, 1, 1) + timedelta(n) for n in range(patients))
        book = tmp_path / f"{out}.csv"
        book.write_text("patient,resource,start\n" + "".join(f"p{day},CT,{day}\n" for day in days))
        run = subprocess.Popen(
            [sys.executable, "-m", "sooner.cli", "improve", book, "--out", out, "--protocol", "mpaex", *arguments],
            cwd=tmp_path,
            env={**os.environ, "TMPDIR": str(start.sockets)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=files and (lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))),
        )
        launched.append(run)
        return run

    with scratch_folder() as start.sockets:
        yield start
    for run in launched:
        run.kill()
        run.communicate()


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


ENDINGS = {
    "ctrl-c": (lambda run, _: os.killpg(run.pid, signal.SIGINT), 130, ""),
    "launcher terminated": (lambda run, _: run.terminate(), -signal.SIGTERM, ""),
    "launcher killed": (lambda run, _: run.kill(), -signal.SIGKILL, ""),
    "all killed": (lambda run, _: os.killpg(run.pid, signal.SIGKILL), -signal.SIGKILL, ""),
    "broker killed": (lambda _, children: children[0].kill(), 1, "the broker was killed"),
    "agent killed": (lambda _, children: children[-1].kill(), 1, "an agent process was killed"),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_is_left_behind(launch, tmp_path, ending):
    end, status, message = ENDINGS[ending]
    run = launch(1500, "--agents-per-process", "400")
    assert any(line.startswith("Round 1") for line in run.stderr)
    children = sorted(psutil.Process(run.pid).children(), key=lambda child: child.pid)
    [folder] = launch.sockets.iterdir()
    assert len(children) == 5 and stat.S_IMODE(folder.stat().st_mode) == 0o700
    end(run, children)
    said = run.communicate(timeout=60)[1]
    assert run.returncode == status and message in said and "Traceback" not in said

    def left():
        return [*filter(running, children), *launch.sockets.iterdir(), *(p for p in tmp_path.iterdir() if p.is_dir())]

    deadline = time.monotonic() + 20
    while left() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert left() == []


def test_two_runs_at_once_and_one_short_of_file_descriptors(launch):
    roomy, cramped = launch(12, "--json", out="one"), launch(30, "--json", out="two", files=80)
    assert json.loads(roomy.communicate(timeout=120)[0])["processes"] == 13
    summary, said = cramped.communicate(timeout=120)
    assert 1 < json.loads(summary)["processes"] < 31 and "file descriptors" in said


def test_a_run_goes_on_when_nobody_reads_its_notes(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        arguments = [sys.executable, "-m", "sooner.cli", "demo", "--run", "sim", "--out", tmp_path / "out"]
        assert subprocess.run(arguments, stdout=pipe, stderr=pipe, check=False).returncode == 0
    assert (tmp_path / "out/report.html").exists()
