"""One run of an experiment, from its jobs to its folder of results."""

import json
import platform
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sooner.formats.tables.output import replacing
from sooner.harness.bench import catalogue, results, workers
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.journal import Journal
from sooner.schedule.errors import Fault, InputError

SUMMARY_VERSION = 1
_LOG_EVERY_SECONDS = 10


@dataclass(frozen=True)
class Results:
    rows: list[Row]
    tables: list[Table]
    summary: dict[str, Any]


def sweep(
    name: str,
    settings: Settings,
    out: Path,
    *,
    worker_count: int | None = None,
    scheduler: str | None = None,
    only: Mapping[str, Sequence[str]] | None = None,
    resume: bool | None = None,
) -> Results:
    catalogue.require_known(name)
    experiment = catalogue.load(name)
    _refuse_what_does_not_apply(name, experiment, settings, scheduler)
    for data_set in experiment.data_sets:
        settings.data_set(data_set)
    jobs = _chosen(list(experiment.jobs(settings)), only or {})
    out.mkdir(parents=True, exist_ok=True)
    identity = {
        "experiment": name,
        "seed": settings.seed,
        "quick": settings.quick,
        "run": settings.run,
        "size": settings.size,
    }
    journal = Journal(out / "journal.jsonl", identity, jobs, resume)
    left = [job for job in jobs if job not in journal]
    if len(left) < len(jobs):
        print(f"{name}: resuming, with {len(jobs) - len(left):,} of {len(jobs):,} jobs done.", file=sys.stderr)

    # A cluster of agent processes fills the machine by itself, and a quick job ends before a worker has started.
    alone = settings.quick or settings.run == "processes"
    count = 1 if experiment.timing else min(len(left), worker_count or (1 if alone else workers.cores()))
    if scheduler:
        finished = workers.on_dask(name, left, settings, scheduler)
    elif count > 1:
        finished = workers.on_cores(name, left, settings, count)
    else:
        finished = workers.in_turn(name, left, settings)
    began = time.monotonic()
    with closing(finished):
        for job, rows in _with_progress(name, finished, len(left)):
            journal.record(job, rows)

    rows = [row for job in jobs for row in journal.rows(job)]
    if settings.books and len(left) < len(jobs):
        print(f"{name}: --save-books did not cover the jobs already done. --fresh runs them again.", file=sys.stderr)
    elif settings.books and not settings.books.exists():
        print(f"{name}: --save-books saved nothing, since these jobs make no book.", file=sys.stderr)
    _remove_earlier_results(out)
    results.write_rows(out / "rows.csv", rows)
    tables, files = _report(list(experiment.report(rows, settings)), out)
    summary = {
        "version": SUMMARY_VERSION,
        **identity,
        "jobs": len(jobs),
        "resumed": len(jobs) - len(left),
        "seconds": round(time.monotonic() - began, 1),
        "machine": {"cores": workers.cores(), "python": platform.python_version(), "sooner": version("sooner")},
        "files": ["rows.csv", *files],
        "tables": {table.name: results.as_json(table) for table in tables},
    }
    with replacing(out / "summary.json") as scratch:
        scratch.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    journal.finish()
    return Results(rows, tables, summary)


def _refuse_what_does_not_apply(name: str, experiment: Experiment, settings: Settings, scheduler: str | None) -> None:
    if scheduler and experiment.timing:
        cause = f"{name} compares times, so its jobs run in turn on this machine."
        raise InputError(Fault("--scheduler", cause, "Leave the flag out."))
    if settings.run != "sim" and not experiment.either_run:
        raise InputError(Fault("--run", f"{name} has only one way to run.", "Leave the flag out."))


def _chosen(jobs: list[Job], only: Mapping[str, Sequence[str]]) -> list[Job]:
    for parameter, wanted in only.items():
        known = dict.fromkeys(str(job[parameter]) for job in jobs if parameter in job)
        if not known:
            names = ", ".join(dict.fromkeys(name for job in jobs for name in job))
            raise InputError(Fault(f"--only {parameter}", "no job has that parameter.", f"Choose from: {names}."))
        if missing := [value for value in wanted if value not in known]:
            place = f"--only {parameter}={missing[0]}"
            raise InputError(Fault(place, "no job has that value.", f"Choose from: {', '.join(known)}."))
        jobs = [job for job in jobs if parameter not in job or str(job[parameter]) in wanted]
    return jobs


def _with_progress(name: str, finished: workers.Finished, total: int) -> Iterator[tuple[Job, list[Row]]]:
    """Drawn between jobs only: a drawing thread would disturb timings, and jobs that fork must have none."""
    terminal = sys.stderr.isatty()
    began = shown = time.monotonic()

    def show(line: str) -> None:
        print(f"\r\x1b[K{line}" if terminal else line, end="" if terminal else "\n", file=sys.stderr, flush=True)

    show(f"{name}: 0 of {total:,} jobs")
    try:
        for done, outcome in enumerate(finished, 1):
            yield outcome
            now = time.monotonic()
            if terminal or done == total or now - shown > _LOG_EVERY_SECONDS:
                shown, spent = now, now - began
                rest = f", about {timedelta(seconds=round(spent / done * (total - done)))} left" if done < total else ""
                show(f"{name}: {done:,} of {total:,} jobs in {timedelta(seconds=round(spent))}{rest}")
    finally:
        if terminal:
            print(file=sys.stderr)


def _remove_earlier_results(out: Path) -> None:
    """An earlier run's tables and plots would pass for this one's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((out / "summary.json").read_bytes())["files"]
        for path in [path for path in out.iterdir() if path.name in listed]:
            path.unlink()


def _report(parts: Sequence[Table | Plot], out: Path) -> tuple[list[Table], list[str]]:
    tables, files = [], []
    for part in parts:
        if isinstance(part, Table):
            tables.append(part)
            files.append(f"{part.name}.csv")
            results.write_rows(out / files[-1], part.rows)
        else:
            files.append(f"{part.name}.png")
            results.write_plot(out / files[-1], part)
    with replacing(out / "tables.md") as scratch:
        scratch.write_text("\n\n".join(map(results.as_markdown, tables)) + "\n", encoding="utf-8")
    return tables, [*files, "tables.md"]
