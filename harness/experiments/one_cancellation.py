"""One cancellation at the head of a full queue on a live site: how many people move, and for what gain."""

from collections.abc import Sequence
from datetime import date
from itertools import islice

from sooner.agents.live.client.transfer import load
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.live.site import SimulatedSite
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Exchange, Hospital, Resource
from sooner.schedule.spans import FOREVER

_MONDAY = date(2027, 3, 1).toordinal()
_SCANNER = Resource("CT", "CT", "radiology", slot_minutes=30, hours=(((9 * 60, 17 * 60),),) * 5 + ((), ()))


def jobs(settings: Settings) -> list[Job]:
    cases = ("arrival", 0), ("arrival", 1), ("longest-waiting", 1)
    return [{"order": order, "min_gain_days": days} for order, days in cases]


def run(job: Job, settings: Settings) -> list[Row]:
    clock, exchange = Clock("Europe/Amsterdam"), Exchange(order=job["order"], min_gain_days=job["min_gain_days"])
    hospital = Hospital(clock, {"CT": _SCANNER}, notice_days=7, exchange=exchange, consent="auto")
    site = SimulatedSite(hospital, clock.at(_MONDAY - 7, 8 * 60), seed=settings.seed)
    starts = Calendar(_SCANNER, clock).starts(1800, clock.midnight(_MONDAY), FOREVER)
    queue = [
        Appointment(f"A{n}", f"P{n}", Slot("CT", start, start + 1800), referred=clock.midnight(_MONDAY - 8) + n)
        for n, start in enumerate(islice(starts, settings.patients(160, quick=20)))
    ]
    site.run(1)
    site.do(load(site.operator, queue))
    site.run_until_quiet()
    before = site.messages
    site.do(site.operator.cancel("A0"))
    site.run_until_quiet()
    messages, feed = site.messages - before, site.do(site.operator.feed(0, 10_000)).entries
    gains = [clock.days_between(e.new.start, e.old.start) for e in feed if e.what == "moved" and e.old and e.new]
    moved = {"moved": len(gains), "by_under_a_day": sum(gain < 1 for gain in gains)}
    return [{"queue": len(queue), **moved, "days_saved": sum(gains), "messages": messages}]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    note = "Synthetic: one scanner with 16 slots each weekday, full in order of referral. Everyone consents."
    return [Table("queue", "The first in the queue cancels", rows, note)]


EXPERIMENT = Experiment(jobs, run, report)
