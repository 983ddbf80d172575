"""What the speed benchmarks share: a run of the agents, timed in an interpreter that has imported nothing else."""

import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from sooner.harness.bench.estimate import Estimate, estimate, grouped
from sooner.harness.bench.experiment import Row
from sooner.harness.experiments.exchanges import ORDER, figures
from sooner.runtime.local.improve import Run, improve
from sooner.schedule.book import Book
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Exchange

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


def afresh(function: Callable[_Arguments, _Answer], *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
    """Call it in a new process, so that no earlier job's caches, memory or solver threads count for or against it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            raise SoonerError("The timed process died, perhaps for lack of memory. Try a smaller --size.") from None


def timed(book: Book, protocol: str, run: Run, seed: int) -> dict[str, Any]:
    """Processes are traced, as for `sooner improve`. The time includes start-up and the check of the result."""
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder) / "trace.db" if run == "processes" else None
        cpu_before = cpu_seconds()
        result = improve(book, Exchange(protocol, ORDER), run=run, seed=seed, trace=trace)
        cpu = cpu_seconds() - cpu_before
    return {
        **figures(result),
        "processes": result.processes,
        "seconds": result.seconds,
        "startup_seconds": result.startup_seconds,
        "cpu_seconds": cpu,
        "peak_gigabytes": peak_gigabytes() if run == "sim" else None,
    }


def peak_gigabytes() -> float:
    """On Linux, `getrusage` would count the memory of the process that started this one."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def ratios(rows: Sequence[Row], value: str, key: str, over: object, under: object) -> Estimate | None:
    """Within each instance, `value` where `key` is `over` divided by `value` where it is `under`."""
    instances = ({row[key]: row.get(value, 0) for row in group} for group in grouped(rows, "instance").values())
    return estimate(found[over] / found[under] for found in instances if over in found and found.get(under))
