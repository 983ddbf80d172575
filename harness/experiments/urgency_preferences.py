"""Service level against preferences met, for three models of preference: Figure 2 of Vermeulen et al."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import NEEDS, measured, trial
from sooner.planning.urgency.choices import Method
from sooner.schedule.urgency.scenario import Preferences, paper_scenario

VALUES: dict[str, tuple[float, ...]] = {"work": (0.5, 0.75, 0.9), "days": (1, 2), "calendar": (5, 7)}
BETAS = (0.2, 0.7, 0.95)
METHODS = {Method.BACKLOG: "o-", Method.FCFSBU_DYNAMIC: "s--"}
EVALUATIONS = 1_440
TUNING_PATIENTS = 20_000

# Each model's plot, its title, what its value means, and what the paper's text says of its figure.
PANELS = {
    "work": ("figure-2a", "Work or non-work", "share not working", "meeting the most preferences costs about 0.1"),
    "days": ("figure-2b", "Preferred weekdays", "days preferred", "with one day 80% is easy; with two, little is lost"),
    "calendar": ("figure-2c", "Patient calendar", "half-days busy", "with 7 of 10 busy, 90% is met at a limited cost"),
}


def jobs(settings: Settings) -> list[Job]:
    first = -1 if settings.quick else 0
    return [
        {"model": model, "value": value, "method": str(method), "beta": beta}
        for model, values in VALUES.items()
        for value in values[first:]
        for method in METHODS
        for beta in BETAS[first:]
    ]


def run(job: Job, settings: Settings) -> list[Row]:
    scenario = replace(paper_scenario(), preferences=Preferences(job["model"], job["value"], job["beta"]))
    return [trial(scenario, job["method"], EVALUATIONS, settings, tuning_patients=TUNING_PATIENTS)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table = [
        {key: row[key] for key in ("model", "value", "method", "beta")}
        | {"msl": measured(row), "preferences met": measured(row, "preferences_met")}
        for row in rows
    ]
    note = "The paper: " + "; ".join(f"{model}, {panel[3]}" for model, panel in PANELS.items()) + "."
    plots = [
        Plot(PANELS[model][0], partial(_draw, model, own), (7, 4.6)) for (model,), own in grouped(rows, "model").items()
    ]
    return [Table("trade-off", "Minimum service level and preferences met, by beta", table, note), *plots]


def _draw(model: str, rows: list[Row], figure: Figure) -> None:
    _, title, meaning, paper = PANELS[model]
    axes = figure.subplots()
    for (value, method), line in grouped(rows, "value", "method").items():
        x, y, margins = zip(*((r["preferences_met"], r["msl"], r["msl_margin"] or 0) for r in line), strict=True)
        colour = ("#0072b2", "#d55e00", "#009e73")[VALUES[model].index(value)]
        axes.errorbar(
            x, y, margins, fmt=METHODS[method], markersize=4, color=colour, label=f"{value} {meaning}, {method}"
        )
    axes.axhline(0.96, color="black", linewidth=0.8, linestyle=":", label="the paper, with no preferences")
    axes.set(xlabel="Share of non-urgent patients in a preferred slot", ylabel="Minimum service level")
    axes.set_title(f"{title}, at beta {', '.join(map(str, BETAS))}\nThe paper: {paper}", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


EXPERIMENT = Experiment(jobs, run, report, needs=NEEDS)
