"""MPAEX paper, Figure 6: performance against least increment, by the mean number of activities per patient."""

from collections.abc import Sequence

from sooner.harness.baselines.dispatch import least_increment_total
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.mpaex_methods import draw_by_first, measure, method_jobs, performance_table
from sooner.harness.instances.open_shop import SCHEMES, generate

_RANGES = {f"{low}-{low + 1}": (low, low + 1) for low in range(1, 8)}


def jobs(settings: Settings) -> list[Job]:
    names = list(_RANGES)
    return method_jobs([{"activities": name} for name in (names[::6] if settings.quick else names)], settings)


def run(job: Job, settings: Settings) -> list[Row]:
    # The paper names no duration scheme for this figure, so the instances take the four in turn.
    scheme = list(SCHEMES)[job["instance"] % len(SCHEMES)]
    seed = settings.seed_for(job["activities"], job["instance"])
    shop = generate(seed, scheme, settings.patients(200, quick=6), activities=_RANGES[job["activities"]])
    return [{"scheme": scheme, **row} for row in measure(shop, least_increment_total, seed, job, settings)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    labels = ("Mean activities per patient", "Performance (least increment = 1)")
    title = "Least increment's total completion time over the method's"
    return [
        performance_table("by_activities", title, rows, ["activities"]),
        Plot("figure6", lambda figure: draw_by_first(figure, rows, "activities", *labels), size=(9, 3.8)),
    ]


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
