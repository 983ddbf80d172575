"""One sheet as an xlsx file.

This writes the XML itself because openpyxl takes five minutes for a million rows, and meanwhile keeps them, which
are patient data, in the system's scratch folder.
"""

import math
import re
import zipfile
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import chain, islice, product
from pathlib import Path
from string import ascii_uppercase
from xml.sax.saxutils import escape

from sooner.formats.values.cells import CellError, DateText, NumberText
from sooner.formats.values.dates import EXCEL_DAY_ZERO
from sooner.schedule.wording import quoted

_ROWS = 1_048_576
_CELL_CHARACTERS = 32_767
_FIRST_TRUE_DATE = datetime(1900, 3, 1)  # Before it, Excel counts a 29 February that never was.
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_PARTS = {
    "[Content_Types].xml": (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
        f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/>'
        f'<Override PartName="/xl/styles.xml" ContentType="{_TYPE}.styles+xml"/></Types>'
    ),
    "_rels/.rels": (
        f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
        f'<Relationship Id="rId1" Type="{_LINKS}/officeDocument" Target="xl/workbook.xml"/></Relationships>'
    ),
    "xl/workbook.xml": (
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
        '<sheets><sheet name="Sheet1" sheetId="1" r:id="rId1"/></sheets></workbook>'
    ),
    "xl/_rels/workbook.xml.rels": (
        f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
        f'<Relationship Id="rId1" Type="{_LINKS}/worksheet" Target="worksheets/sheet1.xml"/>'
        f'<Relationship Id="rId2" Type="{_LINKS}/styles" Target="styles.xml"/></Relationships>'
    ),
    # Cell styles: 0 general, 1 a date, 2 a date and time, 3 text, which stays text when someone edits the cell.
    "xl/styles.xml": (
        f'<styleSheet xmlns="{_MAIN}"><numFmts count="2"><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd"/>'
        '<numFmt numFmtId="165" formatCode="yyyy\\-mm\\-dd\\ hh:mm"/></numFmts>'
        '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
        '<fills count="2"><fill><patternFill patternType="none"/></fill>'
        '<fill><patternFill patternType="gray125"/></fill></fills>'
        '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
        '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
        '<cellXfs count="4">'
        + "".join(
            f'<xf numFmtId="{number}" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>'
            for number in (0, 164, 165, 49)
        )
        + '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
    ),
}


def write_xlsx(path: Path, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """NumberText and DateText become numbers and dates. All else is text, and so is never run as a formula."""
    names = ("".join(name) for length in (1, 2, 3) for name in product(ascii_uppercase, repeat=length))
    letters = list(islice(names, len(headers)))
    cell = lru_cache(maxsize=1 << 17, typed=True)(_cell)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, content in _PARTS.items():
            archive.writestr(name, _XML + content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            sheet.write(_sheet_head(headers).encode())
            for number, row in enumerate(chain([headers], rows), 1):
                if number > _ROWS:
                    raise CellError(f"a sheet holds only {_ROWS:,} rows.", "Write CSV instead.")
                cells = [f'<c r="{at}{number}"{cell(text)}</c>' for at, text in zip(letters, row, strict=True) if text]
                sheet.write(f'<row r="{number}">{"".join(cells)}</row>'.encode(errors="replace"))
            sheet.write(b"</sheetData></worksheet>")


def _sheet_head(headers: Sequence[str]) -> str:
    # A date in a narrow column shows as ####.
    widths = "".join(
        f'<col min="{at}" max="{at}" width="{min(40, max(18, len(header) + 2))}" customWidth="1"/>'
        for at, header in enumerate(headers, 1)
    )
    return (
        f'{_XML}<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
        f"<cols>{widths}</cols><sheetData>"
    )


def _cell(text: str) -> str:
    """What follows a cell's address."""
    if isinstance(text, NumberText) and math.isfinite(float(text)):
        return f"><v>{text}</v>"
    # Midnight stays text, as a number would not tell it from a date with no time. Nor can a number hold an offset.
    if isinstance(text, DateText) and not text.endswith(("T00:00", "T00:00:00")):
        when = datetime.fromisoformat(text)
        if when.tzinfo is None and when >= _FIRST_TRUE_DATE:
            return f' s="{2 if "T" in text else 1}"><v>{(when - EXCEL_DAY_ZERO).total_seconds() / 86_400:.15g}</v>'
    if len(text) > _CELL_CHARACTERS:
        cause = f"{quoted(text)} is longer than the {_CELL_CHARACTERS:,} characters that a cell holds."
        raise CellError(cause, "Write CSV instead.")
    safe = escape(_NOT_XML.sub(lambda letter: f"_x{ord(letter[0]):04X}_", text))
    # Excel shows long text in the text style as ####.
    return f' s="{3 if len(text) < 256 else 0}" t="inlineStr"><is><t xml:space="preserve">{safe}</t></is>'
