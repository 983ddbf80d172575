"""A real site with 10,000 active patients: bookings a second, latency, memory, idle CPU and restart time."""

import asyncio
import gc
import itertools
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from random import Random

import psutil

from sooner.agents.live.client import transfer
from sooner.agents.live.limits import FUTURE_SECONDS
from sooner.agents.table import adapter_for
from sooner.harness.baselines import release
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.site_rig import Rig
from sooner.harness.experiments.site_traffic import DEPARTMENTS, come_to_rest, synthetic_hospital
from sooner.harness.live.site import SimulatedSite
from sooner.protocols.link import Roster
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.databases import PatientFiles, databases_of, stem_of
from sooner.runtime.site.folders import home_of, own_parts
from sooner.runtime.site.session import Session
from sooner.runtime.site.store import ADDRESS, Database
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Hospital, Resource

_AT_ONCE = 16
_STEADY_PER_SECOND = 25
_RESOURCES_OF_A_KIND = 2
_RELEASE = """
import asyncio, gc, json, sys, time
from pathlib import Path
from sooner.harness.experiments.site_load import Rig, come_to_rest, synthetic_hospital, transfer
from sooner.harness.experiments.site_load import _Bookings, _cpu_seconds, _fill, _roster

async def measure(rig, sample):
    async with rig.session() as session:
        await session.do(transfer.export(session.client))
        await asyncio.sleep(4)
        bookings, cpu, routed = _Bookings(session), _cpu_seconds(rig), (await _roster(session)).routed
        began = time.perf_counter()
        per_second = await bookings.per_second(sample)
        await come_to_rest(session, 600)
        return {
            "per_second": per_second,
            "per_second_with_exchanges": (sample - bookings.failed) / (time.perf_counter() - began),
            "messages_per_booking": ((await _roster(session)).routed - routed) / sample,
            "cpu_ms_per_booking": (_cpu_seconds(rig) - cpu) / sample * 1_000,
        }

patients, sample, each = map(int, sys.argv[1:])
with Rig(Path("site").absolute(), synthetic_hospital(each, slot_minutes=10)) as rig:
    _fill(rig, patients)
    gc.collect()
    rig.start("up")
    rig.wait()
    print(json.dumps(asyncio.run(measure(rig, sample))))
"""


def jobs(settings: Settings) -> list[Job]:
    return [{"patients": settings.count(10_000, quick=10)}]


def run(job: Job, settings: Settings) -> list[Row]:
    hospital, patients = synthetic_hospital(_RESOURCES_OF_A_KIND, slot_minutes=10), int(job["patients"])
    sample = max(patients // 20, 1)
    with tempfile.TemporaryDirectory(prefix="sooner-") as folder:
        commits = _bare_commits_per_second(Path(folder))
        with Rig(Path(folder) / "site", hospital) as rig:
            _fill(rig, patients)
            gc.collect()
            rig.start("up")
            rig.wait()
            row = asyncio.run(_measure(rig, sample, 0.2 if settings.quick else 20, Random(settings.seed)))
    if release.is_at_hand() and not settings.quick:
        released = release.run_release(_RELEASE, patients, sample, _RESOURCES_OF_A_KIND)
        row = {**row, **{f"release_{name}": value for name, value in released.items()}}
    return [{**row, "bare_commits_per_second": commits, "bare_commits_per_booking": commits / row["per_second"]}]


def _fill(rig: Rig, patients: int) -> None:
    """The same agents load the book in the simulator, which is several times faster, and their stores are copied."""
    site = SimulatedSite(rig.hospital, time.time())
    site.run(1)
    site.do(transfer.load(site.operator, _waiting_list(rig.hospital, patients)))
    site.run_until_quiet(quiet_seconds=10)
    paths: dict[str, Path] = {}
    for part in own_parts(rig.path):
        if part.settings.role in ("department", "patients"):
            paths |= databases_of(part.folder, rig.hospital, part.settings.department)
    files = PatientFiles(home_of(rig.path, "patients"))
    for address, tables in site.stores.items():
        rows = {
            (name, key): adapter_for(type(row)).dump_python(row, mode="json")
            for name, table in tables.items()
            for key, row in table.items()
        }
        with closing(Database.create(paths.get(address) or files.database(stem_of(address)))) as database:
            database.write({**rows, ADDRESS: address})
        if address not in paths:
            files.rest_mark(stem_of(address)).touch()


def _waiting_list(hospital: Hospital, patients: int) -> list[Appointment]:
    """One appointment for each patient, in every slot from tomorrow on, first come first served."""
    clock, now = hospital.clock, int(time.time())
    first = clock.midnight(clock.day(now) + 1)

    def slots(resource: Resource) -> Iterator[Slot]:
        seconds = (resource.slot_minutes or 0) * 60
        starts = Calendar(resource, clock).starts(seconds, first, first + FUTURE_SECONDS)
        return (Slot(resource.name, start, start + seconds) for start in starts)

    in_turn = itertools.chain.from_iterable(zip(*map(slots, hospital.resources.values()), strict=True))
    return [Appointment(f"A{n}", f"W{n}", next(in_turn), referred=now) for n in range(patients)]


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

    async def latencies(self, per_second: float, seconds: float, random: Random) -> list[float]:
        """Poisson arrivals. Each is timed from when it was due, so that a stall cannot hide."""

        async def timed(due: float) -> float:
            await asyncio.sleep(due - time.perf_counter())
            await self.one()
            return (time.perf_counter() - due) * 1_000

        gaps = [random.expovariate(per_second) for _ in range(int(seconds * per_second))]
        return sorted(await asyncio.gather(*map(timed, itertools.accumulate(gaps, initial=time.perf_counter() + 0.1))))


async def _measure(rig: Rig, sample: int, seconds: float, random: Random) -> Row:
    async with rig.session() as session:
        bookings = _Bookings(session)
        empty_megabytes = _megabytes(rig)
        began = time.perf_counter()
        exported = len(await session.do(transfer.export(session.client)))  # which starts every patient's agent
        export_seconds = time.perf_counter() - began
        await _spread_out(session, seconds)
        cpu, routed, began = rig.cpu_seconds(), (await _roster(session)).routed, time.perf_counter()
        per_second = await bookings.per_second(sample)
        await come_to_rest(session, 600)
        with_exchanges = (sample - bookings.failed) / (time.perf_counter() - began)
        cpu_per_booking = (rig.cpu_seconds() - cpu) / sample
        messages_per_booking = ((await _roster(session)).routed - routed) / sample
        steady = min(per_second / 2, _STEADY_PER_SECOND)
        latencies = await bookings.latencies(steady, seconds, random)
        await come_to_rest(session, 60)
        await _spread_out(session, seconds)
        before, cpu, began = await _roster(session), rig.cpu_seconds(), time.perf_counter()
        await asyncio.sleep(seconds / 2)
        idle = (rig.cpu_seconds() - cpu) / (time.perf_counter() - began)
        after = await _roster(session)
        row: Row = {
            "exported": exported,
            "export_seconds": export_seconds,
            "per_second": per_second,
            "per_second_with_exchanges": with_exchanges,
            "messages_per_booking": messages_per_booking,
            "cpu_ms_per_booking": cpu_per_booking * 1_000,
            "steady_per_second": steady,
            "p50_ms": latencies[len(latencies) // 2],
            "p99_ms": latencies[int(len(latencies) * 0.99)],
            "longest_ms": latencies[-1],
            "agents_running": after.patient_agents,
            "processes": len(rig.processes()),
            "megabytes": _megabytes(rig),
            "megabytes_with_no_patient_agent": empty_megabytes,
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


async def _spread_out(session: Session, seconds: float) -> None:
    """Wait until no agent has moved to a process of its own for so long."""
    most, since = 0, time.monotonic()
    while time.monotonic() < since + seconds:
        if (processes := (await _roster(session)).patient_processes) > most:
            most, since = processes, time.monotonic()
        await asyncio.sleep(seconds / 4)


async def _roster(session: Session) -> Roster:
    if (roster := await session.roster()) is None:
        raise SoonerError("The broker did not answer.")
    return roster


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


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    figures = [
        {"figure": name, "value": value, "release": (old := row.get(f"release_{name}")), "ratio": old and value / old}
        for row in rows
        for name, value in row.items()
        if not name.startswith("release_")
    ]
    note = (
        f"Synthetic. A booking is three appointments in three departments. The rate is with {_AT_ONCE} requests at "
        f"once, and the latency at half that rate, or {_STEADY_PER_SECOND} a second if that is less. "
        "The rate with exchanges counts the time until the last of them has ended. "
        "A restart lasts from kill -9 of everything to a booking."
    )
    return [Table("site-load", "A live site under load", figures, note=note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
