"""A real site with 10,000 active patients: bookings a second, latency, memory, idle CPU and restart time."""

import asyncio
import itertools
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from random import Random

import psutil

from sooner.agents.site.session import Session
from sooner.agents.site.store import Database
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.site_rig import Rig
from sooner.harness.experiments.site_traffic import DEPARTMENTS, come_to_rest, synthetic_hospital
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import SoonerError

_AT_ONCE = 16
_STEADY_PER_SECOND = 25
_RESOURCES_OF_A_KIND = 2


def jobs(settings: Settings) -> list[Job]:
    return [{"patients": settings.count(10_000, quick=10)}]


def run(job: Job, settings: Settings) -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="sooner-") as folder:
        commits = _bare_commits_per_second(Path(folder))
        with Rig(Path(folder) / "site", synthetic_hospital(_RESOURCES_OF_A_KIND, slot_minutes=10)) as rig:
            rig.start("up")
            rig.wait()
            row = asyncio.run(_measure(rig, int(job["patients"]), 0.2 if settings.quick else 20, Random(settings.seed)))
    return [{**row, "bare_commits_per_second": commits, "bare_commits_per_booking": commits / row["per_second"]}]


class _Bookings:
    """Each is a new patient's plan of three ordered appointments, in three departments."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.failed = 0
        self._numbers = itertools.count()

    async def one(self) -> None:
        referral = Referral(f"P{next(self._numbers)}", tuple(map(Step, DEPARTMENTS.values())), ordered=True)
        try:
            await self.session.do(self.session.client.book(referral))
        except SoonerError:
            self.failed += 1

    async def per_second(self, count: int) -> float:
        async def caller(turns: Iterator[int]) -> None:
            for _ in turns:
                await self.one()

        began, failed, turns = time.perf_counter(), self.failed, iter(range(count))
        await asyncio.gather(*(caller(turns) for _ in range(_AT_ONCE)))
        return (count - (self.failed - failed)) / (time.perf_counter() - began)

    async def latencies(self, seconds: float, random: Random) -> list[float]:
        """Poisson arrivals. Each is timed from when it was due, so that a stall cannot hide."""

        async def timed(due: float) -> float:
            await asyncio.sleep(due - time.perf_counter())
            await self.one()
            return (time.perf_counter() - due) * 1_000

        gaps = [random.expovariate(_STEADY_PER_SECOND) for _ in range(int(seconds * _STEADY_PER_SECOND))]
        return sorted(await asyncio.gather(*map(timed, itertools.accumulate(gaps, initial=time.perf_counter() + 0.1))))


async def _measure(rig: Rig, patients: int, seconds: float, random: Random) -> Row:
    async with rig.session() as session:
        bookings, sample = _Bookings(session), max(patients // 10, 1)
        empty_megabytes = _megabytes(rig)
        at_first = await bookings.per_second(sample)
        await bookings.per_second(max(patients - 2 * sample, 1))
        cpu = _cpu_seconds(rig)
        per_second = await bookings.per_second(sample)
        cpu_per_booking = (_cpu_seconds(rig) - cpu) / sample
        await asyncio.sleep(seconds / 10)
        latencies = await bookings.latencies(seconds, random)
        await come_to_rest(session, 60)
        await asyncio.sleep(seconds / 5)
        before, cpu, began = await session.roster(), _cpu_seconds(rig), time.perf_counter()
        await asyncio.sleep(seconds / 2)
        idle = (_cpu_seconds(rig) - cpu) / (time.perf_counter() - began)
        if before is None or (after := await session.roster()) is None:
            raise SoonerError("The broker did not answer.")
        row: Row = {
            "per_second": per_second,
            "per_second_when_empty": at_first,
            "cpu_ms_per_booking": cpu_per_booking * 1_000,
            "p50_ms": latencies[len(latencies) // 2],
            "p99_ms": latencies[int(len(latencies) * 0.99)],
            "longest_ms": latencies[-1],
            "agents_running": after.patient_agents,
            "processes": len(rig.processes()),
            "megabytes": _megabytes(rig),
            "megabytes_when_empty": empty_megabytes,
            "idle_percent_of_a_core": idle * 100,
            "idle_messages": after.routed - before.routed,
        }
    rig.kill("up")
    began = time.perf_counter()
    rig.start("up")
    async with rig.session() as session:
        if not await session.ready(120):
            raise SoonerError("The site did not come up again.")
        await session.do(session.client.book(Referral("P0", (Step("CT"),))))
    return {**row, "restart_seconds": time.perf_counter() - began, "failed": bookings.failed}


def _bare_commits_per_second(folder: Path) -> float:
    """The baseline: one process that stores one row after another, as durably as an agent does."""
    with closing(Database.create(folder / "bare.db")) as database:
        began = time.perf_counter()
        for number in range(500):
            database.write({("rows", str(number)): number})
        return 500 / (time.perf_counter() - began)


def _megabytes(rig: Rig) -> float:
    """PSS, which counts a shared page once among all the processes."""
    total = 0
    for process in rig.processes():
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.uss)
    return total / 1e6


def _cpu_seconds(rig: Rig) -> float:
    total = 0.0
    for process in rig.processes():
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    figures = [{"figure": name, "value": value} for row in rows for name, value in row.items()]
    note = (
        f"Synthetic. A booking is three appointments in three departments. The rate is with {_AT_ONCE} requests at "
        f"once, and the latency at {_STEADY_PER_SECOND} a second. A restart lasts from kill -9 of all to a booking."
    )
    return [Table("site-load", "A live site under load", figures, note=note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
