"""What the released version wrote opens whole. make_fixtures.py tells the story of the site."""

import csv
import json
import tarfile

import pytest
from released import FIXTURES, WRITTEN, Host, breaks, cut_to, desk_surface, readdress, together, until
from typer.testing import CliRunner

from sooner.cli.main import build_app

SEEN = json.loads((FIXTURES / "seen.json").read_text())


@pytest.fixture
def host(tmp_path):
    """An hour after the files were written, whatever the date is now."""
    with tarfile.open(FIXTURES / "written.tar.xz") as archive:
        archive.extraction_filter = lambda member, _: member  # the default would drop the folders' modes
        archive.extractall(tmp_path)
    return Host(tmp_path, WRITTEN + 3600)


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def assert_kept(now, then):
    assert cut_to(now, then) == then


def assert_all_is_as_it_was(desk):
    for id, record in SEEN["patients"].items():
        assert_kept(desk.get("/patient", id=id), record)
    assert_kept(desk.get("/displaced"), SEEN["displaced"])
    offers = {offer["offer"]: offer for offer in desk.get("/offers")}
    assert_kept([offers.get(offer["offer"]) for offer in SEEN["offers"]], SEEN["offers"])
    for request in SEEN["booked"]:
        assert_kept(desk.post("/book", **request["sent"]), {**request["answer"], "repeated": True})


def starts(desk, patient):
    return [appointment["slot"]["start"][:10] for appointment in desk.get("/patient", id=patient)["appointments"]]


def test_a_site_that_was_killed_in_the_middle_of_two_deals_carries_on(host):
    readdress(host.folder / "site")
    with host.running("up", "site"), host.desk("site") as desk:
        status = host.json("status", "site/keys/reception", "--wait", 120)
        assert [row["resource"] for row in status["resources"]] == ["CT1", "MRI", "PET"]
        desk.wait()
        assert breaks(json.loads((FIXTURES / "desk.json").read_text()), desk_surface(desk.openapi())) == []

        # The office had entered ivy's deal, and had not heard of jon's. Each request is then retried.
        until(lambda: starts(desk, "ivy") == ["2027-04-05"])
        assert starts(desk, "jon") == []
        assert_all_is_as_it_was(desk)
        jon = {"patient": "jon", "steps": [{"resource": "PET"}], "earliest": "2027-04-05", "request_id": "jon"}
        until(lambda: desk.client.post("/book", json=jon).is_success)
        _, feed, keys, _ = together(
            lambda: host.run("book", "site", "ivy", "MRI", "--earliest", "2027-04-05", "--request-id", "ivy"),
            lambda: host.run("feed", "site", "--json"),
            lambda: host.json("key", "list", "site"),
            lambda: host.run("export", "site", "--out", "now.csv"),
        )
        assert starts(desk, "ivy") == starts(desk, "jon") == ["2027-04-05"]
        assert_kept([json.loads(line) for line in feed.splitlines()][: len(SEEN["feed"])], SEEN["feed"])
        assert_kept(keys[: len(SEEN["keys"])], SEEN["keys"])
        exported = [row for row in rows_of(host.folder / "now.csv") if row["patient"] not in ("ivy", "jon")]
        assert_kept(exported, rows_of(host.folder / "export.csv"))

        offers = {offer["patient"]: offer["offer"] for offer in SEEN["offers"]}
        assert desk.post("/answer", offer=offers["ben"], accept=True)["state"] == "done"
        assert desk.post("/answer", offer=offers["dan"], accept=False)["state"] == "declined"
        assert (starts(desk, "ben"), starts(desk, "dan")) == (["2027-03-08"], ["2027-03-09"])
        desk.post("/cancel", appointment=SEEN["cancelled"][0])
        desk.post("/reopen", resource="ECG", start="2027-03-10", end="2027-03-10")
        until(lambda: not host.json("status", "site")["in_doubt"])
        host.run("trace", "check", "site")


def test_a_backup_restores_a_site_that_was_lost(host):
    readdress(host.folder / "backup")
    (host.folder / "new").mkdir()
    host.run("restore", "new", "backup")
    with host.running("up", "new"), host.desk("new") as desk:
        host.run("status", "new", "--wait", 120)
        desk.wait()
        assert_all_is_as_it_was(desk)


def test_a_result_and_its_trace_can_be_read(host):
    _, _, why, stats = together(
        lambda: host.run(
            "check", "result/appointments.csv", "--before", "book/book.csv", "--hospital", "book/hospital.toml"
        ),
        lambda: host.run("trace", "check", "result"),
        lambda: host.run("trace", "why", "result", "A5"),
        lambda: host.json("trace", "stats", "result"),
    )
    assert "123456789012345" in why
    assert_kept(stats, SEEN["result"]["stats"])


def test_a_policy_and_a_front_can_be_used(host):
    """In this process, which shares the compiled simulators with other tests. Neither command reads the clock."""

    def printed(*arguments):
        done = CliRunner().invoke(build_app(), [*map(str, arguments), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    front = json.loads((host.folder / "front/front.json").read_text())
    assert printed("policy", "evaluate", host.folder / "policy/policy.json", "--runs", 2, "--workers", 1)
    assert_kept(printed("clinic", "choose", host.folder / "front", 1), {**front, "chosen": 1})
