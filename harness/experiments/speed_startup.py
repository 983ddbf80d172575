"""Start-up time and memory of a cluster with one process for each patient and resource of a real hospital's book."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import psutil

from sooner.agents.chair import Progress
from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.exchanges import AMC, amc_book
from sooner.harness.experiments.timings import afresh
from sooner.runtime.local.improve import improve
from sooner.schedule.book import Book
from sooner.schedule.hospital import Exchange

_MEMORY = ("mean_megabytes", "largest_megabytes")


def jobs(settings: Settings) -> list[Job]:
    return [{"instance": instance} for instance in range(settings.count(3))]


def run(job: Job, settings: Settings) -> list[Row]:
    return [afresh(_measure, amc_book(settings), settings.seed_for(job["instance"]))]


def _measure(book: Book, seed: int) -> Row:
    samples: list[list[float]] = []
    due = 0.0

    def sample(progress: Progress, _: int) -> None:
        nonlocal due
        # Reading hundreds of memory maps takes a while, so it waits until start-up has been timed.
        if progress.round and (began := time.monotonic()) >= due:
            _broker, *agents = sorted(psutil.Process().children(), key=lambda child: (child.create_time(), child.pid))
            samples.append([_megabytes(agent) for agent in agents])
            # The run stands still meanwhile, so it gets twice as long before the next reading.
            due = began + 3 * (time.monotonic() - began)

    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder) / "trace.db"
        result = improve(book, Exchange("best"), run="processes", seed=seed, trace=trace, watch=sample)
    return {
        "processes": result.processes,
        "startup_seconds": result.startup_seconds,
        "mean_megabytes": max(map(fmean, samples)),
        "largest_megabytes": max(map(max, samples)),
    }


def _megabytes(process: psutil.Process) -> float:
    memory = process.memory_full_info()
    return float(getattr(memory, "pss", memory.uss)) / 1e6


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["processes"], ["startup_seconds", *_MEMORY])
    note = (
        "Start-up lasts until every agent has answered. Memory is an agent process's PSS (USS where the system has no "
        "PSS), at its highest during the run."
    )
    return [
        Table("startup", f"`best` on {AMC}", table, note),
        Plot("memory", lambda figure: bars(figure.subplots(), rows, "instance", _MEMORY, "Megabytes a process")),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True, data_sets=(AMC,))
