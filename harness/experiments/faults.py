"""A live site under lost, repeated and late messages, crashes, partitions and restores, and with planted bugs."""

from collections import Counter
from collections.abc import Sequence

from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.live.bugs import BUGS, Planted
from sooner.harness.live.scenario import PROTOCOLS, run_seed

_BATCH = 100
_TRIES = 1_000
"""Seeds that a planted bug may survive before it counts as missed."""
_NONE = "none"


def jobs(settings: Settings) -> list[Job]:
    seeds = settings.count(10_000, quick=6)
    bugs = list(BUGS)[:1] if settings.quick else BUGS
    planted: list[Job] = [{"bug": bug, "first": 0, "seeds": _TRIES} for bug in bugs]
    return planted + [{"bug": _NONE, "first": n, "seeds": min(_BATCH, seeds - n)} for n in range(0, seeds, _BATCH)]


def run(job: Job, settings: Settings) -> list[Row]:
    first = (settings.seed - 1) * 1_000_000 + int(job["first"] or 0)
    seeds = range(first, first + int(job["seeds"] or 0))
    if job["bug"] != _NONE:
        for tried, seed in enumerate(seeds, 1):
            if violations := run_seed(seed, Planted(str(job["bug"]))).violations:
                return [{"seeds tried": tried, "caught as": violations[0].partition(":")[0]}]
        return [{"seeds tried": len(seeds), "caught as": "MISSED"}]
    totals = {protocol: Counter[str]() for protocol in PROTOCOLS}
    failures: list[Row] = []
    for seed in seeds:
        report = run_seed(seed)
        totals[report.protocol].update({"seeds run": 1, "seeds failed": bool(report.violations), **report.counts})
        failures += [{"failing seed": seed, "violation": violation} for violation in report.violations[:1]]
    return [*({"protocol": protocol, **counts} for protocol, counts in totals.items()), *failures]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    totals = {protocol: Counter[str]() for protocol in PROTOCOLS}
    for row in (row for row in rows if "protocol" in row):
        counts = {key: value for key, value in row.items() if key not in ("bug", "first", "seeds", "protocol")}
        totals[str(row["protocol"])].update(counts)
    names = dict.fromkeys(["seeds run", "seeds failed", *sorted(name for total in totals.values() for name in total)])
    counted = [
        {"count": name, **{p: totals[p][name] for p in PROTOCOLS}, "all": sum(t[name] for t in totals.values())}
        for name in names
    ]
    planted = [{key: row[key] for key in ("bug", "seeds tried", "caught as")} for row in rows if "caught as" in row]
    failures = [{key: row[key] for key in ("failing seed", "violation")} for row in rows if "violation" in row]
    replay = "Replay one with: python -m sooner.harness.live SEED"
    tables = [
        Table("faults", "Seeds, injected faults and entries in the feed, on a synthetic hospital", counted),
        Table("bugs", "Planted bugs", planted),
        Table("failures", "Failing seeds", failures, note=replay),
    ]
    return [table for table, content in zip(tables, (counted, planted, failures), strict=True) if content]


EXPERIMENT = Experiment(jobs, run, report)
