"""Full tunings for the paper's scenario, on all cores: both policies with both searches, and how long each takes."""

from collections.abc import Sequence

from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import NEEDS, measured, paper_msl, trial
from sooner.planning.urgency.choices import EVALUATIONS, Method, Search
from sooner.schedule.urgency.scenario import paper_scenario


def jobs(settings: Settings) -> list[Job]:
    return [{"method": str(m), "search": str(s)} for m in (Method.BACKLOG, Method.FCFSBU_DYNAMIC) for s in Search]


def run(job: Job, settings: Settings) -> list[Row]:
    return [trial(paper_scenario(), job["method"], EVALUATIONS[job["search"]], settings, job["search"], workers=None)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = [
        {key: row[key] for key in ("method", "search", "evaluations")}
        | {"msl": measured(row), "paper": paper_msl(row["method"]) if row["search"] == Search.EDA else None}
        | {key.replace("_", " "): row[key] for key in ("mean_days_late", "most_days_late", "seconds", "cpu_seconds")}
        for row in rows
    ]
    note = "Mean days late is among the late patients of the worst group. The paper allowed 24 hours for a tuning."
    return [Table("tuning", "Full tunings at load 0.98", table, note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=NEEDS)
