"""Every column that no header of ours claimed, judged by its values.

One that is clear is read. One that could bear on a move, but is not clear, holds back the rows in which it says
something, and names the flag that settles it. A column is read only if all its cells can be, so that looking harder
at a file never gets it refused.
"""

from dataclasses import dataclass

from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.layout import Layout
from sooner.formats.rows.doubts import Doubts, Effect
from sooner.formats.tables.table import ReadOptions, Table


@dataclass
class Survey:
    """The table whose columns are being judged, and where the verdicts go."""

    table: Table
    options: ReadOptions
    layout: Layout
    doubts: Doubts

    def __post_init__(self) -> None:
        self._columns = [ColumnValues(self.table, at) for at in range(len(self.table.headers))]

    def column(self, name: str) -> ColumnValues:
        return self._columns[self.table.positions[name]]

    def unread(self) -> list[ColumnValues]:
        """The columns that have values, and about which nothing has been decided yet."""
        layout = self.layout
        settled = {*self.table.positions.values(), *layout.resources, *layout.units, *layout.personal.values()}
        settled |= layout.repeating | layout.ignored | layout.remarks.keys()
        return [column for column in self._columns if column.at not in settled and column.values]

    def wants(self, name: str) -> bool:
        return not self.table.has(name) and name not in self.options.columns

    def read(self, column: ColumnValues, name: str) -> None:
        self.table.positions[name] = column.at
        if column.holds_dates and not self.table.date_order:
            self.table.date_order = column.order

    def remark(self, column: ColumnValues, looks_like: str) -> None:
        self.layout.remarks[column.at] = looks_like

    def doubt(
        self,
        column: ColumnValues,
        looks_like: str,
        name: str | None,
        rows: list[int],
        effect: Effect = Effect.STAY,
        *,
        remedy: str = "",
        whole_patient: bool = False,
        may_be_void: bool = False,
    ) -> None:
        """`name` is the column of ours that it may be. `--column NAME=` has answered that already."""
        self.remark(column, f"looks like {looks_like}")
        if name and name in self.options.columns and not self.options.headers(name):
            return
        if name and not remedy and not self.table.has(name):
            remedy = f"To read it, pass {column.option(name)}."
        self.doubts.add(
            f"{column} is not read, and looks like {looks_like}.",
            f"{remedy} If it does not matter, pass {column.option('ignore')}.".lstrip(),
            rows,
            effect,
            whole_patient=whole_patient,
            may_be_void=may_be_void,
        )
