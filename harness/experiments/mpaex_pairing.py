"""`best` from FCRS against least increment, with demand paired to durations at random and in Table 1's order."""

from collections.abc import Sequence

from sooner.harness.baselines.dispatch import least_increment_total
from sooner.harness.bench.estimate import pivot
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.mpaex_methods import measure, performance_table
from sooner.harness.instances.open_shop import SCHEMES, generate

_METHODS = ("best", "ceiling")


def jobs(settings: Settings) -> list[Job]:
    return [
        {"pairing": pairing, "scheme": scheme, "instance": instance, "first": "fcrs", "method": method}
        for instance in range(settings.count(50))
        for pairing in ("shuffled", "ordered")
        for scheme in list(SCHEMES)[-1 if settings.quick else 0 :]
        for method in _METHODS
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["scheme"], job["instance"])
    shop = generate(seed, job["scheme"], settings.patients(200, quick=12), shuffled=job["pairing"] == "shuffled")
    return measure(shop, least_increment_total, seed, job, settings)


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    title = "Least increment's total completion time over the method's, on instances not chosen by Theil index"
    cases = pivot(
        [{**row, "case": f"{row['scheme']}\n{row['pairing']}"} for row in rows], ["case"], "method", "performance"
    )
    label = "Performance (least increment = 1)"
    return [
        performance_table("by_pairing", title, rows, ["pairing", "scheme"]),
        Plot("pairing", lambda figure: bars(figure.subplots(), cases, "case", _METHODS, label, base=1)),
    ]


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
