import os
import re
import shlex
import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import typer
from running_site import new_site

from sooner.cli.main import build_app
from sooner.formats.settings.hospital import read_hospital
from sooner.runtime.site.folders import find_part
from sooner.runtime.site.upkeep import metrics

ROOT = Path(__file__).resolve().parents[3]
UNITS = sorted((ROOT / "deploy/systemd").iterdir())


def parse(words):
    """As the command line would, short of running it."""
    command = typer.main.get_command(build_app())
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    return command.make_context("sooner", words).params


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("systemd is not installed")
    copies = [tmp_path / unit.name.replace("@", "@radiology") for unit in UNITS]
    for unit, copy in zip(UNITS, copies, strict=True):
        copy.write_text(unit.read_text().replace("/opt/sooner/bin/sooner", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", *copies], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "sooner" not in done.stdout + done.stderr, done.stderr


def test_the_units_run_commands_that_exist():
    lines = [line for unit in UNITS for line in re.findall(r"/opt/sooner/bin/sooner (.*)", unit.read_text())]
    words = [re.sub(r"\$[A-Z$].*", "", line).split() for line in lines]
    assert [str(parse(each)["site"]) for each in words] == ["/var/lib/sooner/site"] * (len(UNITS) - 1)


@pytest.mark.parametrize(
    ("instance", "name"), [("x-ray", "x-ray"), (r"x\x2dray", "x-ray"), (r"R\xc3\xb6\x202", "Rö 2")]
)
def test_a_department_is_found_by_the_name_of_its_unit(tmp_path, instance, name):
    assert "site %i\n" in (ROOT / "deploy/systemd/sooner-department@.service").read_text()
    site = new_site(tmp_path, f'[departments."{name}".resources.CT]\nper_day = 1').path
    assert find_part(site, "department", instance).settings.department == name


def test_the_time_of_the_backup_exists_every_night_everywhere():
    [(hour, minute)] = re.findall(
        r"OnCalendar=\S+ (\d+):(\d+)", (ROOT / "deploy/systemd/sooner-backup.timer").read_text()
    )
    for zone in map(ZoneInfo, ("Europe/Amsterdam", "Europe/Helsinki", "America/New_York", "Pacific/Chatham")):
        for day in range(365):
            time = datetime(2027, 1, 1, int(hour), int(minute), tzinfo=zone) + timedelta(day)
            assert datetime.fromtimestamp(time.timestamp(), zone) == time


def test_the_alerts_go_by_metrics_that_exist():
    named = set(re.findall(r"sooner_(\w+)", (ROOT / "deploy/alerts.yaml").read_text()))
    assert named and named <= set(re.findall(r'(?:_gauge|_each)\(\s*"(\w+)"', Path(metrics.__file__).read_text()))


def test_the_compose_files_run_every_part_of_the_example():
    text = "".join(path.read_text() for path in (ROOT / "deploy").glob("compose*.yaml"))
    given = [parse(words.split(", ")) for words in re.findall(r"command: \[(.*)\]", text)]
    given += [parse(line.split()) for line in re.findall(r"run --rm sooner (.*)", text)]
    hospital = read_hospital(ROOT / "examples/hospital/hospital.toml")
    assert len(given) == 10
    assert {params["name"] for params in given if "name" in params} == {
        r.department for r in hospital.resources.values()
    }


@pytest.mark.parametrize("page", ["operating.md", "live.md"])
def test_the_manual_gives_commands_that_exist(page):
    lines = re.findall(r"^    (?:\w+\$ )?sooner (.*)", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    assert len(lines) > 5
    for line in lines:
        parse(shlex.split(line, comments=True))
