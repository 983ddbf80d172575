"""The RULES options, from the command line to a loaded book."""

import csv

from sooner.formats.inputs import RuleOptions, load_book
from sooner.harness.bench.experiment import Settings
from sooner.harness.experiments import files

ROW = "patient,resource,start\np,CT,{}\n"


def test_a_book_in_the_past_is_a_study_unless_today_is_given(file):
    past, future = file(ROW.format("2005-01-31"), "past.csv"), file(ROW.format("2150-01-31"), "future.csv")
    assert load_book(past, RuleOptions()).book.rules.now is None
    assert load_book(future, RuleOptions()).book.rules.now is not None
    book = load_book(past, RuleOptions(today="15 Jan 2005", timezone="asia/tokyo")).book
    assert (book.hospital.clock.zone, book.hospital.clock.show(book.rules.now)) == ("Asia/Tokyo", "2005-01-15 00:00")


def test_a_flag_beats_the_hospital_file(file):
    path, hospital = file(ROW.format("2005-01-31")), file("notice_days = 3\nexchange.max_moves = 2", "h.toml")
    rules = load_book(path, RuleOptions(hospital=hospital)).book.rules
    assert (rules.notice_days, rules.max_moves) == (3, 2)
    rules = load_book(path, RuleOptions(hospital=hospital, notice_days=0, max_moves=0)).book.rules
    assert (rules.notice_days, rules.max_moves) == (0, 0)


def test_the_faults_of_book_and_patients_come_together(file, refusal):
    patients = file("patient,consent\np,perhaps\n", "patients.csv")
    message = refusal(load_book, file(ROW.format("soon")), RuleOptions(patients=patients))
    assert 'book.csv, row 2, column "start"' in message
    assert 'patients.csv, row 2, column "consent"' in message


def test_bad_flags_are_named(file, refusal):
    path = file(ROW.format("2005-01-31"))
    assert refusal(load_book, path, RuleOptions(today="soon")).startswith("--today")
    assert "Write it as --column patient=MRN" in refusal(load_book, path, RuleOptions(column=["MRN"]))
    assert "Our name comes first" in refusal(load_book, path, RuleOptions(column=["MRN=patient"]))


def test_an_export_is_improved_and_each_output_passes_the_check(sooner, examples, tmp_path):
    folder = examples / "books"
    rules = ["--hospital", folder / "hospital.toml", "--patients", folder / "patients.csv", "--today", "2027-03-01"]
    rules += ["--column", "patient=MRN", "--any-order"]
    done = sooner(
        "improve",
        folder / "export.csv",
        "--out",
        "out",
        "--run",
        "sim",
        "--protocol",
        "mpaex",
        "--format",
        "fhir",
        *rules,
    )
    assert 'patient = "MRN"' in done.stderr
    rows = list(csv.DictReader((tmp_path / "out" / "appointments.csv").open(encoding="utf-8")))
    assert [row["Appt ID"] for row in rows] == ["A1", "A2", "A3", "A4", "A0", "A5", "A6", "A7", "A8", "A9"]
    assert rows[0]["Appt Date"] < "2027-03-22"
    for name in ("appointments.csv", "appointments.json"):
        sooner("check", f"out/{name}", "--before", folder / "export.csv", *rules)


def test_the_benchmark_reads_what_it_generates():
    (row,) = files.run({"form": "export", "rows": 200}, Settings(quick=True))
    (table,) = files.report([{"form": "export", "rows": 200, **row}], Settings(quick=True))
    assert table.rows[0]["read µs a row"] > 0
