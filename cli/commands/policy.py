"""`sooner policy`: tune a department's urgency policy, and measure one."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sooner.cli.options import ColumnOption, DateOrderOption, EncodingOption, SheetOption, read_options, warn
from sooner.planning.urgency.choices import EVALUATIONS, Method, Search
from sooner.schedule.errors import Fault, InputError, require_extra
from sooner.schedule.wording import counted

if TYPE_CHECKING:
    from sooner.formats.tables.table import ReadOptions
    from sooner.schedule.urgency.scenario import Scenario

_NEEDS = ("cma", "matplotlib", "numba", "numpy", "scipy")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")

JsonOption = Annotated[bool, typer.Option("--json", help="Print the results as JSON and nothing else.")]
RunsOption = Annotated[int, typer.Option(min=1, max=1_000_000, help="Fresh runs to measure the policy on.")]
SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, max=1_024, help="Cores to use.", show_default="all")]


def register(app: typer.Typer) -> None:
    policy = typer.Typer(no_args_is_help=True, help="Tune how a department books by urgency and preference.")
    for command in tune, evaluate, replay:
        policy.command()(command)
    app.add_typer(policy, name="policy", rich_help_panel="Experiments and planning")


def tune(
    source: Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, a table of referrals, or `paper`.")],
    out: Annotated[Path, typer.Option(metavar="POLICY.json", help="A table and a picture are written beside it.")],
    method: Annotated[Method, typer.Option(case_sensitive=False, help="The kind of policy.")] = Method.BACKLOG,
    search: Annotated[Search, typer.Option(case_sensitive=False, help="CMA-ES, or the paper's EDA.")] = Search.CMA,
    seed: SeedOption = 0,
    evaluations: Annotated[
        int | None, typer.Option(min=1, help="Runs that the search may simulate.", show_default="12,000; eda 15,000")
    ] = None,
    runs: RunsOption = 250,
    per_day: Annotated[
        int | None, typer.Option(min=1, max=2_000, help="With a table of referrals: patients started on an open day.")
    ] = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
    column: ColumnOption = None,
    date_order: DateOrderOption = None,
    sheet: SheetOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Find the policy that puts the worst-served group on time most often, and measure it on fresh runs."""
    require_extra("planning", *_NEEDS)
    inputs = [Path(source)]
    scenario = _scenario(source, per_day, read_options(column, date_order, sheet, encoding), inputs)
    table_path, plots_path = _outputs(out, inputs)

    from rich.console import Console
    from rich.progress import Progress

    from sooner.formats.settings.policy import write_tuned
    from sooner.formats.tables.output import write_table
    from sooner.planning.urgency import evaluation, plots, results, tuning
    from sooner.runtime.local.staging import staged

    with (
        staged(out.parent) as stage,
        Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress,
    ):
        bar = progress.add_task("Tuning", total=evaluations or EVALUATIONS[search])
        tuned, curve = tuning.tune(
            scenario, method, search, seed, evaluations, workers, lambda spent: progress.update(bar, completed=spent)
        )
        fresh = evaluation.evaluate(tuned.policy, scenario, runs, seed, workers)
        table = results.weekday_table(tuned.policy, fresh)
        write_tuned(stage / out.name, tuned)
        write_table(stage / table_path.name, *table)
        plots.save_plots(stage / plots_path.name, tuned, fresh, curve)
        for file in stage.iterdir():
            file.chmod(0o644)  # None holds patient data, and whoever runs the site must be able to read them.
    warn(results.shortfalls(fresh))
    _show(results.summary(tuned, fresh, seed), table, as_json)
    print(f"\nWrote {out}, {table_path} and {plots_path}.", file=sys.stderr)


def evaluate(
    path: Annotated[Path, typer.Argument(metavar="POLICY.json", help="What `sooner policy tune` wrote.")],
    runs: RunsOption = 250,
    seed: SeedOption = 0,
    load: Annotated[
        float | None, typer.Option(help="What if arrivals over slots were this?", show_default="as tuned")
    ] = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a policy on simulated runs. Whatever the seed, none of them was used in tuning."""
    if load is not None and not 0.05 <= load <= 2:
        raise InputError(Fault("--load", f"{load:g} is out of range.", "Give 0.05 to 2, such as 0.95."))
    require_extra("planning", *_NEEDS)
    from sooner.formats.settings.policy import read_tuned
    from sooner.schedule.urgency.scenario import cautions, hopeless

    tuned = read_tuned(path)
    scenario = tuned.scenario if load is None else tuned.scenario.at_load(load)
    warn([f"{path}: {cause}" for cause, _ in hopeless(scenario)] or cautions(scenario))

    from sooner.planning.urgency import evaluation, results

    fresh = evaluation.evaluate(tuned.policy, scenario, runs, seed, workers)
    warn(results.shortfalls(fresh))
    _show(results.summary(tuned, fresh, seed), results.weekday_table(tuned.policy, fresh), as_json)


def replay(
    path: Annotated[Path, typer.Argument(metavar="POLICY.json", help="What `sooner policy tune` wrote.")],
    history: Annotated[Path, typer.Argument(metavar="REFERRALS", help="Best from a period that tuning did not see.")],
    as_json: JsonOption = False,
    column: ColumnOption = None,
    date_order: DateOrderOption = None,
    sheet: SheetOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Book real referrals by the policy, and by first come first served, into a calendar that starts empty."""
    require_extra("planning", *_NEEDS)
    from sooner.formats.settings.policy import read_tuned
    from sooner.formats.settings.referrals import read_referrals
    from sooner.planning.urgency.results import replay_rows

    notes: list[str] = []
    tuned = read_tuned(path)
    referrals = read_referrals(history, read_options(column, date_order, sheet, encoding), notes)
    warn(notes)
    try:
        rows = replay_rows(tuned, referrals)
    except InputError as error:
        raise InputError(*(replace(fault, place=f"{history}, {fault.place}") for fault in error.faults)) from None
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        cells = [list((row | {"on_time": f"{row['on_time']:.1%}"}).values()) for row in rows]
        _print_table([key.replace("_", " ") for key in rows[0]], cells, names=2)


def _outputs(out: Path, inputs: Sequence[Path]) -> tuple[Path, Path]:
    """Checked first, so that minutes of tuning are not lost to a slip in the name."""
    remedy = "Give --out another name, such as policy.json."
    if out.is_dir():
        raise InputError(Fault(str(out), "this is a folder.", remedy))
    if out.suffix.lower() in (".toml", *_TABLES):
        raise InputError(Fault(str(out), "this is a name for a scenario or a table, and a policy is JSON.", remedy))
    beside = out.with_suffix(".slots.csv"), out.with_suffix(".plots.png")
    for target in (out, *beside):
        if target.is_dir():
            raise InputError(Fault(str(target), "a folder stands where a result file must go.", remedy))
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise InputError(Fault(str(target), "the results would overwrite this input.", remedy))
    return beside


def _scenario(source: str, per_day: int | None, options: "ReadOptions", named: list[Path]) -> "Scenario":
    from sooner.formats.settings.scenario import read_scenario, scenario_from_history
    from sooner.schedule.urgency.scenario import cautions, paper_scenario

    path = Path(source)
    if source != "paper" and not path.exists():
        raise InputError(Fault(source, "there is no such file.", "Name a TOML file, a table of referrals, or paper."))
    if path.suffix.lower() == ".json":
        remedy = "Name a TOML file or a table of referrals. To measure a policy, run sooner policy evaluate."
        raise InputError(Fault(source, "a JSON file is not a scenario.", remedy))
    is_history = path.suffix.lower() in _TABLES
    if is_history and per_day is None:
        remedy = "Pass --per-day N, or name this history in a scenario file that gives the opening hours."
        raise InputError(Fault(source, "a history does not say how many patients a day can take.", remedy))
    if per_day is not None and not is_history:
        raise InputError(
            Fault("--per-day", "this is for a table of referrals.", "Give the scenario's slots in its file.")
        )
    notes: list[str] = []
    try:
        if source == "paper":
            scenario = paper_scenario()
        elif per_day is not None:
            scenario = scenario_from_history(path, per_day, options, notes)
        else:
            scenario = read_scenario(path, options, notes, named)
        notes += cautions(scenario)
    finally:
        warn(notes)
    return scenario


def _show(summary: dict[str, Any], table: tuple[list[str], list[list[Any]]], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    print(
        f"Policy {summary['method']} at load {summary['load']:.3f}, over {counted(summary['runs'], 'fresh run')} of "
        f"{summary['patients']:,} simulated patients (95% intervals in brackets)\n"
    )
    print(f"Minimum service level  {_with_interval(summary['msl'], summary['msl_interval'])}")
    if "preferences_met" in summary:
        print(
            f"Preferences met        {_with_interval(summary['preferences_met'], summary['preferences_met_interval'])}"
        )
    measures = ("mean_wait_days", "mean_days_late", "most_days_late")
    rows = [
        [name, _with_interval(level, summary["service_level_intervals"][name]), *(summary[m][name] for m in measures)]
        for name, level in summary["service_levels"].items()
    ]
    print()
    _print_table(["group", "on time", *(measure.replace("_", " ") for measure in measures)], rows, names=2)
    print()
    _print_table(*table, names=2)


def _with_interval(mean: float, interval: Sequence[float] | None) -> str:
    return f"{mean:.3f}" + (f" ({interval[0]:.3f} to {interval[1]:.3f})" if interval else "")


def _print_table(headers: Sequence[str], rows: Sequence[Sequence[object]], names: int) -> None:
    """The first `names` columns stand to the left, and the numbers to the right."""

    def text(cell: object) -> str:
        return f"{cell:.1f}" if isinstance(cell, float) else "".join(filter(str.isprintable, str(cell)))

    lines = [[text(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, strict=True)
        print(
            "  ".join(cell.ljust(width) if at < names else cell.rjust(width) for at, (cell, width) in enumerate(cells))
        )
