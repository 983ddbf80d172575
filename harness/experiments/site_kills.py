"""A real site under concurrent bookings and random kill -9s, and many requests for one last slot."""

import asyncio
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from random import Random

import psutil

from sooner.agents.live.client import transfer
from sooner.broker.traces.auditing.audit import audit_file
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.site_rig import Rig
from sooner.harness.experiments.site_traffic import FAULTS, FAULTS_NOTE, Traffic, synthetic_hospital
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.session import Session
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.hospital import Hospital, Resource

_REQUESTS_PER_SECOND = 8
_FRESH_BOOKINGS = 4
_VICTIMS = {"resource": 30, "patient": 20, "office": 12, "starter": 3, "broker": 12, "daemon": 11, "group": 12}
"""The weight of each kind. A daemon is killed alone, or as a group with all that it has started."""


def jobs(settings: Settings) -> list[Job]:
    return [{"trial": "kills"}, {"trial": "last slot"}]


def run(job: Job, settings: Settings) -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="sooner-") as folder:
        if job["trial"] == "kills":
            return [kill_at_random(Path(folder), settings.count(200, quick=5), settings.seed_for(0))]
        return [race(Path(folder), rounds=2 if settings.quick else 20, requests=12 if settings.quick else 50)]


def kill_at_random(folder: Path, kills: int, seed: int) -> Row:
    with Rig(folder / "site", synthetic_hospital(2, 30, departments=2)) as rig:
        rig.start(*rig.parts)
        rig.wait()
        return asyncio.run(_campaign(rig, kills, Random(seed)))


async def _campaign(rig: Rig, kills: int, random: Random) -> Row:
    victims: Counter[str] = Counter()
    async with rig.session() as session:
        traffic = Traffic(session, Random(random.random()), patients=max(kills * 2, 20))
        flow = asyncio.create_task(traffic.flow(_REQUESTS_PER_SECOND))
        while victims.total() < kills:
            # A kill tells nothing unless there is work in flight, so each volley waits for fresh bookings.
            before, deadline = len(traffic.confirmed), time.monotonic() + 60
            while len(traffic.confirmed) < before + _FRESH_BOOKINGS:
                if time.monotonic() > deadline:
                    raise SoonerError(f"The site has stopped booking. Its log ends:\n{rig.log[-2_000:]}")
                await asyncio.sleep(0.01)
            for _ in range(min(random.randint(1, 3), kills - victims.total())):
                await asyncio.sleep(random.uniform(0, 0.2))
                if kind := _kill_one(rig, random):
                    victims[kind] += 1
            dead = [part for part in rig.parts if part not in rig.daemons]
            for part in random.sample(dead, len(dead)):
                await asyncio.sleep(random.uniform(0, 0.3))
                rig.start(part)
        flow.cancel()
        faults = await traffic.audit()
    by_kind = ", ".join(f"{kind} {count}" for kind, count in victims.most_common())
    crashes = rig.log.count("process failed") + rig.log.count("agent stopped")
    faults |= {"other_crashes": crashes, "trace_faults": len(audit_file(rig.path).faults)}
    return {"kills": victims.total(), "victims": by_kind, **traffic.tally(), **faults}


def _kill_one(rig: Rig, random: Random) -> str | None:
    [kind] = random.choices(list(_VICTIMS), list(_VICTIMS.values()))
    parts = [part for part in rig.daemons if (part == "broker") == (kind == "broker")]
    if not parts:
        return None
    part = random.choice(parts)
    if kind in ("broker", "group"):
        rig.kill(part)
    elif kind == "daemon":
        daemon = rig.daemons.pop(part)
        daemon.kill()
        daemon.wait()
    else:
        names = {f"sooner {name}" for name in (rig.hospital.resources if kind == "resource" else [kind])}
        with suppress(psutil.Error, IndexError):
            random.choice([process for process in rig.processes() if process.name() in names]).kill()
            return kind
        return None
    return kind


def race(folder: Path, rounds: int, requests: int) -> Row:
    """Each round has a resource of its own, with one slot left in all the years that can be booked."""
    day = Hospital().clock.day(int(time.time())) + 3
    closed = frozenset(range(day - 10, day + 3_000)) - {day}
    resources = [Resource(f"last{n}", f"last{n}", "clinic", closed=closed) for n in range(rounds)]
    hospital = replace(Hospital(), resources={resource.name: resource for resource in resources})
    with Rig(folder / "site", hospital) as rig:
        rig.start("up")
        rig.wait()
        winners = [asyncio.run(_race(rig, name, requests)) for name in hospital.resources]
        with rig.connect() as site:
            standing = len(site.do(transfer.export(site.client)))
    return {"rounds": rounds, "requests": requests, "one_winner": winners.count(1), "in_the_book": standing}


async def _race(rig: Rig, resource: str, requests: int) -> int:
    async def wins(session: Session, patient: str) -> bool:
        referral = Referral(patient, (Step(resource),))
        for _ in range(10):
            try:
                return bool(await session.do(session.client.book(referral, f"{resource}/{patient}")))
            except OutcomeUnknownError:
                continue
            except SoonerError:
                return False
        raise SoonerError("A request for the last slot was never answered.")

    async with AsyncExitStack() as stack:
        sessions = [await stack.enter_async_context(rig.session()) for _ in range(1 + requests // 20)]
        return sum(await asyncio.gather(*(wins(sessions[n % len(sessions)], f"P{n}") for n in range(requests))))


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    def table(name: str, title: str, trial: str, columns: Sequence[str], note: str = "") -> list[Table]:
        chosen = [{column: row[column] for column in columns} for row in rows if row["trial"] == trial]
        return [Table(name, title, chosen, note=note)] if chosen else []

    counts = "kills", "victims", "booked", "not_booked", "not_known_yet", "cancelled"
    return [
        *table("kills", "Kills and answers (synthetic requests)", "kills", counts),
        *table("faults", "Faults found afterwards", "kills", (*FAULTS, "other_crashes", "trace_faults"), FAULTS_NOTE),
        *table("last-slot", "One last slot", "last slot", ("rounds", "requests", "one_winner", "in_the_book")),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
