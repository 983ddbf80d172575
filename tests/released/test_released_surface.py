"""Scripts, peers and plug-ins that were written against the released version still work. Things may only be added."""

import json
import sys

import pytest
import released
from released import FIXTURES, WRITTEN, Host, breaks


def snapshot(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


def test_every_command_and_flag_is_still_there():
    assert breaks(snapshot("commands"), released.command_surface()) == []


def test_every_kind_of_message_keeps_its_fields_and_its_senders():
    assert breaks(snapshot("messages"), released.message_surface()) == []


def test_a_referral_hashes_as_it_did():
    """The office stores the hash, and refuses a retried request whose hash differs."""
    from sooner.agents.live.client.request_ids import digest_of_referral

    assert {name: digest_of_referral(each) for name, each in released.referrals().items()} == snapshot("hashes")


@pytest.mark.parametrize(
    ("now", "complaint"),
    [
        ({}, "book is gone"),
        ({"book": {}}, "book: --run is gone"),
        ({"book": {"--run": ["sim"]}}, "book: --run has lost ['processes']"),
        ({"book": {"--run": [], "--new": ["required"]}}, "book: --new is now required"),
    ],
)
def test_the_comparison_notices_a_break(now, complaint):
    assert breaks({"book": {"--run": ["sim", "processes"]}}, now) == [complaint]


def test_the_protocol_in_the_released_docs_runs(tmp_path):
    (tmp_path / "vacancy.py").write_text((FIXTURES / "example-in-protocols.txt").read_text())
    (tmp_path / "book.csv").write_text("patient,resource,start\nana,CT,2027-03-10\n")
    (tmp_path / "hospital.toml").write_text('[departments.radiology.resources.CT]\nper_day = 1\ndays = "mon-fri"\n')
    # The released docs said to edit the registry's source, so only this line may follow the registry.
    register = "from sooner.agents.exchange import registry as r; r.EXCHANGES['vacancy'] = r.PROTOCOLS['vacancy'] = P"
    program = f"from vacancy import PROTOCOL as P\n{register}\nfrom sooner.cli.main import main\nmain()"
    command = "improve book.csv --hospital hospital.toml --today 2027-03-01 --protocol vacancy --run sim --out r --json"
    summary = json.loads(Host(tmp_path, WRITTEN).run(*command.split(), program=(sys.executable, "-c", program)))
    assert (summary["protocol"], summary["patients_sooner"]) == ("vacancy", 1)


def test_the_experiment_in_the_released_docs_runs():
    from matplotlib.figure import Figure

    from sooner.harness.bench.experiment import Settings

    example = {"__name__": "chain_length"}
    exec((FIXTURES / "example-in-experiments.txt").read_text(), example)
    experiment, settings = example["EXPERIMENT"], Settings(quick=True, instances=1)
    rows = [job | row for job in experiment.jobs(settings) for row in experiment.run(job, settings)]
    assert [row["max_chain"] for row in rows] == [1, 2, 8]
    _, plot = experiment.report(rows, settings)
    plot.draw(Figure())


def test_a_seed_of_the_fault_simulator_can_be_replayed(tmp_path):
    printed = Host(tmp_path, WRITTEN).run("-m", "sooner.harness.live", 4711, program=[sys.executable])
    assert printed.splitlines()[-1] == "no violation"
