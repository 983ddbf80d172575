import csv
import json
import stat
from pathlib import Path

import pytest

BOOK = """patient,resource,start,step,referred,note
ana,CT,2021-03-01,1,2021-02-01,"=1+1, she said"
ana,MRI,2021-03-09,1,2021-02-01,
007,CT,2021-03-04,1,2021-02-01,<b>x</b>
"""
FILES = {"appointments.csv", "changes.csv", "summary.json", "report.html", "trace.db"}


@pytest.fixture(autouse=True)
def book(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_book_is_improved_in_processes_and_passes_the_check(sooner, tmp_path):
    done, out = sooner("improve", "book.csv", "--out", "deep/out", "--json"), tmp_path / "deep/out"
    summary = json.loads(done.stdout)
    expected = {"appointments": 3, "patients": 2, "plans": 2, "plans_sooner": 1, "plans_later": 0, "days_saved": 3}
    expected |= {"moved": 2, "longest_delay_days": 3, "extra_trips": 0, "deals": 1, "processes": 4, "protocol": "best"}
    assert {key: summary[key] for key in expected} == expected
    assert summary == json.loads((out / "summary.json").read_text()) and "what-if" in done.stderr
    assert {path.name for path in out.iterdir()} == FILES
    assert stat.S_IMODE((out / "trace.db").stat().st_mode) == 0o600
    assert [(r["patient"], r["start"]) for r in rows(out / "appointments.csv")] == [
        ("ana", "2021-03-04"),
        ("ana", "2021-03-09"),
        ("007", "2021-03-01"),
    ]
    assert [(r["patient"], r["old_start"], r["new_start"]) for r in rows(out / "changes.csv")] == [
        ("ana", "2021-03-01", "2021-03-04"),
        ("007", "2021-03-04", "2021-03-01"),
    ]
    assert "Passed" in sooner("check", out / "appointments.csv", "--before", "book.csv").stdout
    assert "finishes later" in sooner("check", "book.csv", "--before", out / "appointments.csv", status=1).stdout


@pytest.mark.parametrize("protocol", ["best", "bidding"])
def test_one_seed_gives_one_result_byte_for_byte_and_processes_agree(sooner, tmp_path, protocol, monkeypatch):
    for name, hashing in ("one", "1"), ("two", "2"):
        monkeypatch.setenv("PYTHONHASHSEED", hashing)
        sooner("demo", "--run", "sim", "--protocol", protocol, "--out", name)
    for name in FILES - {"summary.json"}:
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes(), name
    assert "Nobody finishes later" in sooner("demo", "--protocol", protocol).stdout
    assert rows(tmp_path / "sooner-demo/changes.csv") == rows(tmp_path / "one/changes.csv") != []


def test_the_input_is_never_overwritten(sooner, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/appointments.csv").symlink_to(tmp_path / "book.csv")
    for given in "book.csv", "out/appointments.csv":
        assert "would overwrite your input" in sooner("improve", given, "--out", "out", status=2).stderr
    assert (tmp_path / "book.csv").read_text() == BOOK


def test_a_bad_file_gets_all_its_faults_and_no_result(sooner, tmp_path):
    (tmp_path / "bad.csv").write_text(BOOK.replace("2021-03-09", "soon").replace("007,CT", "007,"))
    message = sooner("improve", "bad.csv", "--out", "out", status=2).stderr
    assert 'bad.csv, row 3, column "start"' in message and 'bad.csv, row 4, column "resource"' in message
    assert {path.name for path in tmp_path.iterdir()} == {"bad.csv", "book.csv"}


def test_an_unknown_protocol_is_named_with_the_known_ones(sooner):
    assert "best, mpaex or bidding" in sooner("improve", "book.csv", "--out", "o", "--protocol", "x", status=2).stderr


TIMED = """patient,resource,start,minutes
ana,CT,2021-03-01 10:00,20
ana,MRI,2021-03-09 10:00,20
ben,CT,2021-03-04 10:00,20
"""


@pytest.mark.parametrize("text", [BOOK.replace("step", "other"), TIMED], ids=["day-level", "timed"])
def test_the_summary_names_the_flags_when_booked_gaps_hold_plans_back(sooner, tmp_path, text):
    (tmp_path / "gaps.csv").write_text(text)
    said = sooner("improve", "gaps.csv", "--out", "out", "--run", "sim").stdout
    assert "No exchange" in said and "--any-order" in said and "--min-gap-days" in said
    said = sooner("improve", "gaps.csv", "--out", "out", "--run", "sim", "--any-order").stdout
    assert "1 of 2 patients finishes sooner, by 3 days" in said and "--any-order" not in said


def test_rows_that_break_a_rule_stay_and_the_rest_is_improved(sooner, tmp_path):
    (tmp_path / "broken.csv").write_text(BOOK + "cal,CT,2021-02-20,2,2021-02-01,\ncal,MRI,2021-03-30,1,2021-02-01,\n")
    assert "row 5" in sooner("check", "broken.csv", status=1).stdout
    done = sooner("improve", "broken.csv", "--out", "out", "--run", "sim", "--json")
    assert "row 5" in done.stderr and json.loads(done.stdout)["left_alone"] == 2
    assert {row["patient"] for row in rows(tmp_path / "out/changes.csv")} == {"ana", "007"}
    sooner("check", "out/appointments.csv", "--before", "broken.csv")


def test_an_empty_book_is_no_error(sooner, tmp_path):
    (tmp_path / "empty.csv").write_text("patient,resource,start\n")
    assert json.loads(sooner("improve", "empty.csv", "--out", "out", "--json").stdout)["appointments"] == 0


@pytest.mark.parametrize(("protocol", "least", "run"), [("best", 1730, "processes"), ("mpaex", 1550, "sim")])
def test_the_real_oncology_book(sooner, shared_data, protocol, least, run):
    book = Path(shared_data, "amc-oncology/appointments.csv")
    summary = json.loads(sooner("improve", book, "--out", "out", "--protocol", protocol, "--run", run, "--json").stdout)
    assert least <= summary["days_saved"] <= 1733
    assert summary["processes"] == (404 if run == "processes" else 0)
    sooner("check", "out/appointments.csv", "--before", book)
