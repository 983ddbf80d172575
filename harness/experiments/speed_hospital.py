"""Time and memory of `best` on a synthetic hospital of 50,000 patients, in the simulator."""

from collections.abc import Sequence

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import keep
from sooner.harness.experiments.timings import afresh, timed
from sooner.harness.instances import waiting_list
from sooner.harness.instances.case_mixes import GENERAL


def jobs(settings: Settings) -> list[Job]:
    return [{"patients": settings.patients(50_000, quick=30), "instance": i} for i in range(settings.count(1))]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["instance"])
    book = keep(waiting_list.generate(GENERAL, job["patients"], seed), settings, "hospital", *job.values())
    shape = {"appointments": len(book.appointments), "resources": len(book.hospital.resources)}
    return [{**shape, **afresh(timed, book, "best", "sim", seed)}]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    gains = summarise(rows, ["patients"], ["appointments", "resources", "plans_sooner", "days_saved", "moved"])
    costs = summarise(rows, ["patients"], ["messages", "seconds", "cpu_seconds", "peak_gigabytes"])
    return [
        Table("gains", "A synthetic hospital under `best`", gains),
        Table("costs", "What it took, in one process and without a trace", costs),
        Plot("costs", lambda figure: panels(figure, costs, "patients", ["seconds", "peak_gigabytes"]), (7, 3.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True)
