"""Time and memory of `sooner trace` on a million messages, against reading every row."""

import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

import psutil

from sooner.broker.traces.deals import deal_of
from sooner.broker.traces.storing.reader import Filter, open_trace
from sooner.broker.traces.words import Dates
from sooner.harness.baselines.dispatch import first_come_randomly_served
from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.instances.open_shop import THEIL_BINS, generate
from sooner.runtime.local.improve import improve
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Exchange

_SOONER = (sys.executable, "-m", "sooner.cli")
_BASELINE = "baseline: read every row for one deal"
_SCAN = """
import sqlite3, sys
for row in sqlite3.connect(sys.argv[1]).execute("SELECT * FROM messages"):
    if row[8] == sys.argv[2]:
        print(row[2])
"""
# A child's peak memory starts from its parent's, so each command is started from a small process of its own.
_METER = """
import json, os, subprocess, sys, time
began = time.monotonic()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE)
lines = sum(1 for _ in child.stdout)
_, status, usage = os.wait4(child.pid, 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([status, lines, time.monotonic() - began, usage.ru_utime + usage.ru_stime, peak / 1e6]))
"""
_MEASURES = ("lines", "seconds", "cpu_seconds", "megabytes")


def jobs(_: Settings) -> list[Job]:
    return [{"protocol": "mpaex"}]


def run(job: Job, settings: Settings) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.db"
        # MPAEX's messages grow with about the square of the patients. This many give well over a million.
        shop = generate(settings.seed, "reasonable", patients=settings.patients(610, 20), theil=THEIL_BINS[0])
        book = shop.book(first_come_randomly_served(shop, settings.seed))
        messages = improve(book, Exchange(job["protocol"]), seed=settings.seed, trace=path).messages
        size = {"messages": messages, "file_megabytes": path.stat().st_size / 1e6}
        repeats = settings.count(5)
        for name, command, quick in _commands(path):
            if quick or not settings.quick:
                for _ in range(1 if name in ("stats", "check") else repeats):
                    yield {"query": name, **size, **_measured(command)}
        for figures in () if settings.quick else _first_screens(path, repeats):
            yield {**figures, **size}


def _commands(path: Path) -> Iterator[tuple[str, list[str], bool]]:
    """Each with its name, and whether --quick runs it. The deal is the last, where a scan finds it latest."""
    with open_trace(path) as trace:
        deal = deal_of(trace, trace.last_rows(Filter(kinds=["deal.ack"]), 1)[0].deal or "")
        middle = next(trace.rows(Filter(), trace.ends[1] // 2)).time
        since, until = (Dates(trace.clock).iso(at, "milliseconds") for at in (middle, middle + 1))
        (busiest,) = trace.db.execute("SELECT sender FROM messages GROUP BY 1 ORDER BY count(*) DESC").fetchone()
    move, show = deal.moves[0], [*_SOONER, "trace", "show", str(path)]
    yield _BASELINE, [sys.executable, "-c", _SCAN, str(path), deal.id], True
    yield "start-up alone: sooner --version", [*_SOONER, "--version"], False
    yield "show --deal", [*show, "--deal", deal.id], True
    yield "show --agent (a patient)", [*show, "--agent", move.patient], False
    yield "show --agent (the busiest) --kind deal", [*show, "--agent", busiest, "--kind", "deal"], False
    # The worst case for indexes: two large sets with nothing in common.
    yield "show --agent (the busiest) --kind (never sent)", [*show, "--agent", busiest, "--kind", "mpaex.answer"], False
    yield "show --since --until (one second)", [*show, "--since", since, "--until", until], False
    yield "show --kind mpaex --last 100 --json", [*show, "--kind", "mpaex", "--last", "100", "--json"], False
    yield "why", [*_SOONER, "trace", "why", str(path), move.appointment], False
    for whole in "stats", "check":
        yield whole, [*_SOONER, "trace", whole, str(path)], False


def _measured(command: list[str]) -> Row:
    done = subprocess.run([sys.executable, "-c", _METER, *command], capture_output=True, text=True, check=True)
    status, *figures = json.loads(done.stdout)
    if status:
        raise SoonerError(f"A command of the benchmark failed:\n{done.stderr}")
    return dict(zip(_MEASURES, figures, strict=True))


def _first_screens(path: Path, repeats: int) -> Iterator[Row]:
    """From asking for the page until its arrows and deals are drawn. CPU time and memory are the server's."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None or importlib.util.find_spec("playwright") is None:
        print("The viewer is not measured: that needs Playwright, and Chromium on PATH.", file=sys.stderr)
        return
    from playwright.sync_api import sync_playwright

    command = [*_SOONER, "trace", "view", str(path), "--no-browser"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            url, process = server.stdout.readline().strip() if server.stdout else "", psutil.Process(server.pid)
            page = playwright.chromium.launch(executable_path=chromium).new_page()
            for _ in range(repeats):
                began, cpu = time.monotonic(), sum(process.cpu_times()[:2])
                page.goto(url)
                page.wait_for_selector("#deals button")
                spent = time.monotonic() - began, sum(process.cpu_times()[:2]) - cpu
                figures = page.locator(".row").count(), *spent, process.memory_info().rss / 1e6
                yield {"query": "view: the first screen in Chromium", **dict(zip(_MEASURES, figures, strict=True))}
        finally:
            server.terminate()


def report(rows: Sequence[Row], _: Settings) -> list[Table | Plot]:
    medians = {
        query: {measure: median(row[measure] for row in group) for measure in _MEASURES}
        for (query,), group in grouped(rows, "query").items()
    }
    scan = medians[_BASELINE]["cpu_seconds"]
    table = [{"query": query, **m, "cpu_over_baseline": m["cpu_seconds"] / scan} for query, m in medians.items()]
    title = f"`sooner trace` on {rows[0]['messages']:,} messages, in a file of {rows[0]['file_megabytes']:,.0f} MB"
    note = "Medians. Each command is a new process, so its time includes start-up. The file is in the system's cache."
    return [Table("queries", title, table, note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
