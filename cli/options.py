"""The flags with which every command reads a user's table, and how warnings about one are shown."""

import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from sooner.formats.tables.options import parsed as parsed
from sooner.formats.tables.options import read_options as read_options
from sooner.formats.values.dates import DateOrder


def reading_option(name: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel="Reading files", show_default=False, **more)


ColumnOption = Annotated[
    list[str] | None,
    reading_option("--column", "NAME=HEADER", "Which header holds a column, as in patient=MRN. May be repeated."),
]
DateOrderOption = Annotated[
    DateOrder | None,
    reading_option(
        "--date-order", "dmy|mdy|ymd", "How to read 03/04/2027, if the file does not show it.", case_sensitive=False
    ),
]
SheetOption = Annotated[str | None, reading_option("--sheet", "NAME", "The workbook's sheet to read.")]
EncodingOption = Annotated[
    str | None, reading_option("--encoding", "NAME", "The code page of a file that is not Unicode, such as cp1251.")
]


def warn(notes: Iterable[str]) -> None:
    notes = list(dict.fromkeys(notes))
    for note in notes[:20]:
        print(note, file=sys.stderr)
    if len(notes) > 20:
        print(f"... and {len(notes) - 20:,} more warnings.", file=sys.stderr)
