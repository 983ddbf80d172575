"""Which of a table's headers stands for which of our columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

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
    pattern: str = ""
    """A last resort: an expression that matches the whole of a header's key."""
    several: bool = False
    """More than one header may hold it. The first is taken, and the reader finds the rest among those passed over."""


@dataclass
class Matches:
    positions: dict[str, int] = field(default_factory=dict)
    passed_over: dict[str, list[int]] = field(default_factory=dict)
    """Headers that are an alias of a column, where another has the column's very name."""
    faults: list[Fault] = field(default_factory=list)
    slips: dict[int, str] = field(default_factory=dict)
    """For a header that is nearly ours, the warning."""


def header_key(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", header[:200].casefold().replace("#", "no")))


def header_words(header: str) -> str:
    """`TargetDt` as `target dt`: in lower case and without accents, with one space between the words."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", header[:200]) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain.replace("#", " no "))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


class Vocabulary:
    """The headers that one kind of table may have, with the user's own choices (`--column`) on top."""

    def __init__(self, columns: Sequence[Column], chosen: Mapping[str, Sequence[str]]) -> None:
        self._columns = columns
        self._chosen = chosen
        self._known = {
            header_key(header): column.name
            for column in columns
            for header in (*column.fallbacks, *column.aliases, column.name)
        } | {header_key(header): name for name, headers in chosen.items() for header in headers}
        self._patterns = [(re.compile(column.pattern), column.name) for column in columns if column.pattern]

    def _column_called(self, header: str) -> str | None:
        key = header_key(header)
        return self._known.get(key) or next((name for pattern, name in self._patterns if pattern.fullmatch(key)), None)

    def find_header(self, rows: Sequence[Sequence[str]]) -> tuple[int, int]:
        """The index of the header among a table's first rows, and how many of our columns it names."""
        rows = [row[: limits.COLUMNS] for row in rows[:HEADER_SEARCH_ROWS]]
        scores = [len({*map(self._column_called, row)} - {None}) for row in rows]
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
        self._match_chosen(headers, place, found)
        taken = {*found.positions.values(), *chain(*found.passed_over.values())}
        for column in self._columns:
            if column.name in self._chosen:
                continue
            named, aliases, fallbacks = (
                [at for at, key in enumerate(keys) if key in wanted and at not in taken]
                for wanted in ({*map(header_key, rank)} for rank in ((column.name,), column.aliases, column.fallbacks))
            )
            candidates = named or aliases or fallbacks
            if not candidates and column.pattern:
                candidates = [
                    at for at, key in enumerate(keys) if re.fullmatch(column.pattern, key) and at not in taken
                ]
            if len(candidates) == 1 or (candidates and column.several):
                found.positions[column.name] = candidates[0]
                if others := [at for at in dict.fromkeys([*candidates, *aliases]) if at != candidates[0]]:
                    found.passed_over[column.name] = others
            elif candidates:
                found.faults.append(which_one(place, column, [headers[at] for at in candidates]))
            elif column.required:
                found.faults.append(no_column(place, column.name, headers))
        self._note_slips(headers, place, found)
        return found

    def _match_chosen(self, headers: Sequence[str], place: str, found: Matches) -> None:
        columns = {column.name: column for column in self._columns}
        for name, chosen in self._chosen.items():
            option = f"--column {name}={''.join(chosen[:1])}"
            if name not in columns:
                meant = nearest(name, columns)
                remedy = f"Did you mean {meant}?" if meant else f"The columns are {listed([*columns], most=40)}."
                if chosen and header_key(chosen[0]) in columns:
                    remedy = f"Our name comes first: --column {header_key(chosen[0])}={name}."
                found.faults.append(Fault(option, f"{quoted(name)} is not a column that sooner reads.", remedy))
            elif not chosen and columns[name].required:
                found.faults.append(Fault(option, f"{name} cannot be left out.", "Name the header that has it."))
            elif len(chosen) > 1 and not columns[name].several:
                found.faults.append(Fault("--column", f"{quoted(name)} is given two headers.", "Keep one of them."))
            else:
                for header in chosen:
                    _match_header(columns[name], header, headers, place, found)

    def _note_slips(self, headers: Sequence[str], place: str, found: Matches) -> None:
        """A mistyped `pinned` would pass through unseen, and its rows would be moved."""
        absent = [c.name for c in self._columns if c.name not in found.positions and c.name not in self._chosen]
        for at, header in enumerate(headers):
            if at in found.positions.values() or self._column_called(header):
                continue
            if meant := nearest(header, absent, cutoff=0.82):
                option = column_option(meant, header)
                found.slips[at] = f"{place}: {quoted(header)} is not read. If it means {meant}, pass {option}."


def _match_header(column: Column, header: str, headers: Sequence[str], place: str, found: Matches) -> None:
    positions = [at for at, text in enumerate(headers) if text == header]
    positions = positions or [at for at, text in enumerate(headers) if header_key(text) == (header_key(header) or None)]
    if not positions and header.isascii() and header.isdigit() and 0 < int(header[:9]) <= len(headers):
        positions = [int(header) - 1]  # For a column that has no header.
    if not positions:
        meant = nearest(header, headers)
        remedy = f"Did you mean {quoted(meant)}?" if meant else f"The headers are {_all(headers)}."
        cause = f"no header is called {quoted(header)} (--column {column.name}={header})."
        found.faults.append(Fault(place, cause, remedy))
    elif len(positions) > 1 and not column.several:
        found.faults.append(which_one(place, column, [headers[at] for at in positions]))
    else:
        for at in positions:
            if found.positions.setdefault(column.name, at) != at:
                found.passed_over.setdefault(column.name, []).append(at)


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
