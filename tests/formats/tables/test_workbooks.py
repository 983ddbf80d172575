"""A workbook is read as a person sees it, whichever program's format it has."""

import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
import xlwt

HEADER = ["patient", "resource", "start", "minutes", "pinned"]
START = datetime(2027, 3, 24, 9, 20)


def xlsx(error):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in ["Bookings"], HEADER, [7, "CT", START, 20, "#N/A" if error else "yes"], [8, None, START, 20]:
        sheet.append(row)
    sheet["A3"].number_format = "000"
    for cells in "A1:E1", "B3:B4", "E3:E4":
        sheet.merge_cells(cells)
    book.save(data := io.BytesIO())
    return data.getvalue()


def xls(error):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Book", cell_overwrite_ok=True)
    sheet.write_merge(0, 0, 0, 4, "Bookings")
    for column, header in enumerate(HEADER):
        sheet.write(1, column, header)
    for row, patient, layout in (2, 7, "000"), (3, 8, "General"):
        sheet.write(row, 0, patient, xlwt.easyxf(num_format_str=layout))
        sheet.write(row, 2, START, xlwt.easyxf(num_format_str="dd/mm/yyyy hh:mm"))
        sheet.write(row, 3, 20)
    sheet.write_merge(2, 3, 1, 1, "CT")
    sheet.write_merge(2, 3, 4, 4, "yes")
    if error:
        sheet.row(2).set_cell_error(4, "#N/A!")
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods(error):
    def cell(shown, kind="string", more=""):
        return f'<table:table-cell office:value-type="{kind}" {more}><text:p>{shown}</text:p></table:table-cell>'

    def number(shown):
        return cell(shown, "float", f'office:value="{int(shown)}"')

    down, covered = 'table:number-rows-spanned="2"', "<table:covered-table-cell/>"
    when = cell("24/03/27", "date", f'office:date-value="{START.isoformat()}"') + number("20")
    pinned = cell("#N/A", more=f'{down} office:string-value=""') if error else cell("yes", more=down)
    rows = [
        "".join(map(cell, HEADER)),
        number("007") + cell("CT", more=down) + when + pinned,
        number("8") + covered + when + covered,
    ]
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Book">{body}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


@pytest.mark.parametrize("saved", [xlsx, xls, ods])
def test_leading_zeros_merged_cells_and_errors(book, refusal, times, saved):
    read = book(saved(error=False))
    assert [(a.patient, a.slot.resource, a.pinned) for a in read.appointments] == [
        ("007", "CT", True),
        ("8", "CT", True),
    ]
    assert set(times(read)) == {"2027-03-24 09:20 to 2027-03-24 09:40"}
    assert '"#N/A" is neither yes nor no' in refusal(book, saved(error=True))
