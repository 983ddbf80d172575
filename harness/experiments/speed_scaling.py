"""How the messages and time of `best` grow from 200 to 2,000 patients, in the simulator."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sooner.harness.bench.estimate import grouped, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import line
from sooner.harness.experiments.exchanges import first_booked, keep
from sooner.harness.experiments.timings import afresh, ratios, timed
from sooner.harness.instances import open_shop, waiting_list
from sooner.harness.instances.case_mixes import GENERAL

_MEASURES = ("messages", "seconds", "cpu_seconds")


def _sizes(settings: Settings) -> tuple[int, int]:
    small = settings.patients(200, quick=4)
    return small, 10 * small


def jobs(settings: Settings) -> list[Job]:
    return [
        {"instance": instance, "family": family, "patients": patients}
        for instance in range(settings.count(4))
        for family in ("mpaex", "hospital")
        for patients in _sizes(settings)
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["instance"])
    if job["family"] == "hospital":
        book = waiting_list.generate(GENERAL, job["patients"], seed)
    else:
        scheme = list(open_shop.SCHEMES)[job["instance"] % len(open_shop.SCHEMES)]
        book = first_booked(open_shop.generate(seed, scheme, job["patients"]), "fcrs", seed, settings)
    return [afresh(timed, keep(book, settings, *job.values()), "best", "sim", seed)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    small, large = _sizes(settings)
    table = summarise(rows, ["family", "patients"], ["deals", *_MEASURES])
    growth = [
        {"family": family, **{value: ratios(group, value, "patients", large, small) for value in _MEASURES}}
        for (family,), group in grouped(rows, "family").items()
    ]

    def draw(figure: Figure) -> None:
        for axes, value in zip(figure.subplots(1, 2), ("messages", "seconds"), strict=True):
            for (family,), group in grouped(table, "family").items():
                line(axes, group, "patients", value, label=family)
            axes.set(xscale="log", yscale="log", xlabel="Patients", title=value.capitalize(), xticks=(small, large))
        axes.legend()

    note = "`mpaex` is the paper's instance on 8 resources, from FCRS. `hospital` is the synthetic waiting list."
    return [
        Table("sizes", "`best` in the simulator", table, note),
        Table("growth", f"Growth from {small:,} to {large:,} patients", growth),
        Plot("growth", draw, size=(9, 3.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
