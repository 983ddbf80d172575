"""From options as a user gives them, on the command line or in Python, to what the readers take."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import DateOrder
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted

if TYPE_CHECKING:
    from sooner.formats.tables.table import ReadOptions

T = TypeVar("T")
Pairs = Mapping[str, str | list[str]] | list[str] | str
"""A flag that may be repeated: `{"patient": "MRN"}`, or as it is typed, `["patient=MRN"]`."""


def parsed(option: str, text: str, parse: Callable[[str], T]) -> T:
    """An option's value, read as a cell would be."""
    try:
        return parse(text.strip())
    except CellError as error:
        raise InputError(Fault(option, error.cause, error.remedy)) from None


def read_options(
    column: Pairs | None = None,
    date_order: DateOrder | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> "ReadOptions":
    from sooner.formats.tables.table import ReadOptions

    columns: dict[str, str] = {}
    for name, header in _pairs("--column", column, "patient=MRN"):
        name = name.lower().replace("-", "_")
        if columns.setdefault(name, header) != header:
            raise InputError(Fault("--column", f"{quoted(name)} is given two headers.", "Keep one of them."))
    return ReadOptions(columns, date_order, sheet, encoding)


def _pairs(option: str, given: Pairs | None, example: str) -> Iterable[tuple[str, str]]:
    if isinstance(given, Mapping):
        for name, values in given.items():
            yield from ((name, value) for value in ([values] if isinstance(values, str) else values))
        return
    for pair in [given] if isinstance(given, str) else given or ():
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(Fault(option, f"{quoted(pair)} has no =.", f"Write it as {option} {example}."))
        yield name, value
