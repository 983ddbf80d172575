"""One picture of a tuned policy: who is on time, who gets the week's slots, what is held, and how the search went."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sooner.formats.settings.policy import Tuned
from sooner.planning.pictures import save, short
from sooner.planning.urgency.evaluation import Runs
from sooner.planning.urgency.kernel import Floats
from sooner.schedule.policy import Allocation, Backlog, Policy
from sooner.schedule.urgency.days import WEEKDAYS
from sooner.schedule.wording import counted

_COLOURS = (*(f"C{number}" for number in range(10)), "black", "gold")
_NAME_WIDTH = 24
_LETTERS_ACROSS = 36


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
        save(figure, path, dpi=100)


def _service_levels(axes: Axes, policy: Policy, runs: Runs) -> None:
    axes.boxplot(runs.service_levels, whis=(5, 95), showfliers=False, medianprops={"color": "black"})
    labels = [(short(group.name, _NAME_WIDTH), counted(group.due_days, "day")) for group in policy.groups]
    ticks = range(1, len(labels) + 1)
    if len(labels) * max(len(line) for label in labels for line in label) <= _LETTERS_ACROSS:
        axes.set_xticks(ticks, ["\n".join(label) for label in labels])
    else:
        axes.set_xticks(ticks, [", ".join(label) for label in labels], rotation=45, ha="right", fontsize=7)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"On time in {counted(len(runs.msl), 'fresh run')} (whiskers: 5% to 95%)")


def _by_weekday(axes: Axes, policy: Policy, slots: Floats, title: str) -> None:
    days = np.flatnonzero(policy.slots)
    names = [WEEKDAYS[day][:3] for day in days]
    bars = [
        axes.bar(names, own[days], bottom=top[days] - own[days], color=_COLOURS[rank])
        for rank, (own, top) in enumerate(zip(slots, slots.cumsum(axis=0), strict=True))
    ]
    # Passed by hand, because a legend skips a label that starts with an underscore.
    labels = [short(group.name, _NAME_WIDTH) for group in policy.groups]
    axes.legend(bars[::-1], labels[::-1], loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set(title=title, ylim=(0, max(policy.slots) * 1.03))


def _reserve(axes: Axes, policy: Policy, rule: Backlog) -> None:
    for day in np.flatnonzero(policy.slots):
        axes.plot(np.minimum(rule.reserve[day], policy.slots[day]), marker=".", label=WEEKDAYS[day][:3])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Slots in reserve for patients still to come", xlabel="Days ahead", ylim=(0, None))
    axes.legend()
