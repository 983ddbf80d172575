"""The one reader for every table that users give us: CSV, TSV or a workbook, under their own headers.

table = read_table(path, [Column("patient", ("MRN",), required=True), Column("seen", dates=True)])
visits = [(row.identifier("patient"), row.when("seen")) for row in table]
table.raise_faults()
"""

import gc
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from sooner.formats import limits
from sooner.formats.tables.delimited import delimited_rows
from sooner.formats.tables.encoding import decode
from sooner.formats.tables.headers import HEADER_SEARCH_ROWS, Column, Vocabulary, header_key
from sooner.formats.tables.workbook import is_workbook, workbook_rows
from sooner.formats.values.cells import NO_VALUE, CellError, parse_identifier, tidy
from sooner.formats.values.dates import AmbiguousDateError, DateOrder, is_serial, order_shown_by, parse_when
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import counted, listed, quoted

__all__ = ["Column", "ReadOptions", "Row", "Table", "read_table"]

T = TypeVar("T")

_RULE = re.compile(r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*|```\w*")
_FOOTER = re.compile(
    r"(grand |sub)?tota(l|ls|al)\b.*|sum(me)?:?|\(?\d+ (rows?|records?)\b.*|page \d+.*|end of (report|file).*"
    r"|(printed|generated|exported)\b.*",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a file leaves open."""

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    """Our name for a column, to its header. An empty header means that the column is not read.

    In a book, `resource` may have several headers, and so may `ignore`, for columns that do not matter.
    """
    date_order: DateOrder | None = None
    sheet: str | None = None
    encoding: str | None = None
    minutes: float | None = None
    """The length of a timed row that has none."""
    use_cancelled: bool = False
    """A cancelled row's slot is free, unless another row has taken it."""
    statuses: Mapping[str, str] = field(default_factory=dict)
    """A status, to what it means: booked, cancelled or free."""

    def headers(self, name: str) -> tuple[str, ...]:
        """The headers that were chosen for one of our columns."""
        chosen = self.columns.get(name, ())
        return tuple(filter(None, dict.fromkeys([chosen] if isinstance(chosen, str) else chosen)))


@dataclass
class Table:
    """A table's rows as text, and the faults found in them so far."""

    path: Path
    columns: Sequence[Column]
    headers: list[str]
    positions: dict[str, int]
    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    """Each row's number as a spreadsheet shows it."""
    labels: list[str] = field(default_factory=list)
    """Where rows stand for something else, such as FHIR resources: the place of each, by row number from 1."""
    passed_over: dict[str, list[int]] = field(default_factory=dict)
    slips: dict[int, str] = field(default_factory=dict)
    """Those of the notes that are about a header that is nearly ours, by its position."""
    guessed: Collection[str] = ()
    """Optional columns whose header may well mean something else."""
    given_order: DateOrder | None = None
    notes: list[str] = field(default_factory=list)
    """Warnings for the user."""
    faults: list[Fault] = field(default_factory=list)
    _parsed: dict[Callable[[str], Any], dict[str, Any]] = field(default_factory=dict, repr=False)
    _whens: dict[str, date | datetime] = field(default_factory=dict, repr=False)
    _said: set[str] = field(default_factory=set, repr=False)

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, number, cells) for number, cells in zip(self.numbers, self.rows, strict=True))

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        return column in self.positions

    @property
    def mapping(self) -> dict[str, str]:
        """Our name for each column that was found, to its header."""
        return {name: self.headers[at] for name, at in self.positions.items()}

    def renamings(self) -> list[str]:
        """The line that shows the user which header was taken for which column, unless all have our own names."""
        if not self.passed_over and all(header_key(name) == header_key(text) for name, text in self.mapping.items()):
            return []
        parts = []
        for name, at in sorted(self.positions.items(), key=lambda item: item[1]):
            others = [quoted(self.headers[other]) for other in self.passed_over.get(name, ())]
            parts.append(f"{name} = {quoted(self.headers[at])}" + (f" (not {listed(others, 'or')})" if others else ""))
        return [f"{self.path}: reading {', '.join(parts)}. --column NAME=HEADER changes this."] if parts else []

    def place(self, number: int, column: str | None = None) -> str:
        if self.labels:
            return self.labels[number - 1] + (f", {column}" if column else "")
        header = self.headers[self.positions[column]] if column in self.positions else column
        return f"{self.path}, row {number}" + (f", column {quoted(header)}" if header else "")

    def places(self, indexes: Sequence[int]) -> str:
        """Such as `book.csv, rows 3, 8 and 9`, for the rows with these indexes."""
        if self.labels:
            return self.labels[indexes[0]] + (f" and {len(indexes) - 1:,} more" if len(indexes) > 1 else "")
        return (
            f"{self.path}, row{'s' * (len(indexes) > 1)} {listed([self.numbers[index] for index in indexes], most=5)}"
        )

    def add_fault(self, fault: Fault) -> None:
        self.faults.append(fault)
        if len(self.faults) >= limits.FAULTS:
            cause = f"reading stopped at {limits.FAULTS:,} faults."
            raise InputError(
                Fault(str(self.path), cause, "Check that each column is what it is taken for."), *self.faults
            )

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(*self.faults)

    def first_time(self, topic: str) -> bool:
        """Whether this is still to be said: what holds for the whole file is said once."""
        new = topic not in self._said
        self._said.add(topic)
        return new

    @cached_property
    def date_order(self) -> DateOrder | None:
        """The order that was given, or else the one that the file's own dates prove."""
        if self.given_order:
            return self.given_order
        proofs: dict[DateOrder, str] = {}
        for column in self.columns:
            if column.dates and (at := self.positions.get(column.name)) is not None:
                for text in dict.fromkeys(cells[at] for cells in self.rows):
                    if (order := order_shown_by(tidy(text))) and order not in proofs:
                        number = next(row.number for row in self if row.cells[at] == text)
                        proofs[order] = f"{quoted(tidy(text))} in row {number}"
        if len(proofs) > 1:
            cause = f"{proofs[DateOrder.DMY]} has the day first, but {proofs[DateOrder.MDY]} has the month first."
            remedy = "Write all dates one way. Pass --date-order dmy or --date-order mdy to list those that differ."
            self.first_time("date order")
            self.add_fault(Fault(str(self.path), cause, remedy))
        return next(iter(proofs)) if len(proofs) == 1 else None

    def parse_when(self, text: str) -> date | datetime:
        if when := self._whens.get(text):
            return when
        if text[4:5] == "-" and text[:4].isdigit():
            when = self._whens[text] = parse_when(text)
        else:
            when = self._whens[text] = parse_when(text, self.date_order)
            if is_serial(text) and self.first_time("serial"):
                self.notes.append(f"{self.path}: numbers are read as Excel dates, so {quoted(text)} is {when}.")
            elif re.match(r"\d\d[-/.]\d\d?[-/.]\d\d\b", text) and not self.given_order and self.first_time("year"):
                self.notes.append(
                    f"{self.path}: {quoted(text)} is read as {when}. If the year comes first, pass --date-order ymd."
                )
        return when


class Row:
    """One row. A cell that cannot be read gives None, and its fault is kept in the table."""

    __slots__ = ("cells", "number", "table")

    def __init__(self, table: Table, number: int, cells: list[str]) -> None:
        self.table = table
        self.number = number
        self.cells = cells

    def text(self, column: str) -> str:
        """The cell without stray spaces; empty if the table has no such column."""
        at = self.table.positions.get(column)
        return "" if at is None else tidy(self.cells[at])

    def identifier(self, column: str, *, required: bool = False) -> str | None:
        """Text that names something, where `NA` and `007` are names like any other."""
        at = self.table.positions.get(column)
        if at is not None and (cell := self.cells[at]).isalnum() and cell.isascii():
            return cell  # Nearly every one, and nothing can be wrong with it.
        if text := self.text(column):
            try:
                return parse_identifier(text)
            except CellError as error:
                self.fault(column, error.cause, error.remedy)
        elif required:
            self.blank(column)
        return None

    def get(self, column: str, parse: Callable[[str], T], *, required: bool = False) -> T | None:
        """The cell's value, or None for a blank such as `NULL`. Each different text is parsed once per function."""
        table = self.table
        at = table.positions.get(column)
        cell = "" if at is None else self.cells[at]
        value: T | None = None
        if cell:
            parsed = table._parsed.get(parse)
            if parsed is None:
                parsed = table._parsed[parse] = {}
            value = parsed.get(cell)
            if value is None and (text := tidy(cell)).lower() not in NO_VALUE:
                try:
                    if len(text) > limits.VALUE_CHARACTERS:
                        raise CellError(f"{quoted(text)} is far too long for this column.", "Correct it.")
                    value = parsed[cell] = parse(text)
                except CellError as error:
                    if not isinstance(error, AmbiguousDateError) or table.first_time("date order"):
                        self.fault(column, error.cause, error.remedy)
                    return None
        if value is None and required:
            self.blank(column)
        return value

    def when(self, column: str, *, required: bool = False) -> date | datetime | None:
        """A date, or a date and time. Only a time that was written with an offset has a zone: see dates.in_zone."""
        at = self.table.positions.get(column)
        if at is not None and (when := self.table._whens.get(self.cells[at])):
            return when
        return self.get(column, self.table.parse_when, required=required)

    def date(self, column: str, *, required: bool = False) -> date | None:
        when = self.when(column, required=required)
        return when.date() if isinstance(when, datetime) else when

    def fault(self, column: str | None, cause: str, remedy: str) -> None:
        if column in self.table.guessed and "--column" not in remedy:
            remedy += f" If this column does not mean {column}, pass --column {column}= to leave it unread."
        self.table.add_fault(Fault(self.table.place(self.number, column), cause, remedy))

    def blank(self, column: str) -> None:
        self.fault(column, f"the {column} is missing.", "Fill it in, or remove the row.")


def read_table(path: Path, columns: Sequence[Column], options: ReadOptions | None = None) -> Table:
    """Find the header and the rows. Faults in the header are raised here; those in rows wait for `raise_faults`."""
    return parse_table(limits.read_bytes(path, limits.TABLE_BYTES), path, columns, options or ReadOptions())


def parse_table(data: bytes, path: Path, columns: Sequence[Column], options: ReadOptions) -> Table:
    notes: list[str] = []
    with collector_paused():
        filled = filled_rows(data, path, _vocabulary(columns, options), options, notes)
        return table_of(filled, path, columns, options, notes, ragged=is_workbook(data))


def table_of(
    filled: Iterator[tuple[int, list[str]]],
    path: Path,
    columns: Sequence[Column],
    options: ReadOptions,
    notes: list[str],
    *,
    ragged: bool,
) -> Table:
    """Find the header among the first rows, and take those under it."""
    vocabulary = _vocabulary(columns, options)
    head = list(islice(filled, HEADER_SEARCH_ROWS))
    if not head:
        raise InputError(Fault(str(path), "the file is empty.", "Export it again, with a header row."))
    index, _ = vocabulary.find_header([cells for _, cells in head])
    number, header = head[index]
    place = f"{path}, row {number}"
    if len(header) > limits.COLUMNS:
        cause = f"there are more columns than the limit of {limits.COLUMNS:,}."
        raise InputError(Fault(place, cause, "Export fewer columns."))
    headers = [tidy(cell) for cell in header]
    found = vocabulary.match(headers, place)
    if found.faults and len(headers) == 1 and re.search("[,;\t].*[,;\t]", headers[0][:200]):
        cause = "each row is one cell, as when a spreadsheet opens a CSV with the wrong separator and saves it."
        raise InputError(Fault(place, cause, "Use the original export, or split the rows with Text to Columns."))
    if found.faults:
        raise InputError(*found.faults)
    table = Table(path, columns, headers, found.positions, passed_over=found.passed_over, notes=notes)
    table.given_order = options.date_order
    table.slips = found.slips
    notes += found.slips.values()
    body = head[index + 1 :]
    if body and _is_legend(table, body[0][1]):
        notes.append(f"{path}: skipped as a second line of the header: row {body.pop(0)[0]}.")
    _take_rows(table, header, chain(body, filled), ragged=ragged)
    return table


def _vocabulary(columns: Sequence[Column], options: ReadOptions) -> Vocabulary:
    return Vocabulary(columns, {name: options.headers(name) for name in options.columns})


def filled_rows(
    data: bytes, path: Path, vocabulary: Vocabulary, options: ReadOptions, notes: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number that a spreadsheet shows for it."""
    if is_workbook(data):
        grid = workbook_rows(data, path, vocabulary, options.sheet, notes)
    else:
        text = decode(data, path, notes, options.encoding, can_ask=True)
        if re.match(r"\s*<(\?xml|!doctype|html|table)", text[:200], re.IGNORECASE):
            cause = "this is a web page or XML, whatever its name says."
            raise InputError(Fault(str(path), cause, "Open it in a spreadsheet, and save it as xlsx or CSV."))
        grid = delimited_rows(text, path, vocabulary, notes)
    return ((number, cells) for number, cells in enumerate(grid, 1) if "".join(cells).strip())


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows hold no cycles, yet looking for them among a million new lists takes longer than reading the file."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _take_rows(table: Table, header: list[str], rows: Iterable[tuple[int, list[str]]], *, ragged: bool) -> None:
    """`ragged` is for workbooks, where a cell's place is certain however long its row is."""
    width = len(header)
    skipped: list[int] = []
    short: list[int] = []
    # Equal cells share one string, which more than halves the memory of a usual export.
    shared: dict[str, str] = {}
    for number, cells in rows:
        if cells == header or ((not all(cells) or len(cells) != width or cells[0][0] in "-=_") and is_furniture(cells)):
            skipped.append(number)
            continue
        if len(cells) > width and "".join(cells[width:]).strip():
            if not ragged or len(cells) > limits.COLUMNS:
                cause = f"this row has {len(cells):,} cells, but the header has {width}."
                remedy = "Put quotation marks around a cell that holds the separator, or give every column a header."
                table.add_fault(Fault(table.place(number), cause, remedy))
                continue
            width = len(cells)
        elif len(cells) != width:
            if len(cells) < width and not ragged and any(table.headers[len(cells) :]):
                short.append(number)
            cells = cells[:width] + [""] * (width - len(cells))
        table.rows.append(cells if ragged else list(map(shared.setdefault, cells, cells)))
        table.numbers.append(number)
        if len(table.rows) > limits.ROWS:
            raise limits.too_many_rows(table.path)
    _square(table, width)
    if skipped:
        table.notes.append(f"{table.path}: skipped as a total, a rule or a repeated header: row {listed(skipped)}.")
    if short:
        table.notes.append(
            f"{table.path}: {counted(len(short), 'row')} with fewer cells than the header (row {listed(short)}). "
            "The last cells are taken as blank; check that the file is not cut short."
        )


def _is_legend(table: Table, cells: list[str]) -> bool:
    """A row of units under the header: no digits, and nothing in the columns that every row needs."""
    needed = [table.positions[column.name] for column in table.columns if column.required]
    blank = len(needed) > 1 and not any(cell.strip() for at in needed for cell in cells[at : at + 1])
    return blank and not any(letter.isdigit() for cell in cells for letter in cell)


def is_furniture(cells: list[str]) -> bool:
    """A line that a report draws around its rows. A row with a date or a time in it is never one."""
    first = cells[0].strip() or next(filter(None, map(str.strip, cells)))
    if _RULE.fullmatch(first[:500]):
        return not any(letter.isalnum() for cell in cells for letter in cell) or first.startswith("```")
    if not _FOOTER.fullmatch(first):
        return False
    return not any(
        re.search(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d{4}\b.*[a-z]|[a-z].*\d{4}", c[:100]) for c in cells if c != first
    )


def _square(table: Table, width: int) -> None:
    """Make all rows equally long, without the empty columns that a trailing separator leaves."""
    table.headers += [""] * (width - len(table.headers))
    while not table.headers[-1] and not any("".join(cells[width - 1 :]).strip() for cells in table.rows):
        table.headers.pop()
        width -= 1
    for cells in table.rows:
        if len(cells) != width:
            cells[:] = cells[:width] + [""] * (width - len(cells))
