"""`sooner clinic`: plan when each patient of a clinic's day should arrive."""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.options import warn
from sooner.schedule.errors import Fault, InputError, require_extra

if TYPE_CHECKING:
    from sooner.planning.clinic.front_file import Entry, Front
    from sooner.planning.clinic.model import Clinic

_NEEDS = ("matplotlib", "numba", "numpy", "ortools", "scipy")
_ROWS_SHOWN = 12
_MOST_EFFORT = 1_000

JsonOption = Annotated[bool, typer.Option("--json", help="Print front.json and nothing else.")]


def register(app: typer.Typer) -> None:
    clinic = typer.Typer(no_args_is_help=True, help="Plan a clinic's day: waiting against closing time.")
    clinic.command()(plan)
    clinic.command()(choose)
    app.add_typer(clinic, name="clinic", rich_help_panel="Experiments and planning")


def plan(
    clinic_file: Annotated[Path, typer.Argument(metavar="CLINIC.toml", help="The stages and the patient types.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")],
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same front.")] = 1,
    current: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Today's schedule, to compare: a table of time and type.")
    ] = None,
    effort: Annotated[float, typer.Option(help="Multiply the search's budget by this.")] = 1.0,
    paper: Annotated[bool, typer.Option("--paper", help="Use the paper's moves and its 500 evaluations.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the schedules that best trade patients' waiting against the time at which the last one leaves."""
    if not 0 < effort <= _MOST_EFFORT:
        raise InputError(Fault("--effort", f"{effort:g} is out of range.", f"Give more than 0, up to {_MOST_EFFORT}."))
    if paper and effort != 1:
        raise InputError(Fault("--effort", "--paper has a fixed budget.", "Leave out one of the two."))
    require_extra("planning", *_NEEDS)
    from sooner.planning.clinic.clinic_file import read_clinic
    from sooner.planning.clinic.current import read_current

    notes: list[str] = []
    inputs = [clinic_file]
    clinic = read_clinic(clinic_file, notes, inputs)
    in_use = read_current(current, clinic, notes) if current else None
    warn(notes)

    from rich.console import Console
    from rich.progress import Progress

    from sooner.planning.clinic import front_file, planner, results
    from sooner.planning.clinic.fit import check_shortest_day
    from sooner.runtime.local.staging import refuse_to_overwrite, staged

    refuse_to_overwrite(out, results.FILES, [*inputs, current])
    settings = planner.PAPER if paper else planner.thorough(clinic, effort)
    with staged(out) as stage:
        with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
            bar = progress.add_task("Searching", total=1.05)
            day = planner.plan_day(
                clinic, settings, seed, in_use, _cores(), lambda done: progress.update(bar, completed=done)
            )
        check_shortest_day(clinic, day.front[0].completion, clinic_file)

        schedules = [front_file.entry_of(estimate, clinic) for estimate in day.front]
        compared = front_file.entry_of(day.current, clinic) if day.current else None
        front = front_file.Front(
            clinic=front_file.path_from(out, clinic_file),
            clinic_digest=front_file.digest_of(clinic),
            opens=clinic.clock(0),
            replications=day.fresh_days,
            search=front_file.SearchRecord(
                seed=seed,
                settings="paper" if paper else "default",
                effort=effort,
                evaluations=day.evaluations,
                stopped_by=day.stopped_by,
            ),
            chosen=front_file.suggestion(schedules, compared),
            current=compared,
            schedules=schedules,
        )
        results.write_results(front, clinic, stage)
    _show(front, clinic, out, as_json)


def choose(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of sooner clinic plan.")],
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="A schedule's number, as in front.png.")],
    as_json: JsonOption = False,
) -> None:
    """Write the timeline and the arrivals of another schedule on the front."""
    require_extra("planning", *_NEEDS)
    from sooner.planning.clinic import results
    from sooner.runtime.local.staging import staged

    front, clinic = results.with_chosen(folder, number)
    with staged(folder) as stage:
        results.write_results(front, clinic, stage)
    _show(front, clinic, folder, as_json)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _show(front: "Front", clinic: "Clinic", folder: Path, as_json: bool) -> None:
    from sooner.schedule.wording import counted

    if as_json:
        print(front.model_dump_json(indent=1))
        return
    count = len(front.schedules)
    basis = f"means of {front.replications:,} fresh simulated days, with 95% intervals"
    print(f"{counted(count, 'schedule')} on the front for {counted(clinic.patients, 'patient')}", end="")
    print(f" ({basis})." if front.replications > 1 else ". Nothing in this clinic is random, so the figures are exact.")
    print(f"\n{'Schedule':>8}  {'Wait (min)':>14}  {'Day (min)':>14}  {'Last leaves':>11}  {'9 days in 10 by':>15}")
    shown = {1 + round(row * (count - 1) / (_ROWS_SHOWN - 1)) for row in range(_ROWS_SHOWN)} | {front.chosen}
    for number in sorted(shown):
        print(_row(str(number), front.schedules[number - 1], clinic) + ("  <- chosen" * (number == front.chosen)))
    if front.current:
        print(_row("current", front.current, clinic))
    print(
        f"\nWrote front.json and front.png to {folder}, with timeline.png and arrivals.csv for schedule {front.chosen}."
    )
    if count > 1:
        print(f"For another, from 1 to {count}: sooner clinic choose {shlex.quote(str(folder))} NUMBER")


def _row(label: str, entry: "Entry", clinic: "Clinic") -> str:
    from sooner.planning.clinic.model import DAY_MINUTES

    def clock(minute: float) -> str:
        return clinic.clock(minute) + (" +1d" if round(clinic.opens + minute) >= DAY_MINUTES else "")

    wait, day = entry.mean_wait_minutes, entry.completion_minutes
    wait_text = f"{wait:.1f} +/- {entry.mean_wait_interval[1] - wait:.1f}"
    day_text = f"{day:.1f} +/- {entry.completion_interval[1] - day:.1f}"
    return f"{label:>8}  {wait_text:>14}  {day_text:>14}  {clock(day):>11}  {clock(entry.completion_p90_minutes):>15}"
