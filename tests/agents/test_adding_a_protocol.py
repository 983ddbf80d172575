"""examples/protocol, made visible to new processes as an installed package is: a module and its entry point."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from traced import SWAP

from sooner.agents.exchange.registry import protocol_named
from sooner.schedule.errors import InputError

LIVE = """
import sys
from sooner.protocols.roles import may_send
# As in a broker: nobody has named the protocol, and no agent has been imported.
assert not [name for name in sys.modules if name.startswith("sooner.agents")]
assert may_send("patient:ana", "resource:CT", "vacancy.ask") and not may_send("resource:CT", "office", "vacancy.ask")
"""


@pytest.fixture
def installed(examples, tmp_path, monkeypatch):
    project = tomllib.loads((examples / "protocol/pyproject.toml").read_text())["project"]
    entries = [f"{name} = {value}" for name, value in project["entry-points"]["sooner.protocols"].items()]
    (metadata := tmp_path / "packages/sooner_vacancy-0.1.0.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: sooner-vacancy\nVersion: 0.1.0\n")
    lines = ["[sooner.protocols]", *entries, "broken = no_such_module:PROTOCOL", "odd = json:loads"]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    shutil.copy(examples / "protocol/sooner_vacancy.py", metadata.parent)
    monkeypatch.setenv("PYTHONPATH", str(metadata.parent), prepend=os.pathsep)
    return metadata.parent


def test_an_installed_protocol_improves_a_book_and_captions_its_trace(installed, sooner, tmp_path):
    (tmp_path / "book.csv").write_text("\n".join(SWAP.split()))
    (tmp_path / "hospital.toml").write_text(
        '[exchange]\nprotocol = "vacancy"\n[departments.radiology.resources.CT]\nper_day = 1\n'
    )
    summary = json.loads(sooner("improve", "book.csv", "--hospital", "hospital.toml", "--out", "out", "--json").stdout)
    assert summary["protocol"] == "vacancy" and summary["days_saved"] > 0
    assert "a free slot from 2020-03-01" in sooner("trace", "show", "out", "--kind", "vacancy").stdout


def test_a_broker_knows_its_routes_whatever_else_is_broken(installed):
    subprocess.run([sys.executable, "-c", LIVE], check=True)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("vacancie", 'no protocol called "vacancie" is installed.\n  Did you mean "vacancy"'),
        ("first-booking", "is installed"),
        ("broken", "could not be imported: ModuleNotFoundError.*\n.*sooner-vacancy"),
        ("odd", "json:loads is not a sooner Protocol"),
    ],
)
def test_a_protocol_that_cannot_be_had_is_a_clear_error(installed, monkeypatch, name, told):
    monkeypatch.syspath_prepend(installed)
    with pytest.raises(InputError, match=f"--protocol: .*{told}"):
        protocol_named(name, "--protocol")
