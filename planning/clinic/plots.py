"""Pictures of the front, and of one schedule's day."""

import math
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from sooner.planning.clinic.front_file import Entry, Front
from sooner.planning.clinic.model import Clinic, Schedule
from sooner.planning.clinic.ranking import scaled
from sooner.planning.clinic.simulator import Stay
from sooner.planning.pictures import save, short

_BLUE, _ORANGE, _RED, _GREY = "#1f6fb2", "#e08a00", "#c0392b", "#4d4d4d"
_STAGE_COLOURS = ("#8ecae6", "#95d5a0", "#ffd166", "#c8b6e8", "#f4a988", "#7fd1c7", "#f2b5d4", "#c9c48b", "#9aa9e0")
_MOST_LABELLED_ROWS = 90
# Names are users' text, in which a dollar sign is not the start of a formula.
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True}


@mpl.rc_context(_STYLE)  # type: ignore[arg-type, unused-ignore]
def plot_front(front: Front, clinic: Clinic, path: Path) -> None:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    ax = figure.subplots()
    _points(ax, front.schedules, "Schedules on the front", _BLUE, "o-", 4)
    _points(ax, [front.schedules[front.chosen - 1]], f"Chosen: number {front.chosen}", _ORANGE, "o", 10)
    if front.current:
        _points(ax, [front.current], "Current schedule", _RED, "D", 8)
    points = np.array([(entry.completion_minutes, entry.mean_wait_minutes) for entry in front.schedules])
    places = scaled(points)
    numbered = [front.chosen - 1]
    for index, place in enumerate(places):
        if np.hypot(*(places[numbered] - place).T).min() > 0.05:
            numbered.append(index)
    for index in numbered:
        ax.annotate(str(index + 1), tuple(points[index]), xytext=(6, 6), textcoords="offset points", fontsize=8)
    ax.set_ylim(0, max(ax.get_ylim()[1] * 1.03, 1))
    left, right = ax.get_xlim()
    ax.set_xlim(left - 2, right + 2)
    _clock_axis(ax, clinic)
    ax.grid(alpha=0.3)
    ax.set(xlabel="The last patient leaves, on average", ylabel="Mean wait of a patient (minutes)")
    basis = f"means of {front.replications:,} simulated days, with 95% intervals"
    ax.set_title(f"Waiting against closing time{f' ({basis})' if front.replications > 1 else ''}", loc="left")
    ax.legend(frameon=False)
    save(figure, path)


def _points(ax: Axes, entries: list[Entry], label: str, colour: str, style: str, size: int) -> None:
    ends, waits = [entry.completion_minutes for entry in entries], [entry.mean_wait_minutes for entry in entries]
    ax.plot(ends, waits, style, color=colour, markersize=size, linewidth=1, label=label, clip_on=False)
    left, right, low, high = np.transpose([(*each.completion_interval, *each.mean_wait_interval) for each in entries])
    ax.hlines(waits, left, right, colour, linewidth=1)
    ax.vlines(ends, low, high, colour, linewidth=1)


@mpl.rc_context(_STYLE)  # type: ignore[arg-type, unused-ignore]
def plot_timeline(clinic: Clinic, schedule: Schedule, stays: list[Stay], number: int, path: Path) -> None:
    """A row for each patient, in order of arrival."""
    rows = clinic.patients
    figure = Figure(figsize=(12, 2.2 + 0.24 * min(rows, _MOST_LABELLED_ROWS)), layout="constrained")
    ax = figure.subplots()
    labelled = rows <= _MOST_LABELLED_ROWS
    day = max(stay.end for stay in stays)
    legend = []
    for index, name in enumerate(name for name in clinic.stages if any(stay.stage == name for stay in stays)):
        here = [stay for stay in stays if stay.stage == name]
        colour = _STAGE_COLOURS[index % len(_STAGE_COLOURS)]
        hatch = (None, "..", "xx")[index // len(_STAGE_COLOURS) % 3]
        _bars(ax, [(stay.place, stay.start, stay.end) for stay in here], 0.8, colour, hatch, labelled)
        legend.append(Patch(facecolor=colour, edgecolor="white", hatch=hatch, label=short(name)))
        for stay in here if labelled and (rooms := clinic.stages[name].rooms) else ():
            if len(room := short(rooms[stay.server])) * day < 160 * (stay.end - stay.start):
                ax.text((stay.start + stay.end) / 2, stay.place, room, ha="center", va="center", fontsize=7)
    for label, colour, spans in (
        ("waiting", _GREY, [(stay.place, stay.ready, stay.start) for stay in stays if stay.start > stay.ready]),
        ("blocking the room", _RED, [(stay.place, stay.end, stay.left) for stay in stays if stay.left > stay.end]),
    ):
        if spans:
            _bars(ax, spans, 0.3, colour, None, outlined=False)
            legend.append(Patch(facecolor=colour, label=label))
    ticks = range(0, rows, 1 if labelled else math.ceil(rows / _MOST_LABELLED_ROWS))
    labels = [f"{short(clinic.types[kind].name)}  {clinic.clock(minute)}" for kind, minute in schedule.T.tolist()]
    ax.set_yticks(ticks, [labels[row] for row in ticks], fontsize=8)
    ax.set(xlim=(0, day * 1.01), ylim=(rows - 0.4, -0.6))
    _clock_axis(ax, clinic)
    ax.grid(axis="x", alpha=0.3)
    ax.set_title(f"Schedule {number}, if everyone comes on time and every visit takes its mean", loc="left")
    figure.legend(handles=legend, loc="outside lower center", ncols=min(len(legend), 7), frameon=False)
    save(figure, path)


def _bars(
    ax: Axes, spans: list[tuple[int, float, float]], height: float, colour: str, hatch: str | None, outlined: bool
) -> None:
    rows, starts, ends = np.transpose(spans)
    outline = 0.5 if outlined else 0
    ax.barh(rows, ends - starts, height, starts, color=colour, hatch=hatch, edgecolor="white", linewidth=outline)


def _clock_axis(ax: Axes, clinic: Clinic) -> None:
    left, right = ax.get_xlim()
    step = next((step for step in (1, 2, 5, 10, 15, 30, 60, 120) if (right - left) / step <= 12), 240)
    ax.xaxis.set_major_locator(MultipleLocator(step, offset=-clinic.opens % step))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda minute, _: clinic.clock(minute)))
