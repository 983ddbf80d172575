"""`sooner improve` and `sooner demo`."""

import shutil
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sooner.cli.rule_options import read_aloud, with_rule_options

if TYPE_CHECKING:
    from sooner.formats.inputs import RuleOptions
    from sooner.improving import RunOptions


class Run(StrEnum):
    PROCESSES = "processes"
    SIM = "sim"


class Order(StrEnum):
    LIGHTEST = "lightest"
    LONGEST_WAITING = "longest-waiting"
    ARRIVAL = "arrival"


class Copy(StrEnum):
    XLSX = "xlsx"
    FHIR = "fhir"
    ICS = "ics"


def _setting(name: str, help: str, **more: Any) -> Any:
    return typer.Option(name, help=help, rich_help_panel="Protocol", show_default=False, **more)


def _people(name: str, help: str, metavar: str = "N", **more: Any) -> Any:
    panel = "Moving few people"
    return typer.Option(name, help=help, rich_help_panel=panel, show_default=False, metavar=metavar, **more)


RunOption = Annotated[Run, typer.Option(help="An OS process for every agent, or all of them in memory.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print summary.json and nothing else.")]
ProtocolOption = Annotated[
    str | None,
    _setting(
        "--protocol",
        "How to look for deals: best (the default), mpaex, bidding, or one that is installed.",
        metavar="NAME",
    ),
]


@with_rule_options
def improve(
    book: Annotated[Path, typer.Argument(help="The appointments: CSV, TSV, xlsx or FHIR.", show_default=False)],
    out: Annotated[Path, typer.Option(help="The folder for the result.", metavar="DIR", show_default=False)],
    rules: "RuleOptions",
    run: RunOption = Run.PROCESSES,
    agents_per_process: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Let agents share processes.", show_default=False)
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Decides every draw.")] = 0,
    copies: Annotated[
        list[Copy] | None,
        typer.Option("--format", help="Write the improved book in this format too.", show_default=False),
    ] = None,
    as_json: JsonOption = False,
    min_gain_days: Annotated[
        float | None,
        _people(
            "--min-gain-days", "The least gain worth a deal. Default: 0, or 1 with --independent.", min=0, max=36_500
        ),
    ] = None,
    independent: Annotated[
        bool, _people("--independent", "Find only small groups of changes, any of which can be applied alone.", "")
    ] = False,
    max_group: Annotated[
        int | None, _people("--max-group", "The most patients in such a group. Default: 3.", min=1)
    ] = None,
    protocol: ProtocolOption = None,
    order: Annotated[
        Order | None, _setting("--order", "Who goes first. Default: lightest for best, else arrival.")
    ] = None,
    share: Annotated[
        float, _setting("--share", "Only this share of patients takes part, drawn by the seed.", min=0, max=1)
    ] = 1,
    max_chain: Annotated[
        int | None,
        _setting("--max-chain", "best: the most patients who give way for one move. Default: 8.", min=0, metavar="N"),
    ] = None,
    lead_days: Annotated[
        int | None,
        _setting("--lead-days", "bidding: days of admission before a step. Default: 1.", min=0, max=365, metavar="N"),
    ] = None,
    no_coordination: Annotated[
        bool, _setting("--no-coordination", "bidding: make swaps that gain nothing too.")
    ] = False,
    released_to_longest: Annotated[
        bool, _setting("--released-to-longest", "bidding: free slots go to the longest journeys first.")
    ] = False,
) -> None:
    """Exchange slots so that some patients finish sooner and nobody is worse off."""
    options: RunOptions = {
        "protocol": protocol,
        "run": run.value,
        "seed": seed,
        "agents_per_process": agents_per_process,
        "min_gain_days": min_gain_days,
        "independent": independent,
        "max_group": max_group,
        "order": None if order is None else order.value,
        "share": share,
        "max_chain": max_chain,
        "lead_days": lead_days,
        "no_coordination": no_coordination,
        "released_to_longest": released_to_longest,
    }
    _improve(book, out, rules, options, [copy.value for copy in copies or ()], as_json)


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the result.", metavar="DIR")] = Path("sooner-demo"),
    run: RunOption = Run.PROCESSES,
    as_json: JsonOption = False,
    protocol: ProtocolOption = None,
    independent: Annotated[bool, typer.Option(help="Find small groups to phone, or else the most days.")] = True,
) -> None:
    """Improve the book of a small synthetic hospital."""
    from sooner.harness import demo as hospital

    folder = Path(hospital.__file__).parent
    files = book, hospital_file, patients = [
        folder / name for name in ("appointments.csv", "hospital.toml", "patients.csv")
    ]
    print(f"A synthetic hospital, as it stands on {hospital.TODAY}.", file=sys.stderr)
    rules: RuleOptions = {"hospital": hospital_file, "patients": patients, "today": hospital.TODAY}
    options: RunOptions = {"protocol": protocol, "run": run.value, "independent": independent}
    _improve(book, out, rules, options, [], as_json, "Demo hospital (synthetic)")
    (out / "input").mkdir(exist_ok=True)
    for file in files:
        if not (out / "input" / file.name).exists():  # a copy that is there may have been edited
            shutil.copyfile(file, out / "input" / file.name)
    if not as_json:
        print(f"The demo's own files are in {out / 'input'}, to copy from.")


def _improve(
    book: Path,
    out: Path,
    rules: "RuleOptions",
    options: "RunOptions",
    copies: list[str],
    as_json: bool,
    title: str | None = None,
) -> None:
    from sooner import results
    from sooner.cli import summary_text
    from sooner.cli.progress import showing_progress
    from sooner.formats.inputs import files_beside
    from sooner.improving import run_agents
    from sooner.runtime.local.gains import summarise
    from sooner.runtime.local.staging import staged

    results.refuse_unfit(out, copies, [book, *files_beside(rules)])
    loaded = read_aloud(book, rules)
    with staged(out) as stage:
        with showing_progress() as watch:
            result = run_agents(loaded, options, stage / "trace.db", watch)
        summary = summarise(result)
        results.write_files(stage, loaded, result, summary, copies, title)
    for copy, name in results.COPIES.items():
        if copy not in copies and (out / name).exists():
            print(f"{out / name} is not from this run. Delete it, or pass --format to renew it.", file=sys.stderr)
    if result.left_alone:
        print("Left where they are, since they already break a rule:", file=sys.stderr)
        print(*summary_text.breach_lines(result.left_alone, loaded.source.place), sep="\n", file=sys.stderr)
    held_back = len({id for restriction in loaded.source.restrictions for id in restriction.appointments})
    print(*summary_text.summary_lines(result, summary, held_back), sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(results.summary_json(summary))
    else:
        print(f"\nOpen {out / 'report.html'} to see more. The improved book is {out / 'appointments.csv'}.")
        print(f"To hear why an appointment moved or stayed: sooner trace why {out} APPOINTMENT")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Improve a book")(demo)
    app.command(rich_help_panel="Improve a book")(improve)
