"""Speed on a real hospital's book: `best`, in processes and in the simulator, against CP-SAT's proof of the optimum."""

import time
from collections.abc import Sequence

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import AMC, amc_book, days_saved
from sooner.harness.experiments.timings import afresh, cpu_seconds, ratios, timed
from sooner.schedule.book import Book
from sooner.schedule.errors import SoonerError

_RUNS = ("sim", "processes")
_SOLVERS = {"CP-SAT": True, "CP-SAT by dates": False}
"""Whether the model states its rules day by day."""


def jobs(settings: Settings) -> list[Job]:
    return [{"instance": i, "system": system} for i in range(settings.count(3)) for system in (*_RUNS, *_SOLVERS)]


def run(job: Job, settings: Settings) -> list[Row]:
    book = amc_book(settings)
    if job["system"] in _SOLVERS:
        return [_prove(book, _SOLVERS[job["system"]])]
    return [afresh(timed, book, "best", job["system"], settings.seed_for(job["instance"]))]


def _prove(book: Book, day_by_day: bool) -> Row:
    from sooner.harness.baselines.exact import book_optimum

    began, cpu_before = time.monotonic(), cpu_seconds()
    solved = book_optimum(book, day_by_day=day_by_day)
    took = {"seconds": time.monotonic() - began, "cpu_seconds": cpu_seconds() - cpu_before}
    if objections := book.objections(solved.schedule):
        raise SoonerError(f"CP-SAT's schedule is no yardstick: {objections[0].reason.text}.")
    moved = sum(appointment.moves for appointment in solved.schedule)
    return {"days_saved": days_saved(book, solved.schedule), "moved": moved, "proved": solved.proved, **took}


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["system"], ["days_saved", "moved", "seconds", "cpu_seconds"])
    proofs = [row["proved"] for row in rows if row["system"] in _SOLVERS]
    note = (
        f"CP-SAT uses every core, and proved its result optimal in {sum(proofs)} of {len(proofs)} runs. "
        "`by dates` is the usual model, and the other states each rule day by day. Both have the same tuned settings."
    )
    compared = [
        {
            "system": run,
            "over": solver,
            **{v: ratios(rows, v, "system", run, solver) for v in ("seconds", "days_saved")},
        }
        for solver in _SOLVERS
        for run in _RUNS
    ]
    return [
        Table("systems", f"`best` and CP-SAT on {AMC}", table, note),
        Table("ratios", "`best` over CP-SAT", compared),
        Plot("systems", lambda figure: panels(figure, table, "system", ["seconds", "days_saved"]), (11, 3.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=("ortools",), data_sets=(AMC,))
