"""Which of a table's headers stands for which of our columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sooner.formats import limits
from sooner.schedule.errors import Fault
from sooner.schedule.wording import listed, nearest, quoted

HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Headers match whatever their case, spacing and punctuation.

    The name itself beats an alias, and an alias beats a fallback. Two headers of one rank are a question.
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = False
    dates: bool = False
    """It holds dates, which help to settle the file's day and month order."""
    fallbacks: tuple[str, ...] = ()


@dataclass
class Matches:
    positions: dict[str, int] = field(default_factory=dict)
    passed_over: dict[str, list[int]] = field(default_factory=dict)
    """Headers that are an alias of a column, where another has the column's very name."""
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def header_key(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", header[:200].casefold().replace("#", "no")))


class Vocabulary:
    """The headers that one kind of table may have, with the user's own choices (`--column`) on top."""

    def __init__(self, columns: Sequence[Column], chosen: Mapping[str, str]) -> None:
        self._columns = columns
        self._chosen = chosen
        self._known = {
            header_key(header): column.name
            for column in columns
            for header in (*column.fallbacks, *column.aliases, column.name)
        } | {header_key(header): name for name, header in chosen.items() if header}

    def find_header(self, rows: Sequence[Sequence[str]]) -> tuple[int, int]:
        """The index of the header among a table's first rows, and how many of our columns it names."""
        rows = [row[: limits.COLUMNS] for row in rows[:HEADER_SEARCH_ROWS]]
        scores = [len({self._known.get(header_key(cell)) for cell in row} - {None}) for row in rows]
        widths = [sum(1 for cell in row if cell.strip()) for row in rows]
        if not rows:
            return 0, 0
        # One known word also turns up in a title, such as "Clinic: north", but a title is narrower than the table.
        wide = [index for index, width in enumerate(widths) if width * 2 > max(widths)]
        candidates = range(len(rows)) if max(scores) > 1 else wide or [0]
        best = max(candidates, key=lambda index: scores[index])
        return best, scores[best]

    def match(self, headers: Sequence[str], place: str) -> Matches:
        found = Matches()
        keys = [header_key(header) for header in headers]
        self._match_chosen(headers, keys, place, found)
        taken = set(found.positions.values())
        for column in self._columns:
            if column.name in self._chosen:
                continue
            named, aliases, fallbacks = (
                [at for at, key in enumerate(keys) if key in wanted and at not in taken]
                for wanted in ({*map(header_key, rank)} for rank in ((column.name,), column.aliases, column.fallbacks))
            )
            candidates = named or aliases or fallbacks
            if len(candidates) == 1:
                found.positions[column.name] = candidates[0]
                if others := [at for at in aliases if at not in candidates]:
                    found.passed_over[column.name] = others
            elif candidates:
                found.faults.append(which_one(place, column, [headers[at] for at in candidates]))
            elif column.required:
                found.faults.append(no_column(place, column.name, headers))
        self._note_slips(headers, place, found)
        return found

    def _match_chosen(self, headers: Sequence[str], keys: list[str], place: str, found: Matches) -> None:
        columns = {column.name: column for column in self._columns}
        for name, header in self._chosen.items():
            option = f"--column {name}={header}"
            positions = [at for at, text in enumerate(headers) if text == header]
            positions = positions or [at for at, key in enumerate(keys) if key and key == header_key(header)]
            if name not in columns:
                meant = nearest(name, columns)
                remedy = f"Did you mean {meant}?" if meant else f"The columns are {listed([*columns], most=30)}."
                if header_key(header) in columns:
                    remedy = f"Our name comes first: --column {header_key(header)}={name}."
                found.faults.append(Fault(option, f"{quoted(name)} is not a column that sooner reads.", remedy))
            elif not header:
                if columns[name].required:
                    found.faults.append(Fault(option, f"{name} cannot be left out.", "Name the header that has it."))
            elif len(positions) == 1:
                found.positions[name] = positions[0]
            elif positions:
                found.faults.append(which_one(place, columns[name], [headers[at] for at in positions]))
            else:
                meant = nearest(header, headers)
                remedy = f"Did you mean {quoted(meant)}?" if meant else f"The headers are {_all(headers)}."
                found.faults.append(Fault(place, f"no header is called {quoted(header)} ({option}).", remedy))

    def _note_slips(self, headers: Sequence[str], place: str, found: Matches) -> None:
        """A mistyped `pinned` would pass through unseen, and its rows would be moved."""
        absent = [c.name for c in self._columns if c.name not in found.positions and c.name not in self._chosen]
        for at, header in enumerate(headers):
            if at in found.positions.values() or header_key(header) in self._known:
                continue
            if meant := nearest(header, absent, cutoff=0.82):
                option = column_option(meant, header)
                found.notes.append(f"{place}: {quoted(header)} is not read. If it means {meant}, pass {option}.")


def column_option(name: str, header: str) -> str:
    return f"--column {name}={header if re.fullmatch(r'[A-Za-z0-9_.-]+', header) else quoted(header)}"


def which_one(place: str, column: Column, headers: Sequence[str]) -> Fault:
    if len(set(headers)) == 1:
        return Fault(place, f"{len(headers)} columns are called {quoted(headers[0])}.", "Rename all but one of them.")
    options = listed([column_option(column.name, header) for header in headers], "or")
    cause = f"{listed([quoted(header) for header in headers])} could each be the {column.name} column."
    return Fault(place, cause, f"Pass {options}.")


def no_column(place: str, name: str, headers: Sequence[str]) -> Fault:
    option = column_option(name, nearest(name, headers, cutoff=0.7) or "HEADER")
    return Fault(place, f"there is no {name} column among {_all(headers)}.", f"Add one, or name it with {option}.")


def _all(headers: Sequence[str]) -> str:
    return listed([quoted(header, 30) for header in headers if header], most=15)
