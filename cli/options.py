"""The flags with which every command reads a user's table, and how warnings about one are shown."""

import re
import sys
from collections import Counter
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
    reading_option(
        "--column",
        "NAME=HEADER",
        "Which header holds a column, as in patient=MRN. May be repeated, also for several resources. "
        "ignore=HEADER says that a column does not matter.",
    ),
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
MinutesOption = Annotated[
    float | None, reading_option("--minutes", "N", "The length of a timed row that has none. Default: such rows stay.")
]
StatusOption = Annotated[
    list[str] | None, reading_option("--status", "WORD=booked|cancelled|free", "What a status means. May be repeated.")
]
UseCancelledOption = Annotated[
    bool | None,
    reading_option("--use-cancelled", "", "A cancelled row's slot is free, unless another row has taken it."),
]

_MOST_OF_A_KIND = 20


def warn(notes: Iterable[str]) -> None:
    """Print each note once. Only those that repeat for row after row are cut short, so that none hides another."""
    said: Counter[str] = Counter()
    for note in dict.fromkeys(notes):
        kind = re.sub(r'"[^"]*"|[\d,]+', "", note.partition(": ")[2] or note)
        said[kind] += 1
        if said[kind] <= _MOST_OF_A_KIND:
            print(note, file=sys.stderr)
    if more := sum(max(count - _MOST_OF_A_KIND, 0) for count in said.values()):
        print(f"... and {more:,} more warnings.", file=sys.stderr)
