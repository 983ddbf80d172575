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
    minutes: float | None = None,
    use_cancelled: bool = False,
    status: Pairs | None = None,
) -> "ReadOptions":
    from sooner.formats.tables.table import ReadOptions

    columns: dict[str, list[str]] = {}
    for name, header in _pairs("--column", column, "patient=MRN"):
        columns.setdefault(name.lower().replace("-", "_"), []).append(header)
    statuses: dict[str, str] = {}
    for word, meaning in _pairs("--status", status, "X=cancelled", in_name=True):
        if statuses.setdefault(word, meaning) != meaning:
            raise InputError(Fault("--status", f"{quoted(word)} is given two meanings.", "Keep one of them."))
    chosen = {name: headers[0] if len(set(headers)) == 1 else tuple(headers) for name, headers in columns.items()}
    return ReadOptions(chosen, date_order, sheet, encoding, minutes, use_cancelled, statuses)


def _pairs(option: str, given: Pairs | None, example: str, *, in_name: bool = False) -> Iterable[tuple[str, str]]:
    """`in_name` says on which side of a pair the user's own text stands, which may hold a further `=`."""
    if isinstance(given, Mapping):
        for name, values in given.items():
            yield from ((name, value) for value in ([values] if isinstance(values, str) else values))
        return
    for pair in [given] if isinstance(given, str) else given or ():
        name, equals, value = (part.strip() for part in (pair.rpartition if in_name else pair.partition)("="))
        if not equals:
            raise InputError(Fault(option, f"{quoted(pair)} has no =.", f"Write it as {option} {example}."))
        yield name, value
