"""What a sheet shows that the quick reader does not give: merged cells, and in ods, errors and leading zeros."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from xml.etree import ElementTree

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_SHOWN_OTHERWISE = re.compile(r"0[\d -]*\d|#[A-Z/0]+[!?A]")
_MOST_REPEATS = 10_000


@dataclass
class Markup:
    """Rows and columns count from 0."""

    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The first and last row, and the column, of each cell that is merged down over several rows."""
    shown: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row and column, text that counts instead of the stored value."""


def markup_of(archive: zipfile.ZipFile, sheet: str) -> Markup:
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return _xlsx_markup(archive, sheet)
    return _ods_markup(archive, sheet) if "content.xml" in names else Markup()


def _xlsx_markup(archive: zipfile.ZipFile, sheet: str) -> Markup:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(v for s in sheets if s.get("name") == sheet for k, v in s.items() if k.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(found.get("Target", "") for found in links if found.get("Id") == link)
    merged = set()
    for text in _chunks(archive, target[1:] if target.startswith("/") else f"xl/{target}"):
        for letters, first, last in re.findall(rb"mergeCell\s+ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]+(\d{1,7})\D", text):
            merged.add((int(first) - 1, int(last) - 1, reduce(lambda at, c: at * 26 + c - 64, letters, 0) - 1))
    return Markup(sorted(merged))


def _ods_markup(archive: zipfile.ZipFile, sheet: str) -> Markup:
    markup = Markup()
    if not any(
        re.search(rb'rows-spanned="(?!1")|p>(0\d+[ -]?\d*<|#)', text) for text in _chunks(archive, "content.xml")
    ):
        return markup
    number, inside = 0, False
    with archive.open("content.xml") as part:
        for event, element in ElementTree.iterparse(part, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                inside = element.get(f"{_TABLE}name") == sheet
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                if inside:
                    rows = range(number, number := number + int(element.get(f"{_TABLE}number-rows-repeated", 1)))
                    _add_ods_row(markup, element, rows)
                element.clear()
    return markup


def _add_ods_row(markup: Markup, row: ElementTree.Element, rows: range) -> None:
    column = 0
    for cell in row:
        columns = range(column, column := column + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
        if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            markup.merged.append((rows.start, rows.start + span - 1, columns.start))
        text = "".join(cell.itertext()).strip()
        is_when = any(name.endswith(("date-value", "time-value")) for name in cell.attrib)
        if _SHOWN_OTHERWISE.fullmatch(text) and not is_when and len(rows) * len(columns) <= _MOST_REPEATS:
            markup.shown |= {(at, place): text for at in rows for place in columns}


def _chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """They overlap, so that no tag is only ever seen cut in two."""
    with archive.open(name) as part:
        tail = b""
        while chunk := part.read(1 << 22):
            yield tail + chunk
            tail = chunk[-100:]
