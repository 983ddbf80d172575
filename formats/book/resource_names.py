"""The resources that each row names, in one spelling: the hospital file's, or else the book's most frequent."""

from collections import Counter
from collections.abc import Iterable, Sequence
from operator import itemgetter

from sooner.formats.rows.resources import described, split_resources
from sooner.formats.tables.table import Row, Table
from sooner.formats.values.cells import NO_VALUE, CellError, folded, parse_identifier, tidy
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, nearest, quoted

_NOBODY = NO_VALUE | {"tba", "tbc", "tbd", "unassigned", "unknown", "any", "nvt", "n.v.t.", "?"}


def names_nobody(text: str) -> bool:
    """For a cell beside other resource columns. In the only one, `NA` is a name like any other."""
    return tidy(text).lower() in _NOBODY


class ResourceNames:
    def __init__(self, table: Table, columns: Sequence[int], rows: Iterable[list[str]], hospital: Hospital) -> None:
        """`rows` are those that hold or offer a slot. Others can be looked up, but do not decide a spelling."""
        self.columns = columns
        self._table = table
        self._hospital = hospital
        self._described = set(described(hospital))
        self._key = itemgetter(*columns)
        counts = Counter(map(self._key, rows))
        cells = {key: self._texts(key) for key in {*counts, *map(self._key, table.rows)}}
        self._parts = split_resources({text for texts in cells.values() for text in texts}, hospital)
        spellings: Counter[str] = Counter()
        for key, count in counts.items():
            for text in cells[key]:
                spellings.update(dict.fromkeys(self._parts[text], count))
        self._spelled = {folded(name): name for name in hospital.resources}
        self.used = {self._spelled.setdefault(folded(name), name) for name, _ in spellings.most_common()}
        self._names = {key: self._named(texts) for key, texts in cells.items()}
        self._note_unknown(sorted(self.used - hospital.resources.keys()))

    def of(self, row: Row) -> tuple[str, ...] | None:
        """None if the row has a fault there."""
        if names := self._names[self._key(row.cells)]:
            return names
        faults = len(self._table.faults)
        row.identifier("resource")
        if len(self._table.faults) == faults:
            row.blank("resource")
        return None

    def in_row(self, cells: list[str]) -> tuple[str, ...]:
        return self._names[self._key(cells)]

    def in_cell(self, cell: str) -> list[str]:
        parts = self._parts.get(tidy(cell), ())
        return [self._spelled.setdefault(folded(part), part) for part in parts]

    def first_in(self, rows: Iterable[list[str]]) -> set[str]:
        return {name for key in set(map(self._key, rows)) for name in self._names[key][:1]}

    def _texts(self, key: str | tuple[str, ...]) -> list[str]:
        texts = [tidy(key)] if isinstance(key, str) else [tidy(text) for text in key if not names_nobody(text)]
        try:
            return [parse_identifier(text) for text in texts if text]
        except CellError:
            return []

    def _named(self, texts: list[str]) -> tuple[str, ...]:
        """Only the first may change to another of its kind, so one that the hospital file knows goes first."""
        names = dict.fromkeys(name for text in texts for name in self.in_cell(text))
        return tuple(sorted(names, key=lambda name: name not in self._described))

    def _note_unknown(self, unknown: list[str]) -> None:
        resources = self._hospital.resources
        if unknown and any(resource.slots is None for resource in resources.values()):
            guesses = [nearest(name, resources) for name in unknown[:8]]
            shown = [
                quoted(name) + (f" (is it {quoted(guess)}?)" if guess else "")
                for name, guess in zip(unknown, guesses, strict=False)
            ]
            self._table.notes.append(
                f"{self._table.path}: not in the hospital file, and so with no slots but those in the book: "
                f"{listed(shown + unknown[8:])}."
            )
