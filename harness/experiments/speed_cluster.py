"""Speed of the cluster on an MPAEX instance: `best` against literal MPAEX, and messages a second against bare loops."""

from collections.abc import Callable, Sequence
from functools import partial

from sooner.harness.baselines.message_loops import brokered_rate, cluster_rate, mango_rate
from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import panels
from sooner.harness.experiments.exchanges import first_booked, keep
from sooner.harness.experiments.timings import afresh, ratios, timed
from sooner.harness.instances.open_shop import SCHEMES, generate

_LOOPS: dict[str, Callable[[int, int], float]] = {
    "ring": cluster_rate,
    "bare": brokered_rate,
    "bare-serial": partial(brokered_rate, serial=True),
    "mango": mango_rate,
}


def jobs(settings: Settings) -> list[Job]:
    systems = ("best", "mpaex", *_LOOPS)
    return [{"instance": instance, "system": system} for instance in range(settings.count(4)) for system in systems]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["instance"])
    shop = generate(seed, list(SCHEMES)[job["instance"] % len(SCHEMES)], settings.patients(200, quick=4))
    if loop := _LOOPS.get(job["system"]):
        processes = len(shop.plans) + sum(count > 0 for count in shop.counts)
        return [{"processes": processes, "messages_a_second": afresh(loop, processes, 5 if settings.quick else 60)}]
    book = keep(first_booked(shop, "fcrs", seed, settings), settings, "instance", job["instance"])
    found = afresh(timed, book, job["system"], "processes", seed)
    return [{**found, "messages_a_second": found["messages"] / (found["seconds"] - found["startup_seconds"])}]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = summarise(rows, ["system"], ["processes", "messages", "seconds", "cpu_seconds", "messages_a_second"])
    note = (
        "Seconds include start-up; rates do not. The cluster records every message. "
        "In `ring` (the cluster), `bare` and `mango`, every process always has a message under way. "
        "`bare-serial` has one in all, as literal MPAEX does."
    )
    compared = [
        {
            "ratio": f"{value.replace('_', ' ')}, {over} over {under}",
            "value": ratios(rows, value, "system", over, under),
        }
        for value, over, under in (
            ("seconds", "best", "mpaex"),
            ("messages_a_second", "ring", "bare"),
            ("messages_a_second", "best", "bare"),
            ("messages_a_second", "mpaex", "bare"),
            ("messages_a_second", "mpaex", "bare-serial"),
            ("messages_a_second", "mango", "bare"),
        )
    ]
    return [
        Table("systems", "One process for each agent, from an FCRS schedule", table, note),
        Table("ratios", "Side by side", compared),
        Plot("systems", lambda figure: panels(figure, table, "system", ["seconds", "messages_a_second"]), (11, 3.5)),
    ]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=("mango",))
