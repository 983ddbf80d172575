"""Where jobs run: in this process, on this machine's cores, or on a Dask cluster."""

import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from importlib.metadata import version
from typing import TYPE_CHECKING

from sooner.harness.bench import catalogue
from sooner.harness.bench.experiment import Job, Row, Settings
from sooner.schedule.errors import Fault, InputError, SoonerError, require_extra

if TYPE_CHECKING:
    from distributed import Client

Finished = Generator[tuple[Job, list[Row]], None, None]

_PATIENCE_SECONDS = 10
_RESUME = "Finished jobs are kept: run the same command to go on."


def run_job(name: str, job: Job, settings: Settings) -> tuple[Job, list[Row]]:
    if settings.run == "processes" and multiprocessing.current_process().daemon:
        cause = "a Dask worker under a nanny may not start processes."
        raise InputError(Fault("--run processes", cause, "Start the workers with --no-nanny, one on each machine."))
    rows = [{**job, **row} for row in catalogue.load(name).run(job, settings)]
    # Through JSON, so that a fresh row and a resumed one are alike. `item` unwraps a numpy scalar.
    return job, json.loads(json.dumps(rows, default=lambda value: value.item()))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_turn(name: str, jobs: Sequence[Job], settings: Settings) -> Finished:
    for job in jobs:
        yield run_job(name, job, settings)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def on_cores(name: str, jobs: Sequence[Job], settings: Settings, workers: int) -> Finished:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            for future in as_completed([pool.submit(run_job, name, job, settings) for job in jobs]):
                yield future.result()
        except BrokenProcessPool:
            raise SoonerError(f"A worker died, perhaps for lack of memory: try fewer --workers. {_RESUME}") from None
        except BaseException:
            # Leaving the pool would wait for every job that is left.
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def on_dask(name: str, jobs: Sequence[Job], settings: Settings, address: str) -> Finished:
    require_extra("bench", "distributed")
    from concurrent.futures import CancelledError

    import distributed

    place = f"--scheduler {address}"
    try:
        client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        raise InputError(Fault(place, "no Dask scheduler answers there.", remedy)) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            remedy = f"Start some where sooner is installed: dask worker {address} --nworkers auto --nthreads 1"
            raise InputError(Fault(place, "the scheduler has no workers.", remedy)) from None
        _require_same_version(client, place)
        futures = [client.submit(run_job, name, job, settings, pure=False) for job in jobs]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (CancelledError, distributed.KilledWorker):
            raise SoonerError(f"{place}: the scheduler or a job's workers were lost. {_RESUME}") from None


def _require_same_version(client: "Client", place: str) -> None:
    """Rows from two versions of the agents would be averaged together."""
    try:
        found = {client.run_on_scheduler(version, "sooner"), *client.run(version, "sooner").values()}
    except ModuleNotFoundError:
        found = set()
    if found != {version("sooner")}:
        cause = f"the scheduler or a worker does not have sooner {version('sooner')}."
        raise InputError(Fault(place, cause, 'In the same checkout on each machine, run: pip install ".[bench]"'))
