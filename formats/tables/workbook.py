"""Spreadsheet workbooks, as rows of the text that a person sees in them.

The stored value is not always that. An error would read as a blank, 007 as 7, and a cell that is merged over two rows
would count for one. Each format gets the quickest reader that sees these.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from sooner.formats import limits
from sooner.formats.tables.headers import HEADER_SEARCH_ROWS, Vocabulary
from sooner.formats.tables.sheet_markup import Markup, markup_of
from sooner.formats.values.cells import DateText, NumberText, folded
from sooner.formats.values.dates import iso_text
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, quoted

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_LAST_SERIAL = 2_957_000  # Near the end of the year 9999, in either date system.
_PADDED_FORMAT = re.compile(r"0[0\\ -]*0")
_ESCAPED_LETTER = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff]|FFF[EF])_")

_Sheets = dict[str, Callable[[], Iterator[list[str]]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_OFFICE))


def workbook_rows(
    data: bytes, path: Path, vocabulary: Vocabulary, sheet: str | None, notes: list[str]
) -> Iterator[list[str]]:
    """Every row of the sheet that holds the table, empty ones too."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that do not concern us.
            sheets, markup = _open(data, path)
            name = _named_sheet(sheets, sheet, path) if sheet else _likeliest_sheet(sheets, vocabulary, path)
            if len(sheets) > 1 and not sheet:
                notes.append(f"{path}: read the sheet {quoted(name)}. Pass --sheet for another.")
            rows = list(islice(sheets[name](), limits.ROWS + HEADER_SEARCH_ROWS + 1))
            _apply(markup(name), rows, vocabulary)
    except (InputError, MemoryError):
        raise
    except Exception:  # The libraries raise whatever their zip and XML parsers do.
        cause = "this is not a workbook that can be opened: it is damaged, has a password, or is another kind of file."
        raise InputError(Fault(str(path), cause, "Save it again as xlsx or CSV, with no password.")) from None
    return iter(rows)


def _open(data: bytes, path: Path) -> tuple[_Sheets, Callable[[str], Markup]]:
    if not data.startswith(_ZIP):
        return _open_with_xlrd(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
        cause = f"unpacked, it is larger than the limit of {limits.UNPACKED_WORKBOOK_BYTES // limits.MEGABYTE:,} MB."
        raise InputError(Fault(str(path), cause, "Export a shorter period, or export it as CSV."))
    careful = "xl/workbook.xml" in archive.namelist() and _needs_care(archive)
    return (_open_with_openpyxl if careful else _open_with_calamine)(data), partial(markup_of, archive)


def _apply(markup: Markup, rows: list[list[str]], vocabulary: Vocabulary) -> None:
    def put(row: list[str], column: int, text: str) -> None:
        if column < limits.COLUMNS:
            row += [""] * (column + 1 - len(row))
            row[column] = text

    for (number, column), text in markup.shown.items():
        if number < len(rows):
            put(rows[number], column, text)
    if not markup.merged:
        return
    head = list(islice((number for number, row in enumerate(rows) if any(row)), HEADER_SEARCH_ROWS))
    header = head[vocabulary.find_header([rows[number] for number in head])[0]] if head else 0
    # A header or a title that is two rows high is still one, and a row with nothing of its own is still empty.
    own = [any(row) for row in rows]
    for first, last, column in markup.merged:
        if header < first < len(rows) and column < len(rows[first]):
            for number in range(first + 1, min(last + 1, len(rows))):
                if own[number]:
                    put(rows[number], column, rows[first][column])


def _needs_care(archive: zipfile.ZipFile) -> bool:
    """Whether to take the slow reader.

    Calamine is ten times as fast as openpyxl. But it reads an error, or a formula that was never worked out, as a
    blank; it shows 7 where the format says 007; and it fills the whole rectangle up to the furthest cell.
    """
    for name in archive.namelist():
        if name == "xl/styles.xml":
            formats = re.findall(r'formatCode="([^"]*)"', archive.read(name).decode(errors="replace"))
            if any(_PADDED_FORMAT.fullmatch(code) for code in formats):
                return True
        elif name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as part:
                size, tail, last_row, wide = 0, b"", 0, False
                while chunk := part.read(1 << 22):
                    size, text, tail = size + len(chunk), tail + chunk, chunk[-40:]
                    if b't="e"' in text or b"f>" in text or re.search(rb' r="[A-Z]{3}', text):
                        return True
                    wide = wide or re.search(rb' r="[A-Z]{2}', text) is not None
                    last_row = max([last_row, *map(int, re.findall(rb' r="[A-Z]*(\d+)"', text[-20_000:]))])
                if last_row * (702 if wide else 26) > max(size, 5_000_000):
                    return True
    return False


def _open_with_calamine(data: bytes) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(name: str) -> Iterator[list[str]]:
        for row in workbook.get_sheet_by_name(name).to_python(skip_empty_area=False):
            yield [value if type(value) is str else cell_text(value) for value in row]

    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    shown = [sheet for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    return {sheet.name: partial(rows, sheet.name) for sheet in shown or sheets}


def _open_with_openpyxl(data: bytes) -> _Sheets:
    from openpyxl import load_workbook

    values, formulas = (load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False))

    def text(cell: Any) -> str:
        if isinstance(cell.value, str):
            return _ESCAPED_LETTER.sub(lambda code: chr(int(code[1], 16)), cell.value)
        return _as_formatted(cell.value, cell.number_format) if type(cell.value) is int else cell_text(cell.value)

    def rows(name: str) -> Iterator[list[str]]:
        sheet: Any = values[name]
        written: Any = formulas[name]
        sheet.reset_dimensions()  # Some programs state a size that leaves rows out.
        written.reset_dimensions()
        as_written = enumerate(written.iter_rows(values_only=True))
        for index, row in enumerate(sheet.iter_rows()):
            texts = [text(cell) for cell in row]
            if blanks := [
                at for at, c in enumerate(row) if c.value is None and c.data_type == "n" and hasattr(c, "row")
            ]:
                # A formula with no stored result shows as itself, so that it is reported rather than taken for blank.
                source = next(cells for at, cells in as_written if at == index)
                for at in blanks:
                    texts[at] = source[at] if isinstance(source[at], str) else ""
            while texts and not texts[-1]:
                texts.pop()
            yield texts

    shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    return {sheet.title: partial(rows, sheet.title) for sheet in shown or values.worksheets}


def _open_with_xlrd(data: bytes) -> tuple[_Sheets, Callable[[str], Markup]]:
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= _LAST_SERIAL:
            return cell_text(date.max)
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 0:
            is_time = cell.value < 1 or "[h" in layout(cell).lower()
            return cell_text(timedelta(cell.value) if is_time else xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return _as_formatted(int(cell.value), layout(cell))
        return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def layout(cell: Any) -> str:
        found = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return (found and found.format_str) or ""

    def rows(name: str) -> Iterator[list[str]]:
        return ([*map(text, row)] for row in book.sheet_by_name(name).get_rows())

    def markup(name: str) -> Markup:
        return Markup([(first, stop - 1, column) for first, stop, column, _ in book.sheet_by_name(name).merged_cells])

    shown = [sheet for sheet in book.sheets() if not sheet.visibility]
    return {sheet.name: partial(rows, sheet.name) for sheet in shown or book.sheets()}, markup


def _as_formatted(number: int, layout: str) -> str:
    if not _PADDED_FORMAT.fullmatch(layout):
        return cell_text(number)
    layout = layout.replace("\\", "")
    digits = str(number).zfill(layout.count("0"))
    return layout.replace("0", "{}").format(*digits) if len(digits) == layout.count("0") else digits


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float):
        # Excel keeps 15 digits and makes the rest zeros, so such a number is shown as what it may be: rounded.
        if 1e15 <= abs(value) < 2**53 and value % 10:
            return NumberText(int(value))
        return NumberText(f"{value:.15g}" if abs(value) < 1e15 else f"{value:.14E}")
    if isinstance(value, datetime):
        when = (value + timedelta(milliseconds=500)).replace(microsecond=0) if value.microsecond else value
        return DateText(iso_text(when if when.time() != time() else when.date()))
    if isinstance(value, date):
        return DateText(value.isoformat())
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    return str(value)


def _named_sheet(sheets: _Sheets, wanted: str, path: Path) -> str:
    for name in sheets:
        if folded(name) == folded(wanted):
            return name
    remedy = f"Pass --sheet with {listed([quoted(name) for name in sheets], 'or')}."
    raise InputError(Fault(str(path), f"no sheet is called {quoted(wanted)}.", remedy))


def _likeliest_sheet(sheets: _Sheets, vocabulary: Vocabulary, path: Path) -> str:
    if len(sheets) == 1:
        return next(iter(sheets))
    heads = {name: list(islice(filter(any, rows()), HEADER_SEARCH_ROWS)) for name, rows in sheets.items()}
    scores = {name: vocabulary.find_header(head)[1] for name, head in heads.items() if head}
    if not scores:
        return next(iter(sheets))
    # Three known headers make a table of ours, however many another sheet has.
    best = [name for name, score in scores.items() if score >= min(3, max(scores.values()))]
    if len(best) > 1:
        cause = f"the sheets {listed([quoted(name) for name in best])} could each be the table."
        raise InputError(Fault(str(path), cause, f"Pass --sheet {quoted(best[0])}, or put all rows on one sheet."))
    return best[0]
