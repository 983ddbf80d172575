"""The MPAEX paper's gallbladder and breast-cancer pathways, on synthetic waiting lists, under each protocol."""

from collections.abc import Sequence

from sooner.harness.bench.estimate import pivot, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.exchanges import ORDER, PROTOCOLS, figures, keep
from sooner.harness.instances import waiting_list
from sooner.harness.instances.case_mixes import BREAST_CANCER, GALLBLADDER
from sooner.runtime.local.improve import improve
from sooner.schedule.hospital import Exchange

_MIXES = {"gallbladder": GALLBLADDER, "breast-cancer": BREAST_CANCER}


def jobs(settings: Settings) -> list[Job]:
    return [
        {"pathway": pathway, "instance": instance, "protocol": protocol}
        for instance in range(settings.count(10))
        for pathway in _MIXES
        for protocol in PROTOCOLS
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["pathway"], job["instance"])
    book = waiting_list.generate(_MIXES[job["pathway"]], settings.patients(120, quick=8), seed)
    keep(book, settings, job["pathway"], job["instance"])
    found = figures(improve(book, Exchange(job["protocol"], ORDER), run=settings.run, seed=seed))
    return [{**found, "days_saved_per_plan": found["days_saved"] / found["plans"]}]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["pathway", "protocol"], ["days_saved_per_plan", "plans_sooner", "moved", "messages"])
    saved = pivot(rows, ["pathway"], "protocol", "days_saved_per_plan")
    return [
        Table("pathways", f"Synthetic waiting lists of {rows[0]['plans']:,} patients", table),
        Plot("pathways", lambda figure: bars(figure.subplots(), saved, "pathway", PROTOCOLS, "Days saved per plan")),
    ]


EXPERIMENT = Experiment(jobs, run, report, either_run=True)
