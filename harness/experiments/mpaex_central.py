"""MPAEX paper, sections 4.3 and 5.2: least increment against local search, the optimum and lower bounds."""

from collections.abc import Sequence

from sooner.harness.baselines.bounds import lb_equal, lower_bound
from sooner.harness.baselines.dispatch import first_come_first_served, first_come_randomly_served, least_increment_total
from sooner.harness.baselines.exact import open_shop_optimum
from sooner.harness.baselines.local_search import anneal, hill_climb
from sooner.harness.bench.estimate import summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.instances.open_shop import SCHEMES, THEIL_BINS, generate

_HEURISTICS = ("hill_climbing", "annealing", "lower_bound")


def jobs(settings: Settings) -> list[Job]:
    schemes = list(SCHEMES)[: 1 if settings.quick else None]
    return [
        {"part": part, "scheme": scheme, "instance": instance}
        for instance in range(settings.count(48))
        for scheme in schemes
        for part in ("heuristics", "optimum")
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    seed = settings.seed_for(job["scheme"], job["instance"])
    if job["part"] == "optimum":
        shop = generate(seed, job["scheme"], 4 if settings.quick else 8, resources=4)
        solved = open_shop_optimum(shop, seconds=20)
        totals = {"optimum": shop.total(solved.schedule), "lower_bound": lower_bound(shop)}
        more = {"proved": solved.proved}
    else:
        theil = None if settings.quick else THEIL_BINS[job["instance"] % len(THEIL_BINS)]
        shop = generate(seed, job["scheme"], settings.patients(200, quick=10), theil=theil)
        fcfs, fcrs = first_come_first_served(shop), first_come_randomly_served(shop, seed)
        totals = {
            "hill_climbing": shop.total(hill_climb(shop, fcfs, seed)),
            "annealing": shop.total(anneal(shop, fcfs, seed)),
            "lower_bound": lower_bound(shop),
            "annealing_from_fcfs": shop.total(anneal(shop, fcfs, seed, not_worse=True)),
            "bound_from_fcfs": lower_bound(shop, fcfs),
            "annealing_from_fcrs": shop.total(anneal(shop, fcrs, seed, not_worse=True)),
            "bound_from_fcrs": lower_bound(shop, fcrs),
        }
        more = {}
    total = least_increment_total(shop)
    ratios = {name: total / other for name, other in totals.items()}
    share = {"lb_equal_share": lb_equal(shop) / total if job["scheme"] == "equal" else None}
    return [{"theil": shop.theil, "least_increment_total": total, **ratios, **share, **more}]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    large = [row for row in rows if row["part"] == "heuristics"]
    small = [row for row in rows if row["part"] == "optimum"]
    not_worse = [f"{method}_from_{first}" for first in ("fcfs", "fcrs") for method in ("annealing", "bound")]
    heuristics = summarise(large, ["scheme"], [*_HEURISTICS, "lb_equal_share"])
    label = "Least increment's total over the method's"
    return [
        Table(
            "heuristics",
            f"{label}, with no promise to keep",
            heuristics,
            "Above 1 is better than least increment. The last column is LB_equal over least increment's total.",
            digits=4,
        ),
        Table(
            "not_worse",
            f"{label}, with nobody worse off than at first booking",
            summarise(large, ["scheme"], not_worse),
            "The best not-worse result lies between annealing's and the bound.",
        ),
        Table(
            "optimum",
            "Least increment's total over the optimum, on small instances with 4 resources",
            summarise(small, ["scheme"], ["optimum", "lower_bound"]),
            f"CP-SAT proved {sum(row['proved'] for row in small)} of {len(small)} optimal.",
            digits=4,
        ),
        Plot("heuristics", lambda figure: bars(figure.subplots(), heuristics, "scheme", _HEURISTICS, label, 1)),
    ]


EXPERIMENT = Experiment(jobs, run, report)
