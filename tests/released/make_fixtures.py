"""Writes tests/released/fixtures with the released version. Every patient in them is made up.

    git worktree add ../release 94c969f && make -C ../release .venv/.test
    ../release/.venv/bin/python tests/released/make_fixtures.py ../release

The fixtures stand for files that users already have. Never make them again with a later version to get a test to pass.
The keys in them belong to this made-up site alone.
"""

import json
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "support"))

import released
from released import FIXTURES, WRITTEN, Host, until

HOSPITAL = """\
timezone = "Europe/Amsterdam"
notice_days = 1
consent = "auto"

[departments.radiology.resources.CT1]
kind = "CT"
slot_minutes = 20
hours = { mon-fri = ["08:00-12:00", "13:00-17:00"] }
policy = "policy/policy.json"

[departments.radiology.resources.MRI]
per_day = 1
days = "mon-fri"

[departments.radiology.resources.PET]
per_day = 1
days = "mon-fri"

[departments.cardiology.resources.ECG]
slot_minutes = 15
hours = { mon-fri = ["08:00-17:00"] }
"""
CHOSEN = {"resource": "ECG", "start": "2027-03-16T10:00:00+01:00", "end": "2027-03-16T10:15:00+01:00"}
REQUESTS = [
    {"request_id": "order-1", "patient": "eva", "steps": [{"resource": "CT"}], "urgency": "urgent"},
    {
        "request_id": "order-2",
        "patient": "Zoë",
        "steps": [{"resource": "ECG", "minutes": 15, "slot": CHOSEN}, {"resource": "CT"}],
        "ordered": True,
        "min_gap_days": 2,
        "earliest": "2027-03-15",
        "due": "2027-04-30",
        "plan": "check-up",
        "prefers": "mon-fri 13:00-17:00",
    },
]
# Radiology's coordinators stop short, as in a crash: ivy's deal is in the office's ledger, and jon's is not.
STALLING = """
from sooner.agents.live.coordinator import LiveCoordinator as C
from sooner.cli.main import main
agreed = C.all_agreed
C.all_agreed = lambda self, deal, voting: "patient:jon" in voting.parties or agreed(self, deal, voting)
C.commit = C.tell_ending = lambda *_: None
main()
"""


def write_files(host, examples):
    (host.folder / "policy").mkdir()
    tuning = "--evaluations", 200, "--runs", 5
    host.run("policy", "tune", examples / "urgency/scanner.toml", "--out", "policy/policy.json", *tuning)
    shutil.copy(examples / "clinic/outpatients.toml", host.folder)
    host.run("clinic", "plan", "outpatients.toml", "--out", "front", "--effort", 0.02)
    (host.folder / "book").mkdir()
    for name in "book.csv", "hospital.toml":
        shutil.copy(examples / "books" / name, host.folder / "book")
    host.run("improve", "book/book.csv", "--hospital", "book/hospital.toml", "--out", "result")
    for picture in [*host.folder.glob("*/*.png"), host.folder / "result/report.html"]:
        picture.unlink()
    return {"why": host.run("trace", "why", "result", "A5"), "stats": host.json("trace", "stats", "result")}


def write_site(host):
    (host.folder / "hospital.toml").write_text(HOSPITAL)
    host.run("init", "site", "--hospital", "hospital.toml", "--broker", f"tcp://127.0.0.1:{released.free_port()}")
    host.run("key", "add", "site", "reception", "--department", "radiology")
    with host.running("up", "site", stop=signal.SIGTERM), host.desk("site") as desk:
        host.run("status", "site", "--wait", 60)
        desk.wait()

        def book(patient, resource, earliest):
            [row] = host.json("book", "site", patient, resource, "--earliest", earliest, "--request-id", patient)
            return row["appointment"]

        host.run("patient", "site", "ben", "--consent", "ask", "--available", "mon-thu", "--short-notice", "yes")
        host.run("patient", "site", "dan", "--consent", "ask")
        host.run("patient", "site", "Zoë", "--consent", "never")  # or an exchange would move her after a restart
        cancelled = [book("ana", "MRI", "2027-03-08"), book("cas", "PET", "2027-03-08")]
        book("ben", "MRI", "2027-03-08"), book("dan", "PET", "2027-03-08")
        for appointment in cancelled:
            host.run("cancel", "site", appointment)
        until(lambda: len(desk.get("/offers")) == 2)
        book("fay", "ECG", "2027-03-10")
        host.run("pin", "site", book("gus", "ECG", "2027-03-10"))
        host.run("close", "site", "ECG", "2027-03-10", "2027-03-10")
        booked = [{"sent": request, "answer": desk.post("/book", **request)} for request in REQUESTS]
        time.sleep(2)
        host.run("backup", "site", "--out", "backup")
        patients = ["ana", "ben", "cas", "dan", "eva", "fay", "gus", "Zoë"]
        host.run("export", "site", "--out", "export.csv")
        seen = {
            "booked": booked,
            "cancelled": cancelled,
            "patients": {id: desk.get("/patient", id=id) for id in patients},
            "offers": desk.get("/offers"),
            "displaced": desk.get("/displaced"),
            "feed": [json.loads(line) for line in host.run("feed", "site", "--json").splitlines()],
            "keys": host.json("key", "list", "site"),
        }
        return seen, desk.openapi()


def leave_deals_in_doubt(host):
    with (
        host.running("broker", "site"),
        host.running("patients", "site"),
        host.running("department", "site", "cardiology"),
        host.running("department", "site", "radiology", program=(sys.executable, "-c", STALLING)),
    ):
        host.run("status", "site", "--wait", 60)
        with (
            host.running("book", "site", "ivy", "MRI", "--earliest", "2027-04-05", "--request-id", "ivy"),
            host.running("book", "site", "jon", "PET", "--earliest", "2027-04-05", "--request-id", "jon"),
        ):
            until(lambda: sum(row["holds"] for row in host.json("status", "site")["resources"]) == 2)
            return until(lambda: host.json("status", "site")["in_doubt"])


def pack(folder, names):
    """An archive keeps the files' modes, which git does not, and the logs of the databases as the kill left them."""

    def anonymous(member):
        if member.isfile():
            data = (folder / member.name).read_bytes()
            assert not any(path.encode() in data for path in (str(folder), sys.prefix, "/tmp/")), member.name
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=int(WRITTEN), deep=False)

    with tarfile.open(FIXTURES / "written.tar.xz", "w:xz") as archive:
        for name in names:
            archive.add(folder / name, name, filter=anonymous)


def save(name, value):
    """A line for each key, so that a snapshot can be searched."""
    lines = (f"{json.dumps(key)}: {json.dumps(each, ensure_ascii=False)}" for key, each in value.items())
    (FIXTURES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(checkout):
    from sooner.agents.live.client import _digest

    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    assert commit.startswith("94c969f") and Path(sys.prefix).is_relative_to(checkout), __doc__
    with tempfile.TemporaryDirectory() as scratch:
        result = write_files(Host(Path(scratch), WRITTEN), checkout / "examples")
        host = Host(Path(scratch), WRITTEN)
        seen, openapi = write_site(host)
        seen["in_doubt"] = leave_deals_in_doubt(host)
        time.sleep(1)
        pack(host.folder, ["site", "backup", "export.csv", "book", "result", "policy", "front", "outpatients.toml"])
    save("seen.json", {**seen, "result": result})
    save("commands.json", released.command_surface())
    save("desk.json", released.desk_surface(openapi))
    save("messages.json", released.message_surface())
    save("hashes.json", {name: _digest(repr(referral)) for name, referral in released.referrals().items()})
    for page in "protocols", "experiments":
        blocks = re.findall(r"```python\n(.*?)```", (checkout / f"docs/{page}.md").read_text(), re.DOTALL)
        (FIXTURES / f"example-in-{page}.txt").write_text("\n\n".join(blocks))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
