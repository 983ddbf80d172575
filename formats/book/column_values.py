"""One column of a table, seen through its header's words and its different values.

A kind is judged on a sample, and rows are picked by their value once for each different value. So looking at every
column costs little beside reading the file.
"""

import re
from collections.abc import Callable, Iterator
from datetime import date, datetime
from functools import cached_property
from operator import itemgetter

from sooner.formats.book.layout import is_clock
from sooner.formats.tables.headers import column_option, header_key, header_words
from sooner.formats.tables.table import Table
from sooner.formats.values.cells import NO_VALUE, CellError, DateText, tidy
from sooner.formats.values.dates import AmbiguousDateError, DateOrder, is_no_date, order_shown_by, parse_when
from sooner.schedule.wording import quoted

_SAMPLE = 200
_DATE_WORDS = r"\b(date|dt|day|datum|dag|tag|jour|fecha|dia|data|due|target|deadline|by)\b|date$|datum$"
_TIME_WORDS = r"\b(time|tm|from|to|start|end|tijd|van|tot|von|bis|uhr|heure|hora|ora|slot)\b|(time|tijd|zeit)$"


class ColumnValues:
    def __init__(self, table: Table, at: int) -> None:
        self.table = table
        self.at = at
        self.header = table.headers[at]
        self.key = header_key(self.header)
        self.words = header_words(self.header)

    def __str__(self) -> str:
        return quoted(self.header) if self.header else f"column {self.at + 1}"

    def option(self, name: str) -> str:
        return column_option(name, self.header or str(self.at + 1))

    def called(self, pattern: str) -> bool:
        return re.search(pattern, self.words) is not None

    @cached_property
    def values(self) -> dict[str, str]:
        """Each different cell that is not blank, to its tidied text."""
        texts = ((cell, tidy(cell)) for cell in dict.fromkeys(map(itemgetter(self.at), self.table.rows)))
        return {cell: text for cell, text in texts if len(text) > 4 or text.lower() not in NO_VALUE}

    @cached_property
    def sample(self) -> list[str]:
        return [text[:200] for text in list(self.values.values())[:: len(self.values) // _SAMPLE + 1]]

    @cached_property
    def glimpse(self) -> list[str]:
        """A sample that needs no pass over all the rows, for a column that most of them fill."""
        rows = self.table.rows
        texts = dict.fromkeys(tidy(cells[self.at])[:200] for cells in rows[:: len(rows) // (5 * _SAMPLE) + 1])
        return [text for text in texts if text.lower() not in NO_VALUE] or self.sample

    def mostly(self, test: Callable[[str], object]) -> bool:
        return bool(self.sample) and sum(bool(test(text)) for text in self.sample) * 2 >= len(self.sample)

    def all_read(self, parse: Callable[[str], object]) -> bool:
        try:
            for text in self.values.values():
                parse(text[:200])
        except CellError:
            return False
        return True

    def rows_where(self, test: Callable[[str], object] = bool) -> list[int]:
        """The indexes of the rows whose cell is not blank and passes the test."""
        cells = {cell for cell, text in self.values.items() if test(text)}
        at = self.at
        return [index for index, row in enumerate(self.table.rows) if row[at] in cells] if cells else []

    def beside(self, other: int) -> Iterator[tuple[str, str]]:
        """A sample of this column's values, each with the other column's in the same row."""
        rows, at = self.table.rows, self.at
        spread = [cells for cells in rows[:: len(rows) // (5 * _SAMPLE) + 1] if cells[at] in self.values]
        if len(spread) < 20:
            spread = [cells for cells in rows if cells[at] in self.values][:_SAMPLE]
        return ((self.values[cells[at]], tidy(cells[other])) for cells in spread)

    @cached_property
    def holds_times(self) -> bool:
        """`930` and `9.30` are times only under a header that says so, unless they are all like `0930`."""
        bare = self.called(_TIME_WORDS) or (
            all(re.fullmatch(r"[012]\d[0-5][05]", text) for text in self.sample)
            and any("06" < t < "10" for t in self.sample)
        )
        return self.mostly(lambda text: (bare or re.search("[:ahpu]", text.lower())) and text != "0" and is_clock(text))

    @cached_property
    def holds_dates(self) -> bool:
        bare = self.called(_DATE_WORDS) or isinstance(next(iter(self.values), ""), DateText)

        def is_date(text: str) -> bool:
            if re.fullmatch(r"\d{5}([.,]\d+)?", text) and not bare:  # It is as likely a postcode or a price.
                return False
            try:
                return bool(is_no_date(text) or parse_when(text))
            except CellError as error:
                return isinstance(error, AmbiguousDateError)

        return not self.holds_times and self.mostly(lambda text: len(text) > 4 and is_date(text))

    @cached_property
    def order(self) -> DateOrder | None:
        if self.table.date_order:
            return self.table.date_order
        shown = set(map(order_shown_by, self.sample)) - {None}
        return shown.pop() if len(shown) == 1 else None

    def when(self, text: str) -> date | datetime | None:
        try:
            return parse_when(text[:200], None if text[:4].isdigit() and text[4:5] == "-" else self.order)
        except CellError:
            return None

    @property
    def all_dates(self) -> bool:
        return all(is_no_date(text) or self.when(text) for text in self.values.values())

    @cached_property
    def has_clock(self) -> bool:
        return any(isinstance(when, datetime) and (when.hour or when.minute) for when in map(self.when, self.glimpse))

    def days_after(self, other: int) -> list[int]:
        """For a sample of rows, the days from the other column's date to this one's."""
        pairs = ((self.when(mine), self.when(theirs)) for mine, theirs in self.beside(other))
        return [mine.toordinal() - theirs.toordinal() for mine, theirs in pairs if mine and theirs]
