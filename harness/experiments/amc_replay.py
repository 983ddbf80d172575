"""A real hospital's book replayed on a live site in referral order: what exchange gains without hindsight."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from sooner.agents.live.client.transfer import load
from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import AMC, amc_book, figures
from sooner.harness.experiments.following import Follower
from sooner.harness.live.site import SimulatedSite
from sooner.runtime.local.improve import Result, improve
from sooner.schedule.appointment import Consent
from sooner.schedule.book import Book
from sooner.schedule.errors import SoonerError

_REFERRING_HOUR = 17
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
    return Replay(book, notice_days, seed).as_referred({})


class Replay:
    """A day-level book on a simulated site, which starts on the day of its first referral."""

    def __init__(self, book: Book, notice_days: int, seed: int, consent: Consent = "auto") -> None:
        self.book, clock = book, book.hospital.clock
        self._referred: dict[int, list[str]] = {}
        for appointment in book.appointments:
            day = clock.day(appointment.referred or appointment.slot.start)
            self._referred.setdefault(day, []).append(appointment.id)
        hospital = replace(book.hospital, consent=consent, notice_days=notice_days)
        self.site = SimulatedSite(hospital, clock.midnight(min(self._referred)), seed=seed)
        self.follower = Follower(self.site)
        self.follower.run_to(min(self._referred), 1)

    def all_at_once(self) -> None:
        """With hindsight: every plan is there to be bargained for from the start."""
        self._load(pinned=False)
        self.site.run_until_quiet()

    def as_referred(self, daily: Mapping[int, Callable[[], object]]) -> Result:
        """Until its referral a plan is pinned, so that its slots are neither free nor to be bargained for.

        `daily` has what else happens each day, by the hour.
        """
        site, clock = self.site, self.book.hospital.clock
        self._load(pinned=True)
        for day in range(min(self._referred), max(clock.day(a.slot.start) for a in self.book.appointments) + 1):
            for hour in sorted({*daily, _REFERRING_HOUR}):
                self.follower.run_to(day, hour)
                for id in self._referred.get(day, ()) if hour == _REFERRING_HOUR else ():
                    site.do(site.operator.pin(id, False))
                if hour in daily:
                    daily[hour]()
        return self.result()

    def result(self) -> Result:
        self.follower.catch_up()
        book, messages = self.book, self.site.messages
        after = [replace(a, slot=self.follower.slots[a.patient][a.id]) for a in book.appointments]
        if objections := book.objections(after):
            raise SoonerError(f"The replay broke a rule for {objections[0].appointment}: {objections[0].reason.text}.")
        return Result(
            book, after, (), {}, deals=0, messages=messages, processes=0, seconds=0, startup_seconds=0, notes=()
        )

    def _load(self, pinned: bool) -> None:
        rows = [replace(a, pinned=pinned or a.pinned) for a in self.book.appointments]
        profiles: dict[str, dict[str, object]] = {id: {"busy": p.busy} for id, p in self.book.patients.items()}
        misfits = self.site.do(load(self.site.operator, rows, profiles)).misfits
        assert not misfits


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["case"], ["days_saved", "plans_sooner", "plans_later", "moved"])
    note = "Each plan arrives on its referral day with its recorded dates. `hindsight` is `best` on the whole book."
    return [
        Table("replay", f"{AMC}, {rows[0]['plans']:,} plans", table, note),
        Plot("replay", lambda figure: panels(figure, table, "case", ["days_saved", "plans_sooner"]), (10, 3.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, data_sets=(AMC,))
