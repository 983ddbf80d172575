"""`sooner bench`: list the experiments, or run one."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sooner.schedule.errors import Fault, InputError, SoonerError


class Run(StrEnum):
    sim = "sim"
    processes = "processes"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Experiments and planning")(bench)


def bench(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An experiment, or `list` to name them all.")],
    quick: Annotated[bool, typer.Option("--quick", help="A tiny size that only shows that it works.")] = False,
    out: Annotated[Path | None, typer.Option(help="Folder for the results.", show_default="sooner-bench/NAME")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same instances.")] = 1,
    instances: Annotated[int | None, typer.Option(min=1, help="Instances or repeats for each setting.")] = None,
    size: Annotated[int | None, typer.Option(min=10, help="Patients in each generated instance.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="PARAMETER=VALUE,...", help="Run only these jobs. Can be repeated.")
    ] = None,
    run: Annotated[Run, typer.Option(help="Run the agents in the simulator, or each in a process.")] = Run.sim,
    workers: Annotated[int | None, typer.Option(min=1, help="Jobs to run at once.", show_default="all cores")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="DASK_ADDRESS", help="Run the jobs on Dask.")] = None,
    data: Annotated[Path, typer.Option(help="Folder of the public data sets.")] = Path("../shared/data"),
    save_books: Annotated[bool, typer.Option("--save-books", help="Keep generated instances as books.")] = False,
    resume: Annotated[
        bool | None,
        typer.Option(
            "--resume/--fresh",
            help="Keep or drop the jobs already done in --out. By default only an interrupted run is resumed.",
            show_default=False,
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print summary.json.")] = False,
) -> None:
    """Run an experiment: raw rows, tables with 95% confidence intervals, and plots."""
    if name == "list":
        _list(as_json)
        return
    from sooner.harness.bench.experiment import Settings
    from sooner.harness.bench.results import as_markdown
    from sooner.harness.bench.sweep import sweep

    out = out or Path("sooner-bench") / (f"{name}-quick" if quick else name)
    books = out.absolute() / "books" if save_books else None
    settings = Settings(seed, quick, "sim" if run is Run.sim else "processes", data.absolute(), instances, size, books)
    try:
        results = sweep(
            name, settings, out, worker_count=workers, scheduler=scheduler, only=_wanted(only or []), resume=resume
        )
    except KeyboardInterrupt:
        raise SoonerError("Interrupted. Finished jobs are kept: run the same command to go on.") from None
    print(json.dumps(results.summary, indent=2) if as_json else "\n\n".join(map(as_markdown, results.tables)))
    print(f"\nRows, tables and plots are in {out}", file=sys.stderr)


def _list(as_json: bool) -> None:
    from sooner.harness.bench.catalogue import summaries

    found = summaries()
    if as_json:
        print(json.dumps([{"name": name, "summary": summary} for name, summary in found.items()], indent=2))
        return
    width = max(map(len, found), default=0)
    for name, summary in found.items():
        print(f"{name:{width}}  {summary}")


def _wanted(choices: list[str]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for choice in choices:
        parameter, _, values = choice.partition("=")
        if not values:
            raise InputError(Fault(f"--only {choice}", "this names no value.", "Write it as --only scheme=equal."))
        wanted.setdefault(parameter, []).extend(values.split(","))
    return wanted
