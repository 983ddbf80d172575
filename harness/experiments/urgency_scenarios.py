"""Minimum service level of each urgency policy in nine scenarios: Table 1 of Vermeulen et al."""

from collections.abc import Sequence

from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.urgency_trial import NEEDS, PAPER_TABLE_1, measured, paper_msl, trial
from sooner.planning.urgency.choices import Method
from sooner.schedule.urgency.scenario import paper_scenario

# The paper gives only the normal ones.
DUE_DAYS = {"normal": (2, 3, 5, 10), "higher": (1, 2, 4, 8), "lower": (3, 5, 7, 14)}
SHARES = {"normal": (14, 14, 28, 43), "smaller": (7, 7, 34, 52), "larger": (21, 21, 23, 35)}
EVALUATIONS = 2_400


def jobs(settings: Settings) -> list[Job]:
    scenarios = list(PAPER_TABLE_1)[:: 4 if settings.quick else 1]
    return [{"urgency": urgency, "size": size, "method": str(m)} for urgency, size in scenarios for m in Method]


def run(job: Job, settings: Settings) -> list[Row]:
    scenario = paper_scenario(due_days=DUE_DAYS[job["urgency"]], shares=SHARES[job["size"]])
    return [trial(scenario, job["method"], EVALUATIONS, settings)]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    table: list[Row] = []
    for (urgency, size), cells in grouped(rows, "urgency", "size").items():
        scenario = {"urgency": urgency, "urgent groups": size}
        table.append({**scenario, "from": "ours", **{row["method"]: measured(row) for row in cells}})
        table.append(
            {**scenario, "from": "paper", **{r["method"]: paper_msl(r["method"], urgency, size) for r in cells}}
        )
    note = (
        f"Load 0.98. Due days: {_listed(DUE_DAYS)}. Group shares: {_listed(SHARES)}. "
        "The paper defines only the normal ones, so the other eight rows compare in direction alone."
    )
    return [Table("table-1", "Minimum service level in nine scenarios", table, note)]


def _listed(choices: dict[str, tuple[int, int, int, int]]) -> str:
    return "; ".join(f"{name} {', '.join(map(str, values))}" for name, values in choices.items())


EXPERIMENT = Experiment(jobs, run, report, needs=NEEDS)
