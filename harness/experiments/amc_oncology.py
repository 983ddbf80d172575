"""A real hospital's book under each protocol: days saved, appointments moved and messages."""

from collections.abc import Sequence

from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import AMC, ORDER, PROTOCOLS, amc_book, figures
from sooner.runtime.local.improve import improve
from sooner.schedule.hospital import Exchange

_EXCHANGES = {
    **{protocol: Exchange(protocol, ORDER) for protocol in PROTOCOLS},
    "mpaex-arrival": Exchange("mpaex", "arrival"),
    "best-independent": Exchange("best", independent=True),
}


def jobs(settings: Settings) -> list[Job]:
    return [{"protocol": protocol, "instance": i} for i in range(settings.count(3)) for protocol in _EXCHANGES]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["instance"])
    return [figures(improve(amc_book(settings, quick=60), _EXCHANGES[job["protocol"]], run=settings.run, seed=seed))]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["protocol"], ["days_saved", "plans_sooner", "plans_later", "moved", "deals", "messages"])
    note = (
        "A what-if study with hindsight. Only the agents' seed differs between runs. "
        "The lightest plan goes first, except in `mpaex-arrival`."
    )
    return [
        Table("protocols", f"{AMC}, {rows[0]['plans']:,} plans", table, note, digits=4),
        Plot(
            "protocols", lambda figure: panels(figure, table, "protocol", ["days_saved", "moved", "messages"]), (14, 3)
        ),
    ]


EXPERIMENT = Experiment(jobs, run, report, data_sets=(AMC,), either_run=True)
