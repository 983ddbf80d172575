"""A real hospital's book replayed on a live site in referral order: what exchange gains without hindsight."""

from collections.abc import Sequence
from dataclasses import replace

from sooner.agents.live.client.transfer import load
from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import AMC, amc_book, figures
from sooner.harness.experiments.following import Follower
from sooner.harness.live.site import SimulatedSite
from sooner.runtime.local.improve import Result, improve
from sooner.schedule.book import Book
from sooner.schedule.errors import SoonerError

_NOTICE_DAYS = {"hindsight": None, "1-day-notice": 1, "3-day-notice": 3, "7-day-notice": 7}


def jobs(settings: Settings) -> list[Job]:
    cases = list(_NOTICE_DAYS)[: 2 if settings.quick else None]
    return [{"instance": instance, "case": case} for instance in range(settings.count(1)) for case in cases]


def run(job: Job, settings: Settings) -> list[Row]:
    book, seed, notice = amc_book(settings, quick=40), settings.seed_for(job["instance"]), _NOTICE_DAYS[job["case"]]
    found = figures(improve(book, seed=seed) if notice is None else replay(book, notice, seed))
    del found["deals"]
    return [found]


def replay(book: Book, notice_days: int, seed: int) -> Result:
    """Until its referral a plan is pinned, so that its slots are neither free nor to be bargained for."""
    clock = book.hospital.clock
    referred: dict[int, list[str]] = {}
    for appointment in book.appointments:
        referred.setdefault(clock.day(appointment.referred or appointment.slot.start), []).append(appointment.id)
    hospital = replace(book.hospital, consent="auto", notice_days=notice_days)
    site = SimulatedSite(hospital, clock.midnight(min(referred)), seed=seed)
    follower = Follower(site)
    follower.run_to(min(referred), 1)
    misfits = site.do(load(site.operator, [replace(a, pinned=True) for a in book.appointments])).misfits
    assert not misfits
    for day in range(min(referred), max(clock.day(a.slot.start) for a in book.appointments) + 1):
        follower.run_to(day, 17)
        for id in referred.get(day, ()):
            site.do(site.operator.pin(id, False))
    after = [replace(a, slot=follower.slots[a.patient][a.id]) for a in book.appointments]
    if objections := book.objections(after):
        raise SoonerError(f"The replay broke a rule for {objections[0].appointment}: {objections[0].reason.text}.")
    return Result(
        book, after, (), {}, deals=0, messages=site.messages, processes=0, seconds=0, startup_seconds=0, notes=()
    )


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["case"], ["days_saved", "plans_sooner", "plans_later", "moved"])
    note = "Each plan arrives on its referral day with its recorded dates. `hindsight` is `best` on the whole book."
    return [
        Table("replay", f"{AMC}, {rows[0]['plans']:,} plans", table, note),
        Plot("replay", lambda figure: panels(figure, table, "case", ["days_saved", "plans_sooner"]), (10, 3.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, data_sets=(AMC,))
