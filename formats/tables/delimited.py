"""CSV and its kin, as rows of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sooner.formats import limits
from sooner.formats.tables.headers import HEADER_SEARCH_ROWS, Vocabulary
from sooner.schedule.errors import Fault, InputError

_USUAL_SEPARATORS = ",;\t|"
_RARE_SEPARATORS = "^~:!#*$@¦§\x1f\x01\uff0c "
_SEPARATOR_LINE = re.compile(r'"?sep=(\\t|[^\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20].)", re.DOTALL)
_SIGNED_NUMBER = re.compile(r"[+-][\d.,]+(?:[eE][+-]?\d+)?")
_FORCED_TEXT = re.compile(r'="([^"]*)"')


def defuse(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Reading takes it off again."""
    return "'" + text if _is_formula(text) else text


def _is_formula(text: str) -> bool:
    return _FORMULA.match(text) is not None and not _SIGNED_NUMBER.fullmatch(text)


def _restore(text: str) -> str:
    if text.startswith("'") and _is_formula(text[1:]):
        return text[1:]
    forced = _FORCED_TEXT.fullmatch(text)  # ="007" is how some systems keep Excel from dropping the zeros.
    return forced[1] if forced else text


def delimited_rows(text: str, path: Path, vocabulary: Vocabulary, notes: list[str]) -> Iterator[list[str]]:
    """Every row, empty ones too, so that counting them gives the row number that a spreadsheet shows."""
    if max(text.count("\n"), text.count("\r")) > limits.ROWS + HEADER_SEARCH_ROWS:
        raise limits.too_many_rows(path)
    text = text.rstrip("\x1a\0")
    if declared := _SEPARATOR_LINE.match(text):
        text = text[declared.end() :]
    sample = text[:200_000]
    separator = declared[1].replace("\\t", "\t") if declared else _find_separator(sample, vocabulary)
    if separator == '"':
        raise InputError(Fault(f"{path}, row 1", "a quotation mark cannot be the separator.", "Remove this line."))
    head = _sample_rows(sample, separator)
    header = head[vocabulary.find_header(head)[0]] if head else []
    padded = separator == " " or any(cell.startswith(" ") for cell in header)
    rows = _parse(text, path, separator, padded, len(header), notes)
    if "'" in text or '="' in text:
        rows = ([_restore(cell) if cell.startswith(("'", "=")) else cell for cell in row] for row in rows)
    return rows


def _parse(text: str, path: Path, separator: str, padded: bool, width: int, notes: list[str]) -> Iterator[list[str]]:
    lines = _Lines(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=padded, strict=True)
    number = 0
    while True:
        number += 1
        lines.taken.clear()
        try:
            row = next(reader)
            # A space before an opening quotation mark hides it, and the cell is then split at its own commas.
            if len(row) > width and not padded and f'{separator} "' in lines.taken[0]:
                row = _parse_padded(lines.taken, separator) or row
        except StopIteration:
            return
        except csv.Error as error:
            row = _parse_padded(lines.taken, separator) or _parse_unquoted(lines.taken, separator, width)
            if not row:
                raise InputError(_broken_row(f"{path}, row {number}", error)) from None
        if len(lines.taken) > 1 and width > 2 and any(_holds_rows(cell, separator, width) for cell in row):
            notes.append(
                f"{path}, row {number}: a quoted cell runs over {len(lines.taken)} lines that look like rows. "
                "If they are rows, remove the stray quotation marks."
            )
        yield row


class _Lines:
    """The lines of a text, remembering those of the row in hand so that it can be read again another way."""

    def __init__(self, text: str) -> None:
        # As bytes, since StringIO takes four bytes a letter.
        self._lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
        self.taken: list[str] = []

    def __iter__(self) -> Iterator[str]:
        for line in self._lines:
            self.taken.append(line)
            yield line


def _parse_padded(lines: list[str], separator: str) -> list[str]:
    """A row that has spaces around its quoted cells, or nothing if that is not its trouble."""
    tight = re.sub(rf'" +(?={re.escape(separator)}|\r|\n|$)', '"', "".join(lines))
    try:
        return next(csv.reader([tight], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return []


def _parse_unquoted(lines: list[str], separator: str, width: int) -> list[str]:
    """A line from a program that never quotes, in which a cell happens to start with a quoted word."""
    cells = lines[0].rstrip("\r\n").split(separator)
    fits = len(lines) == 1 and len(cells) == width and all(cell.count('"') % 2 == 0 for cell in cells)
    return cells if fits and max(map(len, cells)) <= limits.CELL_CHARACTERS else []


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return "\n" in cell and cell.count(separator) >= width - 1 and any(letter.isdigit() for letter in cell)


def _broken_row(place: str, error: csv.Error) -> Fault:
    remedy = 'Put the whole cell between quotation marks, and write one inside it twice ("").'
    if "field limit" in str(error):
        cause = f"a cell is longer than the limit of {limits.CELL_CHARACTERS:,} characters, or its quote never closes."
        return Fault(place, cause, "Shorten the cell, or close the quotation mark.")
    if "end of data" in str(error):
        return Fault(place, "a quotation mark opens a cell and is never closed.", remedy)
    return Fault(place, "a cell starts with a quotation mark, but does not end with one.", remedy)


def _sample_rows(sample: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator)
        rows.extend(islice((row for row in reader if any(row)), HEADER_SEARCH_ROWS))
    except csv.Error:
        pass  # The full reading reports it, with its row.
    return rows


def _find_separator(sample: str, vocabulary: Vocabulary) -> str:
    """The separator that brings out most of our headers; failing that, the one that splits rows most evenly."""

    def merit(separator: str) -> tuple[int, bool, int]:
        rows = _sample_rows(sample, separator)
        index, known = vocabulary.find_header(rows)
        width = len(rows[index]) if rows else 0
        even = Counter(map(len, rows[index:]))[width] if width > 1 else 0
        if separator in _RARE_SEPARATORS and (known < 2 or even * 2 <= len(rows) - index):
            return -1, False, 0
        return known, separator in _USUAL_SEPARATORS, even

    return max((s for s in _USUAL_SEPARATORS + _RARE_SEPARATORS if s == "," or s in sample), key=merit)
