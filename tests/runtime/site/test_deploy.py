import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from sooner.cli.main import build_app
from sooner.formats.settings.hospital import read_hospital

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
    assert [str(parse(line.partition("$")[0].split())["site"]) for line in lines] == ["/var/lib/sooner/site"] * 4


def test_the_compose_file_runs_every_part_of_the_example():
    text = (ROOT / "deploy/compose.yaml").read_text()
    given = [parse(words.split(", ")) for words in re.findall(r"command: \[(.*)\]", text)]
    given += [parse(line.split()) for line in re.findall(r"run --rm sooner (.*)", text)]
    hospital = read_hospital(ROOT / "examples/hospital/hospital.toml")
    assert len(given) == 6
    assert {params["name"] for params in given if "name" in params} == {
        r.department for r in hospital.resources.values()
    }


@pytest.mark.parametrize("page", ["operating.md", "live.md"])
def test_the_manual_gives_commands_that_exist(page):
    lines = re.findall(r"^    (?:\w+\$ )?sooner (.*)", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    assert len(lines) > 5
    for line in lines:
        parse(shlex.split(line, comments=True))
