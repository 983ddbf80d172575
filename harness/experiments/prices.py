"""What the rounds of prices add to `best`: synthetic day-level books, against turns alone and the proved optimum."""

from collections.abc import Sequence

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import days_saved, figures, keep
from sooner.harness.instances import care_log
from sooner.runtime.local.improve import improve
from sooner.schedule.hospital import Exchange

_METHODS = {"best": Exchange(), "turns alone": Exchange(max_chain=7), "mpaex": Exchange("mpaex", "lightest")}


def jobs(settings: Settings) -> list[Job]:
    return [{"instance": instance} for instance in range(settings.count(10))]


def run(job: Job, settings: Settings) -> list[Row]:
    from sooner.harness.baselines.exact import book_optimum

    seed = settings.seed_for(job["instance"])
    book = keep(care_log.generate(settings.patients(400, quick=30), seed), settings, "book", job["instance"])
    solved = book_optimum(book)
    optimum = days_saved(book, solved.schedule)
    found = {name: figures(improve(book, exchange, seed=seed)) for name, exchange in _METHODS.items()}
    return [
        {"method": name, **row, "share": row["days_saved"] / optimum if optimum else 1, "proved": solved.proved}
        for name, row in found.items()
    ]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["method"], ["share", "moved", "messages"])
    least = min(row["share"] for row in rows if row["method"] == "best")
    note = f"`best` reached {least:.3f} at the least. {'Every' if all(r['proved'] for r in rows) else 'Not every'} "
    return [
        Table("methods", "Days saved, as a share of the optimum", table, note + "optimum was proved.", digits=4),
        Plot("methods", lambda figure: panels(figure, table, "method", ["share", "moved"]), (7, 3)),
    ]


EXPERIMENT = Experiment(jobs, run, report, needs=("ortools",))
