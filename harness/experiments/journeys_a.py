"""Journeys paper, Experiment A: four settings on a synthetic cohort, and swaps with and without coordination."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sooner.harness.bench.estimate import grouped, pivot, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.exchanges import keep
from sooner.harness.experiments.journey_settings import ALL_SITES, EXCHANGES, cohort_of, shorten
from sooner.harness.instances import cohort

_DRAWN = ("before", *list(EXCHANGES)[:4])


def jobs(settings: Settings) -> list[Job]:
    return [{"instance": i, "setting": setting} for i in range(settings.count(5)) for setting in EXCHANGES]


def run(job: Job, settings: Settings) -> list[Row]:
    journeys = cohort_of(job["instance"], settings)
    book = keep(cohort.after_deaths(journeys, cohort.recorded(journeys)), settings, "cohort", job["instance"])
    return shorten(journeys, book, job["setting"], settings.seed_for(job["instance"]), settings)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    whole = [row for row in rows if row["site"] == ALL_SITES]
    before = [
        {**row, "setting": "before", "mean": row["mean_before"], "longest": row["longest_before"]}
        for row, *_ in grouped(rows, "instance", "site").values()
    ]
    by_site = {value: pivot([*before, *rows], ["site"], "setting", value) for value in ("mean", "longest")}

    def draw(figure: Figure) -> None:
        for axes, (value, table) in zip(figure.subplots(2), by_site.items(), strict=True):
            bars(
                axes,
                table,
                "site",
                [name for name in _DRAWN if name in table[0]],
                f"{value.capitalize()} journey, days",
            )

    lengths = summarise(whole, ["setting"], ["mean_before", "reduction", "longest_before", "longest"])
    swaps = summarise(whole, ["setting"], ["plans_sooner", "deals", "moved", "messages"])
    return [
        Table("mean_by_site", "Mean journey in days, by site of admission", by_site["mean"]),
        Table("longest_by_site", "Longest journey in days, by site of admission", by_site["longest"]),
        Table("settings", "Journeys in days, for the survivors of a synthetic cohort", lengths),
        Table("swaps", "What it took", swaps, "`uncoordinated` is `everyone` with coordination off."),
        Plot("figure3", draw, size=(9, 6)),
    ]


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
