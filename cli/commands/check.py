"""`sooner check`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.options import warn
from sooner.cli.rule_options import read_aloud, with_rule_options
from sooner.schedule.errors import SoonerError

if TYPE_CHECKING:
    from sooner.formats.inputs import RuleOptions


@with_rule_options
def check(
    book: Annotated[Path, typer.Argument(help="The appointments to check.", show_default=False)],
    rules: "RuleOptions",
    before: Annotated[
        Path | None,
        typer.Option(metavar="OLD", help="Check that nobody is worse off than in this book.", show_default=False),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Check that a book keeps the rules, or that it leaves nobody worse off than an earlier one."""
    from sooner.checking import breaches_of, finding_of
    from sooner.cli.summary_text import WHAT_IF, breach_lines
    from sooner.formats.inputs import load_later_book
    from sooner.schedule.wording import counted, quoted

    old = read_aloud(before or book, rules)
    new = load_later_book(book, old) if before else old
    warn(new.notes if before else ())
    breaches = breaches_of(new, old if before else None)
    present = {appointment.id for appointment in new.book.appointments}

    def place(id: str) -> str:
        return f"{(new if id in present else old).source.place(id)}, appointment {quoted(id)}"

    if before and old.book.rules.now is None:
        print(WHAT_IF, file=sys.stderr)
    if before and (known := old.book.breaches()):
        print(
            "Broken already, and so not counted unless moved:",
            *breach_lines(known, old.source.place),
            sep="\n",
            file=sys.stderr,
        )
    warn(
        f"{place(b.appointment)}: it overlaps appointment {quoted(b.other)} at the same resource. That passes only "
        "because nothing says how many patients it takes at once: give its capacity in a --hospital file."
        for b in new.book.overlaps()
    )
    if as_json:
        findings = [finding_of(breach) for breach in breaches]
        print(json.dumps({"version": 1, "passed": not breaches, "findings": findings}, indent=2))
    elif breaches:
        print(*breach_lines(breaches, place), sep="\n")
    else:
        verdict = f"nobody is worse off than in {before}" if before else "no rule is broken"
        print(f"Passed: {counted(len(present), 'appointment')}, and {verdict}.")
    if breaches:
        raise SoonerError(f"The check failed for {counted(len({b.appointment for b in breaches}), 'appointment')}.")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Improve a book")(check)
