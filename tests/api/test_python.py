"""`import sooner`, as an analyst uses it."""

import asyncio
import csv
import json
import subprocess
import sys
from datetime import date

import pytest

import sooner as api

BOOK = """appointment,patient,plan,resource,start
a1,ana,knee,CT,2027-04-05
a2,ana,knee,MRI,2027-04-20
b1,ben,hip,CT,2027-04-12
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    return tmp_path / "book.csv"


def test_it_gives_what_the_command_gives_and_prints_nothing(path, tmp_path, sooner, capfd):
    book = api.read_book(str(path), today=date(2027, 3, 1), min_gap_days=1)
    result = api.improve(book, run="sim")
    result.write(tmp_path / "python", format="ics")
    assert capfd.readouterr() == ("", "")
    assert api.check(result.book, before=book) == []
    assert result.summary == json.loads((tmp_path / "python/summary.json").read_text())
    assert result.summary["days_saved"] == 7
    sooner(
        "improve", path, "--today", "2027-03-01", "--min-gap-days", 1, "--run", "sim", "--format", "ics", "--out", "cli"
    )
    for name in "appointments.csv", "changes.csv", "report.html", "trace.db":
        assert (tmp_path / "python" / name).read_bytes() == (tmp_path / "cli" / name).read_bytes(), name
    with (tmp_path / "cli/changes.csv").open() as file:
        written = list(csv.DictReader(file))
    assert [{name: "" if v is None else str(v) for name, v in row.items()} for row in result.changes] == written


def test_check_judges_by_the_rules_that_improve_was_given(path):
    book = api.read_book(path, today="2027-03-01")
    result = api.improve(book, run="sim", any_order=True)
    assert len(result.changes) == 2
    assert api.check(result.book, before=book) == []
    [finding] = api.check(result.book, before=book, any_order=False)
    assert (finding["appointment"], finding["rule"], finding["other"]) == ("a1", "booked_gap", "a2")
    assert {finding["rule"] for finding in api.check(book, before=result.book)} == {"later"}


def test_the_hospital_file_holds_unless_a_keyword_is_given(path, tmp_path):
    (tmp_path / "h.toml").write_text('timezone = "UTC"\n[exchange]\nprotocol = "mpaex"\n')
    book = api.read_book(path, hospital=tmp_path / "h.toml", patients=None, today="2027-03-01")
    assert api.improve(book, run="sim").summary["protocol"] == "mpaex"
    assert api.improve(book, run="sim", protocol="best").summary["protocol"] == "best"


@pytest.mark.parametrize(
    "keywords", [{"protocol": "bset"}, {"run": "cloud"}, {"order": "oldest"}, {"share": 7}, {"min_gap_days": -3}]
)
def test_an_unknown_value_is_quoted(path, keywords):
    with pytest.raises(api.InputError, match=f'"{next(iter(keywords.values()))}"'):
        api.improve(api.read_book(path), **keywords)


def test_slips_are_named(path, tmp_path):
    with pytest.raises(TypeError, match="Did you mean hospital"):
        api.read_book(path, hospitl="h.toml")
    with pytest.raises(TypeError, match="read_book first"):
        api.improve(path)
    result = api.improve(api.read_book(path.rename(tmp_path / "appointments.csv")), run="sim")
    with pytest.raises(api.InputError, match="overwrite your input"):
        result.write(tmp_path)
    with pytest.raises(api.InputError, match='"pdf"'):
        result.write(tmp_path / "out", format=["pdf"])


def test_processes_run_from_a_notebook_with_its_loop_and_threads(path):
    async def cell():
        await asyncio.to_thread(int)
        return api.improve(api.read_book(path, today="2027-03-01", any_order=True))

    summary = asyncio.run(cell()).summary
    assert (summary["processes"], summary["days_saved"]) == (4, 7)


def test_a_script_with_a_thread_needs_no_main_guard(path, tmp_path):
    (tmp_path / "script.py").write_text(
        "import sooner, threading\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        f"print(sooner.improve(sooner.read_book({str(path)!r}, today='2027-03-01', any_order=True)))\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("<sooner.Result: 7 days saved by moving 2 appointments>\n", "")


def test_importing_the_package_loads_nothing_else():
    script = "import sooner, sys; print([name for name in sys.modules if name.startswith(('sooner.', 'pydantic'))])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_every_flag_is_a_keyword():
    import typer.main

    from sooner.cli.main import build_app
    from sooner.formats.inputs import RuleOptions
    from sooner.improving import RunOptions

    parameters = typer.main.get_command(build_app()).commands["improve"].params
    flags = {parameter.opts[0].removeprefix("--").replace("-", "_") for parameter in parameters}
    assert flags - {"book", "out", "format", "json"} == {*RuleOptions.__annotations__, *RunOptions.__annotations__}
