"""One picture of a tuned policy: who is on time, who gets the week's slots, what is held, and how the search went."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sooner.formats.output import replacing
from sooner.formats.policy import Tuned
from sooner.planning.urgency.evaluation import Runs
from sooner.planning.urgency.kernel import Floats
from sooner.schedule.urgency.days import WEEKDAYS
from sooner.schedule.urgency.policy import Allocation, Backlog, Policy


def save_plots(path: Path, tuned: Tuned, runs: Runs, curve: Sequence[tuple[int, float]]) -> None:
    policy = tuned.policy
    with matplotlib.rc_context({"text.parse_math": False, "axes.titlesize": 11, "legend.fontsize": 8}):
        figure = Figure(figsize=(11, 7.5), layout="constrained")
        figure.suptitle(f"{tuned.scenario.name}: {tuned.method} policy at load {tuned.scenario.load:.2f}")
        (levels, booked), (held, search) = figure.subplots(2, 2)
        _service_levels(levels, policy, runs)
        _by_weekday(booked, policy, runs.slots_used, "Slots booked on average")
        if isinstance(policy.rule, Allocation):
            _by_weekday(held, policy, np.array(policy.rule.slots, float), "Slots allocated")
        else:
            _reserve(held, policy, policy.rule)
        search.plot(*zip(*curve, strict=True), marker="." if len(curve) < 10 else "")
        search.set(title="The search", xlabel="Runs simulated", ylabel="Mean objective of a generation")
        with replacing(path) as scratch:
            figure.savefig(scratch, format="png", dpi=100)
            scratch.chmod(0o644)


def _service_levels(axes: Axes, policy: Policy, runs: Runs) -> None:
    axes.boxplot(runs.service_levels, whis=(5, 95), showfliers=False, medianprops={"color": "black"})
    axes.set_xticks(range(1, len(policy.groups) + 1), [f"{g.name[:16]}\n{g.due_days} days" for g in policy.groups])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"On time in {len(runs.msl):,} fresh runs (whiskers: 5% to 95%)")


def _by_weekday(axes: Axes, policy: Policy, slots: Floats, title: str) -> None:
    days = np.flatnonzero(policy.slots)
    names = [WEEKDAYS[day][:3] for day in days]
    bars = [
        axes.bar(names, own[days], bottom=top[days] - own[days])
        for own, top in zip(slots, slots.cumsum(axis=0), strict=True)
    ]
    # Passed by hand, because a legend skips a label that starts with an underscore.
    axes.legend(
        bars[::-1], [group.name[:24] for group in policy.groups[::-1]], loc="center left", bbox_to_anchor=(1, 0.5)
    )
    axes.set(title=title, ylim=(0, max(policy.slots) * 1.03))


def _reserve(axes: Axes, policy: Policy, rule: Backlog) -> None:
    for day in np.flatnonzero(policy.slots):
        axes.plot(np.minimum(rule.reserve[day], policy.slots[day]), marker=".", label=WEEKDAYS[day][:3])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Slots in reserve for patients still to come", xlabel="Days ahead", ylim=(0, None))
    axes.legend()
