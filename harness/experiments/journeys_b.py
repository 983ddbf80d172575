"""Journeys paper, Experiment B: simulated first booking of a synthetic cohort, with two lags and more capacity."""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from sooner.agents.patient import Need
from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.exchanges import booked, keep
from sooner.harness.experiments.journey_settings import ALL_SITES, cohort_of, shorten
from sooner.harness.instances import cohort

_LAG = cohort.MEAN_WAIT_DAYS
_CASES = ((1, 0), (_LAG, 0), (_LAG, 10), (_LAG, 20), (_LAG, 30))


def jobs(settings: Settings) -> list[Job]:
    return [
        {"instance": instance, "lag_days": lag, "extra_capacity_percent": extra}
        for instance in range(settings.count(5))
        for lag, extra in _CASES
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    journeys, seed = cohort_of(job["instance"], settings), settings.seed_for(job["instance"])
    unbooked = cohort.waiting(journeys, job["lag_days"], job["extra_capacity_percent"] / 100)
    needs = [Need(replace(a, slot=a.slot.at(a.earliest or 0))) for a in unbooked.appointments]
    book = cohort.after_deaths(journeys, booked(unbooked, needs, seed, settings).appointments)
    return shorten(journeys, keep(book, settings, "cohort", *job.values()), "longest-first", seed, settings)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    whole = [row for row in rows if row["site"] == ALL_SITES]
    table = summarise(whole, ["lag_days", "extra_capacity_percent"], ["mean_before", "reduction", "mean", "moved"])

    def draw(figure: Figure) -> None:
        by_lag, by_capacity = figure.subplots(1, 2, sharey=True, width_ratios=(1, 2))
        label = "Reduction of the mean journey, days"
        bars(by_lag, [row for row in table if not row["extra_capacity_percent"]], "lag_days", ["reduction"], label)
        bars(
            by_capacity, [row for row in table if row["lag_days"] == _LAG], "extra_capacity_percent", ["reduction"], ""
        )

    title = "Mean journey in days after first booking, and after bidding with released slots to the longest first"
    return [Table("cases", title, table, "The cohort is synthetic."), Plot("figures4-5", draw, size=(9, 3.5))]


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
