"""A real site under load loses its active hub, over and over. Then a hub freezes, and PostgreSQL crashes."""

import asyncio
import shutil
import signal
import statistics
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from random import Random

from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.postgres_rig import PostgresRig
from sooner.harness.experiments.site_rig import Rig, free_address
from sooner.harness.experiments.site_traffic import FAULTS, FAULTS_NOTE, Traffic, synthetic_hospital
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.folders import read_part, write_settings
from sooner.runtime.site.session import Session
from sooner.schedule.errors import SoonerError

_REQUESTS_PER_SECOND = 4
_LONGEST_SECONDS = 120
_HUB = "broker", "patients"


class Hubs:
    """Two hubs take turns. Each new standby is a copy of the folders as they were when the site was made."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._made = rig, 0
        self._addresses = rig.hospital.broker_address, *rig.hospital.standby_addresses
        self.folders: list[Path] = []
        """The active hub's comes first."""

    def add(self) -> None:
        folder = self._rig.path.with_name(f"hub{self._made}")
        for part in _HUB:
            shutil.copytree(self._rig.path / part, folder / part)
        broker = read_part(folder / "broker")
        write_settings(broker.folder, broker.settings.model_copy(update={"listen": self._addresses[self._made % 2]}))
        self._rig.start(*_HUB, folder=folder)
        self.folders.append(folder)
        self._made += 1

    @property
    def active(self) -> list[str]:
        return [f"{part}@{self.folders[0].name}" for part in _HUB]

    def destroy_active(self) -> None:
        self._rig.kill(*self.active)
        shutil.rmtree(self.folders.pop(0))


def jobs(settings: Settings) -> list[Job]:
    return [{"losses": settings.count(20, quick=1)}]


def run(job: Job, settings: Settings) -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="sooner-") as folder, PostgresRig() as server:
        return [lose_hubs(Path(folder), server, int(job["losses"] or 0), settings.seed_for(0))]


def lose_hubs(folder: Path, server: PostgresRig, losses: int, seed: int) -> Row:
    hospital = replace(synthetic_hospital(2, 30, departments=2), standby_addresses=(free_address(),))
    with Rig(folder / "site", hospital, store=server.new_database()) as rig:
        rig.limit_processes(8)
        hubs = Hubs(rig)
        hubs.add()
        rig.start(*(part for part in rig.parts if part not in _HUB))
        rig.wait()
        return asyncio.run(_campaign(rig, hubs, server, losses, Random(seed)))


async def _campaign(rig: Rig, hubs: Hubs, server: PostgresRig, losses: int, random: Random) -> Row:
    async with rig.session() as session, rig.session() as prober:
        traffic = Traffic(session, random, patients=200)
        flow = asyncio.create_task(traffic.flow(_REQUESTS_PER_SECOND))
        takeovers = []
        for _ in range(losses):
            hubs.add()
            await _await_standby(rig, prober, traffic)
            hubs.destroy_active()
            takeovers.append(await _seconds_to_book(rig, prober))
        hubs.add()
        await _await_standby(rig, prober, traffic)
        rig.signal(signal.SIGSTOP, *hubs.active)
        after_freeze = await _seconds_to_book(rig, prober)
        rig.signal(signal.SIGCONT, *hubs.active)
        await _await_standby(rig, prober, traffic)
        await asyncio.to_thread(server.crash)
        await asyncio.to_thread(server.start)
        after_crash = await _seconds_to_book(rig, prober)
        await _await_standby(rig, prober, traffic)
        flow.cancel()
        faults = await traffic.audit()
    seconds = statistics.median(takeovers), max(takeovers), after_freeze, after_crash
    named = zip(("median_seconds", "most_seconds", "frozen_seconds", "postgres_seconds"), seconds, strict=True)
    return {"hubs_lost": losses, **{name: round(value, 1) for name, value in named}, **traffic.tally(), **faults}


async def _await_standby(rig: Rig, session: Session, traffic: Traffic) -> None:
    """A loss tells nothing unless there is work in flight, so this also waits for fresh bookings."""
    before, deadline = len(traffic.confirmed), time.monotonic() + _LONGEST_SECONDS
    while not ((roster := await session.roster()) and roster.standbys and len(traffic.confirmed) > before + 2):
        _give_up_after(deadline, rig)
        await asyncio.sleep(0.1)


async def _seconds_to_book(rig: Rig, session: Session) -> float:
    """Until a request that was first made after this moment is confirmed. The booking is then cancelled."""
    began, request_id = time.monotonic(), session.client.new_id()
    referral = Referral(f"probe-{request_id}", (Step(next(iter(rig.hospital.resources))),))
    seconds = None
    while True:
        try:
            booked = await session.do(session.client.book(referral, request_id))
            seconds = seconds or time.monotonic() - began
            for appointment in booked.appointments:
                await session.do(session.client.cancel(appointment.id))
            return seconds
        except SoonerError:
            _give_up_after(began + _LONGEST_SECONDS, rig)
            await asyncio.sleep(0.1)


def _give_up_after(deadline: float, rig: Rig) -> None:
    if time.monotonic() > deadline:
        raise SoonerError(f"The site has not come back. Its log ends:\n{rig.log[-3_000:]}")


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    def table(name: str, title: str, columns: Sequence[str], note: str = "") -> Table:
        return Table(name, title, [{column: row[column] for column in columns} for row in rows], note=note)

    times = "hubs_lost", "median_seconds", "most_seconds", "frozen_seconds", "postgres_seconds"
    return [
        table("takeovers", "Seconds until the next booking", times),
        table("answers", "Answers (synthetic requests)", ("booked", "not_booked", "not_known_yet", "cancelled")),
        table("faults", "Faults found afterwards", FAULTS, FAULTS_NOTE),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
