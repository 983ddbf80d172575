"""A policy tuned on the first half of CHUM's radiotherapy referrals and replayed on the second, beside first come."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sooner.formats.settings.referrals import read_referrals
from sooner.formats.settings.scenario import fit_per_day
from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import NEEDS
from sooner.planning.urgency.results import replay_rows
from sooner.planning.urgency.tuning import tune
from sooner.schedule.clock import weekday
from sooner.schedule.urgency.history import holidays_in

DATA = "chum-radiotherapy"
STARTS_A_DAY = (11, 12, 13)


def jobs(settings: Settings) -> list[Job]:
    return [{"per_day": count} for count in STARTS_A_DAY[: 1 if settings.quick else None]]


def run(job: Job, settings: Settings) -> list[Row]:
    path = settings.data_set(DATA) / "treatment_removedlinacs.csv"
    referrals = read_referrals(path)[: 600 if settings.quick else None]
    split = referrals[len(referrals) // 2].referred
    first = [referral for referral in referrals if referral.referred < split]
    scenario = fit_per_day(path, first, job["per_day"], [])
    tuned, _ = tune(scenario, seed=settings.seed, evaluations=48 if settings.quick else None, workers=1)
    holidays = holidays_in(referrals)
    open_days = [
        d for d in range(split, referrals[-1].referred + 1) if scenario.slots[weekday(d)] and d not in holidays
    ]
    loads = {"fitted_load": scenario.load, "load": (len(referrals) - len(first)) / len(open_days) / job["per_day"]}
    possible = {}
    for group in scenario.groups:
        own = [r for r in referrals[len(first) :] if r.group == group.name]
        days = [range(max(r.ready, r.referred), r.due_in(group) + 1) for r in own]
        reachable = sum(any(scenario.slots[weekday(d)] and d not in holidays for d in window) for window in days)
        possible[group.name] = reachable / max(1, len(own))
    return [loads | row | {"possible": possible[row["group"]]} for row in replay_rows(tuned, referrals, split)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    def beside(cells: list[Row], key: str, label: str, *ways: str) -> Row:
        return {f"{label}: {row['booked_by']}": row[key] for row in cells if row["booked_by"] in ways}

    table = [
        {"starts a day": per_day, "load": cells[0]["load"], "priority": group, "patients": cells[0]["patients"]}
        | {"possible": cells[0]["possible"]}
        | dict(beside(cells, "on_time", "on time", "policy", "first come", "as it happened"))
        | dict(beside(cells, "mean_wait_days", "wait", "policy", "first come"))
        | dict(beside(cells, "most_days_late", "latest", "policy", "first come"))
        for (per_day, group), cells in grouped(rows, "per_day", "group").items()
    ]

    def draw(figure: Figure) -> None:
        capacities = grouped(rows, "per_day")
        panels = figure.subplots(1, len(capacities), sharey=True, squeeze=False)[0]
        for axes, ((per_day,), own) in zip(panels, capacities.items(), strict=True):
            for shift, way, colour in (-0.2, "policy", "#0072b2"), (0.2, "first come", "#999999"):
                line = [row for row in own if row["booked_by"] == way]
                axes.bar(
                    [at + shift for at in range(len(line))], [r["on_time"] for r in line], 0.4, color=colour, label=way
                )
            axes.plot([row["possible"] for row in line], "k_", markersize=40, label="the most that is possible")
            axes.set_xticks(range(len(line)), [row["group"] for row in line])
            axes.set_title(f"{per_day} starts a day (load {own[0]['load']:.2f})")
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        panels[0].set_ylabel("Started by the due date")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=0.4)

    note = (
        "Capacity is treatment starts per weekday. The first half fills the calendar and is not counted. Wait is the "
        "mean days from ready to start; latest is the most days past a due date. As it happened is no fair rival: the "
        "hospital had to fit every later session too. Data: Pham, Legrain, De Causmaecker and Rousseau (2023)."
    )
    return [Table("chum", "The second half, by priority", table, note), Plot("chum", draw, size=(10, 3.8))]


EXPERIMENT = Experiment(jobs, run, report, needs=NEEDS, data_sets=(DATA,))
