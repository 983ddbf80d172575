"""The first release as a baseline: its source is taken from the checkout's history, and run in its own interpreter."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

COMMIT = "94c969f"
_CHECKOUT = Path(__file__).resolve().parents[2]
_DRIVER = """
import json, resource, sys
from pathlib import Path
from sooner.formats.book import read_book
from sooner.harness.gains import summarise
from sooner.harness.improve import improve
from sooner.schedule.book import Book

def cpu():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)

source, run = read_book(Path("book.csv")), sys.argv[1]
before = cpu()
result = improve(Book(source.appointments, source.hospital), run=run, trace=None if run == "sim" else Path("trace.db"))
took, summary = cpu() - before, summarise(result)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
if sys.platform == "linux":
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
figures = {name: getattr(summary, name) for name in ("days_saved", "moved", "messages", "seconds")}
print(json.dumps({**figures, "cpu_seconds": took, "peak_gigabytes": peak if run == "sim" else None}))
"""


def is_at_hand() -> bool:
    """It is not, where sooner was installed from a wheel or cloned without its history."""
    if not (_CHECKOUT / ".git").exists():
        return False
    try:
        return not subprocess.run(["git", "-C", _CHECKOUT, "cat-file", "-e", COMMIT], capture_output=True).returncode
    except OSError:
        return False


def timed_release(book_csv: str, run: str) -> dict[str, Any]:
    """The same figures as `timings.timed`, for a book that needs no hospital file."""
    return run_release(_DRIVER, run, book_csv=book_csv)


def run_release(driver: str, *arguments: object, book_csv: str = "") -> dict[str, Any]:
    """Run a script that imports the release, finds the book in book.csv, and prints its figures as JSON."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "sooner")
        package.mkdir()
        archive = subprocess.run(["git", "-C", _CHECKOUT, "archive", COMMIT], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", package], input=archive, check=True)
        (package / "__init__.py").touch()
        Path(folder, "book.csv").write_text(book_csv, encoding="utf-8")
        command = [sys.executable, "-c", driver, *map(str, arguments)]
        environment = {**os.environ, "PYTHONPATH": folder}
        done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True)
    figures: dict[str, Any] = json.loads(done.stdout)
    return figures
