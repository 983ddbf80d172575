"""One book, saved in every way that people save one, always gives the same appointments."""

import csv
import io
import unicodedata
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from sooner.formats import limits
from sooner.formats.values.dates import DateOrder

CLEAN = """\
patient,resource,start,end,pinned,note
007,Échographie,2027-03-04 09:00,2027-03-04 09:20,yes,"José, by lift"
NA,MRI,2027-03-14 14:00,2027-03-14 14:45,no,
123456789012345,MRI,2027-03-15 00:00,2027-03-15 00:45,no,night
"""
ROWS = list(csv.reader(io.StringIO(CLEAN)))
HEAD, *BODY = CLEAN.splitlines(keepends=True)


def joined(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


def dated(layout):
    return [ROWS[0]] + [[*r[:2], *(f"{datetime.fromisoformat(t):{layout}}" for t in r[2:4]), *r[4:]] for r in ROWS[1:]]


def workbook(*sheets, change=None):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for number, rows in enumerate(sheets, 1):
        sheet = made.create_sheet(f"Tab {number}")
        for row in rows:
            sheet.append(row)
    if change:
        change(made)
    data = io.BytesIO()
    made.save(data)
    return data.getvalue()


def open_document(rows):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Tab">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


def padded_seven(made):
    made.active["A2"] = 7
    made.active["A2"].number_format = "000"


TYPED = [ROWS[0]] + [[*r[:2], *map(datetime.fromisoformat, r[2:4]), r[4] == "yes", r[5]] for r in ROWS[1:]]
TYPED[3][0] = 123456789012345
SPLIT = [["MRN", "Provider", "Date", "Start", "Stop", "Pinned", "note"]]
SPLIT += [[*r[:2], r[2].date(), r[2].time(), r[3].time(), *r[4:]] for r in TYPED[1:]]

FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "stray byte": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    **{f"separator {s!r}": joined(ROWS, s) for s in ";\t|^~ "},
    "excel unicode text": joined(ROWS, "\t").encode("utf-16"),
    "all quoted": joined(ROWS, quoting=csv.QUOTE_ALL),
    "sep line": "sep=;\r\n" + joined(ROWS, ";"),
    "titles": "Bookings, by room\nProvider:,all\nPrinted 2027-03-01\n\n" + CLEAN,
    "group header": "who,,when,,,\n" + CLEAN,
    "units row": HEAD + ",,(local),(local),,\n" + "".join(BODY),
    "never quoted": CLEAN.replace("night", '"late" night'),
    "empty rows": HEAD + "\n" + BODY[0] + "   \n,,,,,\n" + "".join(BODY[1:]) + "\n,,,,,\n",
    "total": CLEAN + "Total,3,,,,\n",
    "sql output": HEAD + "-------,----,--,--,--,--\n" + "".join(BODY) + "\n(3 rows affected)\n",
    "page header": HEAD + BODY[0] + HEAD + "".join(BODY[1:]),
    "code fence": f"```csv\n{CLEAN}```\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "leading empty column": joined(["", *row] for row in ROWS),
    "space after separator": "\n".join(", ".join(f'"{cell}"' for cell in row) for row in ROWS),
    "spaces around quotes": HEAD + "\n".join(" , ".join(f'"{cell}"' for cell in row) for row in ROWS[1:]),
    "stray spaces": joined([f" {cell}\u00a0" for cell in row] for row in ROWS),
    "invisible marks": CLEAN.replace("007", "\u200b007\0"),
    "letter case": CLEAN.replace(HEAD, HEAD.upper()).replace("yes", "YES").replace("5,MRI", "5,mri"),
    "reversed": joined(row[::-1] for row in ROWS),
    "forced text": joined([f'="{row[0]}"', *row[1:]] for row in ROWS),
    "their headers": "Patient ID,Provider,Start Time,Stop,Locked,Notes\n" + "".join(BODY),
    **{
        f"dates {layout}": joined(dated(layout))
        for layout in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S", "%d %b %Y %H:%M", "%Y-%m-%dT%H:%MZ")
    },
    "date and time apart": joined(SPLIT),
    "minutes": joined(
        [["patient", "resource", "start", "Duration (min)", "pinned"]]
        + [[*r[:3], m, r[4]] for r, m in zip(ROWS[1:], (20, 45.0, "45 min"), strict=True)]
    ),
    "ods": open_document(ROWS),
    "xlsx of text": workbook(ROWS),
    "xlsx typed": workbook(TYPED),
    "xlsx date and time apart": workbook(SPLIT),
    "xlsx titles": workbook([["Bookings"], [], *([None, *row] for row in TYPED)]),
    "xlsx cover sheet": workbook([["Read me"], ["Patient data"]], TYPED),
    "xlsx 1904": workbook(TYPED, change=lambda made: setattr(made, "epoch", datetime(1904, 1, 1))),
    "xlsx padded number": workbook(TYPED, change=padded_seven),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_appointments(book, times, form):
    content = FORMS[form]
    read = book(content if isinstance(content, bytes) else content.encode())
    assert [(a.id, a.patient, a.slot.resource, a.pinned) for a in read.appointments] == [
        ("row-2", "007", "Échographie", True),
        ("row-3", "NA", "MRI", False),
        ("row-4", "123456789012345", "MRI", False),
    ]
    assert times(read) == [f"{row[2]} to {row[3]}" for row in ROWS[1:]]


@pytest.mark.parametrize(
    ("page", "name"), [("cp1251", "Рентген"), ("gbk", "放射科室"), ("cp932", "レントゲン"), ("cp1250", "Łódź")]
)
def test_a_code_page_that_cannot_be_told_is_asked_for(book, refusal, page, name):
    content = CLEAN.replace("Échographie", name).replace("é", "e").encode(page)
    message = refusal(book, content)
    assert f'"{name}" ({page})' in message
    assert "--encoding" in message
    assert book(content, encoding=page).appointments[0].slot.resource == name


def test_a_guessed_code_page_is_said_and_a_given_one_spares_unicode(book):
    assert "read as cp1252" in book(CLEAN.encode("cp1252")).notes[-1]
    assert book(CLEAN, encoding="cp1251").appointments[0].slot.resource == "Échographie"


def test_day_and_month_order_is_settled_for_the_whole_file(book, refusal, times):
    unsure = "patient,resource,start,due\np,CT,03/04/2027,\nq,CT,05/04/2027,{}\n"
    assert refusal(book, unsure.format("")).endswith(
        'book.csv, row 2, column "start": "03/04/2027" could be 3 April or 4 March.\n'
        "  Pass --date-order dmy or --date-order mdy."
    )
    assert times(book(unsure.format(""), date_order=DateOrder.MDY))[0] == "2027-03-04 +0"
    assert times(book(unsure.format("30/04/2027")))[0] == "2027-04-03 +0"
    mixed = refusal(book, unsure.format("30/04/2027") + "r,CT,04/30/2027,\n")
    assert '"30/04/2027" in row 3 has the day first, but "04/30/2027" in row 4 has the month first' in mixed


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"%PDF-1.7", "this is a PDF"),
        (b"PK\x03\x04broken", "not a workbook"),
        (b"<html><table>", "web page"),
        (bytes(range(256)) * 9, "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN.replace('lift"', "lift").encode(), "row 2: a quotation mark opens a cell"),
        (CLEAN.replace('"', "").encode(), "row 2: this row has 7 cells, but the header has 6"),
        ("".join(BODY).encode(), "there is no patient column"),
        (joined([line] for line in CLEAN.splitlines()).encode(), "each row is one cell"),
        (CLEAN.replace("yes", "1 " * 30_000).encode(), "far too long"),
        ((HEAD + "p,CT,soon,,,\n" * 2000).encode(), "reading stopped at 1,000 faults"),
        (CLEAN.replace("note", "start").encode(), '2 columns are called "start"'),
        (CLEAN.replace("123456789012345", "1.23457E+14").encode(), "a spreadsheet has rounded"),
        (CLEAN.replace("night", "x" * 200_000).encode(), "limit of 131,072 characters"),
        ((HEAD.strip() + ",x" * 1000).encode(), "limit of 1,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_its_cause(book, refusal, content, cause):
    assert cause in refusal(book, content)


@pytest.mark.parametrize("value", ["#N/A", "=B1"])
def test_a_workbook_error_or_bare_formula_is_not_taken_for_a_blank(book, refusal, value):
    content = workbook(TYPED, change=lambda made: made.active.cell(3, 5, value))
    assert f'row 3, column "pinned": "{value}" is neither yes nor no' in refusal(book, content)


def test_enough_text_tells_its_code_page(book):
    names = [
        "Иванов",
        "Петрова",
        "Сидоров",
        "Кузнецова",
        "Смирнов",
        "Попова",
        "Васильев",
        "Соколова",
        "Михайлов",
        "Новикова",
    ]
    rooms = [
        "рентгена",
        "терапии",
        "хирургии",
        "онкологии",
        "диагностики",
        "анализов",
        "осмотра",
        "лечения",
        "приема",
        "врача",
    ]
    rows = "".join(f"{name},Кабинет {room},2027-03-04\n" for name, room in zip(names, rooms, strict=True))
    assert [a.patient for a in book(f"patient,resource,start\n{rows}".encode("cp1251")).appointments] == names


def test_two_likely_sheets_are_a_question(book, refusal):
    content = workbook(TYPED, TYPED[:2])
    assert '"Tab 1" and "Tab 2" could each be the table' in refusal(book, content)
    assert len(book(content, sheet="tab 2").appointments) == 1


def test_a_stray_far_cell_does_not_fill_memory(book, refusal):
    content = workbook(TYPED, change=lambda made: made.active.cell(200_000, 16_384, "x"))
    assert "row 200000" in refusal(book, content)


def test_workbook_dates_and_times(book, times):
    rows = [["patient", "resource", "start", "minutes"], ["p", "Chemo", date(2027, 3, 4), None]]
    rows += [["q", "CT", datetime(2027, 3, 4, 9, 19, 59, 999_000), time(0, 20)]]
    assert times(book(workbook(rows))) == ["2027-03-04 +0", "2027-03-04 09:20 to 2027-03-04 09:40"]


def test_lines_swallowed_by_stray_quotes_are_pointed_out(book):
    read = book('patient,resource,start,note\np,CT,2027-03-04,"\nq,CT,2027-03-05,"\n')
    assert "row 2: a quoted cell runs over 2 lines" in read.notes[-1]


def test_a_patient_called_total_is_a_patient(book):
    assert [a.patient for a in book("patient,resource,start,note\nTotal,CT,4 Mar 2027,\n").appointments] == ["Total"]


def test_limits_are_refused_before_the_work(book, refusal, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 2)
    assert "more rows than the limit of 2" in refusal(book, CLEAN)
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 1_000_000)
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 2_000_000)
    assert "unpacked, it is larger than the limit of 1 MB" in refusal(book, bomb.getvalue())
    monkeypatch.setattr(limits, "TABLE_BYTES", 1_000_000)
    assert "larger than the limit of 1 MB" in refusal(book, b"x" * 1_000_001)
