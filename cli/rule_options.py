"""The flags that `improve` and `check` share, so that they judge alike. formats/inputs.py gives their meaning."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sooner.cli.options import (
    ColumnOption,
    DateOrderOption,
    EncodingOption,
    MinutesOption,
    SheetOption,
    StatusOption,
    UseCancelledOption,
    reading_option,
    warn,
)

if TYPE_CHECKING:
    from sooner.formats.inputs import Loaded, RuleOptions


def _rule(kind: type, help: str, **more: Any) -> Any:
    return Annotated[kind | None, typer.Option(help=help, rich_help_panel="Rules", show_default=False, **more)]


def _number(help: str) -> Any:
    return _rule(int, help, metavar="N", min=0, max=36_500)


def _switch(name: str, help: str) -> Any:
    return Annotated[bool | None, typer.Option(name, help=help, rich_help_panel="Rules", show_default=False)]


_FLAGS = {
    "hospital": _rule(Path, "Resources, opening hours and holidays.", metavar="FILE"),
    "patients": _rule(Path, "Opt-outs, availability and sites.", metavar="FILE"),
    "today": _rule(str, "The day to count notice from. Default: today.", metavar="DATE"),
    "notice_days": _number("Days from today in which nothing moves. Default: 7."),
    "any_order": _switch("--any-order", "Rows without a step may go in any order."),
    "min_gap_days": _number("Rows without a step keep their order, but gaps may shrink to N."),
    "max_delay_days": _number("No appointment ends up more than N days later. Default: 14 in a guessed plan."),
    "max_advance_days": _number("No appointment ends up more than N days earlier. Default: 28 if undated, in a study."),
    "no_extra_trips": _switch("--no-extra-trips", "No plan takes more days at the hospital."),
    "max_moves": _number("No appointment moves more than N times."),
    "any_site": _switch("--any-site", "Suppose that every patient accepts every site."),
    "nearby_only": _switch("--nearby-only", "Move only between sites that are near each other."),
    "column": ColumnOption,
    "date_order": DateOrderOption,
    "timezone": Annotated[
        str | None, reading_option("--timezone", "ZONE", "The hospital's time zone, such as Europe/Amsterdam.")
    ],
    "sheet": SheetOption,
    "encoding": EncodingOption,
    "minutes": MinutesOption,
    "use_cancelled": UseCancelledOption,
    "status": StatusOption,
}


def with_rule_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all these flags. Those that the user gives are gathered into its parameter `rules`."""
    kind = inspect.Parameter.KEYWORD_ONLY
    own = [p.replace(kind=kind) for p in inspect.signature(command).parameters.values() if p.name != "rules"]
    shared = [inspect.Parameter(name, kind, default=None, annotation=flag) for name, flag in _FLAGS.items()]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        rules = {name: value for name in _FLAGS if (value := given.pop(name)) is not None}
        command(rules=rules, **given)

    run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
    return run


def read_aloud(path: Path, rules: "RuleOptions") -> "Loaded":
    """Read a book, and say on stderr how it was understood, even if it is then refused."""
    from sooner.formats.inputs import load_book

    notes: list[str] = []
    try:
        return load_book(path, rules, notes)
    finally:
        warn(notes)
