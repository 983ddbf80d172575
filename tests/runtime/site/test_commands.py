"""A day's work at the command line, on one real site."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest
from running_site import HOSPITAL, ZONE, eventually, running_site
from typer.testing import CliRunner

from sooner.cli.main import build_app
from sooner.harness.experiments.site_traffic import Traffic
from sooner.runtime.site.folders import find_caller, write_hospital
from sooner.schedule.errors import SoonerError

DAY_UNITS = "".join(
    f'[departments.oncology.resources.{name}]\nper_day = 1\ndays = "mon-sun"\n' for name in ("chemo", "radio", "scope")
)


def day(ahead):
    return str(datetime.now(ZoneInfo(ZONE)).date() + timedelta(days=ahead))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("commands"), HOSPITAL + DAY_UNITS) as rig:
        yield rig


@pytest.fixture(scope="module")
def run(rig):
    """In this process, which saves a start for each command. test_daemons.py runs them as processes."""
    app = build_app()

    def run(command, *arguments, status=0, site=rig.path, both=False):
        result = CliRunner().invoke(app, [*command.split(), str(site), *map(str, arguments)])
        if isinstance(result.exception, SoonerError):
            assert result.exception.exit_status == status, result.exception
            return result.stdout + str(result.exception)
        assert result.exit_code == status, (result.output, result.exception)
        return json.loads(result.stdout) if "--json" in arguments else result.output if both else result.stdout

    return run


def load(run, tmp_path, rows, *options, status=0):
    (tmp_path / "book.csv").write_text("\n".join(rows))
    return run("load", tmp_path / "book.csv", *options, status=status)


def starts(run, patient):
    return [row["start"] for row in run("patient", patient, "--json")["appointments"]]


def test_a_request_id_books_once_and_only_with_its_own_arguments(run):
    request = "007", "CT", "ECG", "--ordered", "--request-id", "order 1", "--json"
    scan, ecg = run("book", *request)
    assert (scan["patient"], scan["resource"], ecg["resource"]) == ("007", "CT1", "ECG")
    assert scan["end"] <= ecg["start"]
    assert run("book", *request) == [scan, ecg] == run("patient", "007", "--json")["appointments"]
    assert "other arguments" in run("book", "007", "CT", "--request-id", "order 1", status=1)


def test_bad_requests_say_what_to_do(run):
    assert "Use one of: CT, CT1" in run("book", "ana", "PET", status=2)
    assert "--earliest" in run("book", "ana", "CT", "--earliest", "soon", status=2)
    assert "no appointment 'nope'" in run("cancel", "nope", status=1)
    assert "UTF-8" in run("cancel", "caf\udce9", status=2)
    assert "Write it as 2027-05-03" in run("close", "CT1", "03/04/2027", day(9), status=2)
    assert "no offer" in run("answer", "nope", "accept", status=1)
    assert "accept or decline" in run("answer", "nope", "maybe", status=2)
    assert "no deal" in run("resolve", "nope", status=1)
    assert "auto, ask, or never" in run("patient", "ana", "--consent", "perhaps", status=2)
    assert "does not end after" in run("close", "CT1", day(9), day(7), status=2)
    assert "End the name in" in run("export", "--out", "book.doc", status=2)


def test_a_cancellation_passes_its_slot_down_the_queue(run, tmp_path):
    rows = [f"{name},{name},chemo,{day(10 + n)},{day(10)}" for n, name in enumerate(("c1", "c2", "c3"))]
    load(run, tmp_path, ["appointment,patient,resource,start,earliest", *rows])
    run("cancel", "c1")
    eventually(lambda: starts(run, "c2") + starts(run, "c3") == [day(10), day(11)])
    entries = [line.split()[3:5] for line in run("feed").splitlines()]
    assert entries[-3:] == [["cancelled", "c1"], ["moved", "c2"], ["moved", "c3"]]
    cursor = run("feed").splitlines()[-2].split()[0]
    assert run("feed", "--after", cursor, "--json")["new"] == {"resource": "chemo", "start": day(11), "end": None}


def test_a_patient_who_must_be_asked_moves_only_on_accepting(run, tmp_path):
    run("patient", "asked", "--consent", "ask", "--available", "mon-sun")
    load(run, tmp_path, ["patient,resource,start,earliest", f"asked,radio,{day(20)},{day(15)}"])
    [offer] = eventually(lambda: run("offers", "--json"))
    assert offer["offer"] in run("offers") and starts(run, "asked") == [day(20)]
    assert offer["moves"][0]["new"]["start"][:10] in offer["days"]
    assert "lies in the past" in run("answer", offer["offer"], "accept", "--days", day(-350), status=2)
    assert "moved" in run("answer", offer["offer"], "accept", "--days", ",".join(offer["days"]))
    eventually(lambda: starts(run, "asked") == [day(15)])


def test_a_closure_rebooks_and_lists_the_pinned(run):
    [moved], [pinned] = (run("book", name, "scope", "--earliest", day(30), "--json") for name in ("s1", "s2"))
    run("pin", pinned["appointment"])
    report = run("close", "scope", day(30), day(31), "--json")
    assert {row["appointment"]: (row["outcome"], row["new"] and row["new"]["start"]) for row in report} == {
        moved["appointment"]: ("rebooked", day(32)),
        pinned["appointment"]: ("pinned", None),
    }
    assert "TO HANDLE: pinned" in run("displaced", "scope") and "1 in closed slots" in run("status")
    run("reopen", "scope", day(30), day(31))
    eventually(lambda: starts(run, "s1") == [day(30)])


def test_books_without_ids_load_side_by_side_and_never_twice(run, tmp_path):
    header = "patient,resource,start,pinned"
    first, second, clash = (f"{name},MRI,{day(ahead)},yes" for name, ahead in (("m1", 40), ("m2", 41), ("m3", 40)))
    assert load(run, tmp_path, [header, first], "--json")["added"] == 1
    assert load(run, tmp_path, [header, second, first], "--json") == {"added": 1, "already_there": 1, "left_out": []}
    assert "book.csv, row 2: left out" in load(run, tmp_path, [header, clash], status=1)
    assert "Did you mean MRI" in load(run, tmp_path, [header, f"m4,MRII,{day(50)},"], status=2)
    run("export", "--out", tmp_path / "out.csv")
    with open(tmp_path / "out.csv") as file:
        assert [row["patient"] for row in csv.DictReader(file) if row["resource"] == "MRI"] == ["m1", "m2"]


def test_a_corrected_book_without_ids_doubles_nothing(run, tmp_path):
    header = "patient,resource,start,pinned,appointment"
    load(run, tmp_path, [header, f"fixed,radio,{day(60)},yes,"])
    assert "no longer lists" in load(run, tmp_path, [header, f"fixed,radio,{day(61)},yes,"], status=1)
    load(run, tmp_path, [header, f"fixed,radio,{day(61)},yes,further"])
    assert starts(run, "fixed") == [day(60), day(61)]


def test_a_patients_file_changes_only_what_it_states(run, tmp_path):
    run("patient", "optout", "--consent", "never", "--available", "mon", "--short-notice")
    (tmp_path / "patients.csv").write_text("patient,available,short_notice\noptout,,no")
    load(run, tmp_path, ["patient,resource,start"], "--patients", tmp_path / "patients.csv")
    wishes = run("patient", "optout", "--json")
    assert (wishes["consent"], wishes["available"], wishes["short_notice"]) == ("never", "mon", False)


def test_wishes_for_an_unknown_patient_get_a_warning(run):
    assert "no appointment under that id" in run("patient", "anna", "--consent", "never", both=True)


def test_a_rebooking_past_the_due_date_is_to_be_handled(run):
    run("book", "due", "scope", "--earliest", day(70), "--due", day(70))
    report = run("close", "scope", day(70), day(70), both=True)
    assert "TO HANDLE: rebooked" in report and "1 rebooked (1 past a due date), 1 to handle" in report


def test_status_names_the_parts_whose_hospital_file_differs(run, rig, tmp_path):
    assert run("status", "--json")["other_hospital"] == []
    part = find_caller(shutil.copytree(rig.path / "operator", tmp_path / "operator"))
    write_hospital(part.folder, replace(part.hospital, notice_days=9))
    assert "of patients, radiology, cardiology and oncology differs" in run("status", site=part.folder)


def test_a_departments_key_reaches_only_its_own_resources(run, rig):
    desk = run("key add", "front desk", "--department", "radiology").strip()
    [ecg] = run("book", "heart", "ECG", "--json")
    run("book", "heart", "CT", site=desk)
    assert [row["resource"] for row in run("patient", "heart", "--json", site=desk)["appointments"]] == ["CT1"]
    run("book", "heart", "ECG", site=desk, status=2)
    run("cancel", ecg["appointment"], site=desk, status=1)
    run("feed", site=desk, status=1)
    run("key revoke", "front desk")
    assert "revoked" in run("book", "heart", "CT", site=desk, status=1)
    assert "revoked" in run("list", site=desk, status=1)
    assert "not known yet" in run("book", "heart", "CT", "--request-id", "r", site=desk, status=3)


def test_a_client_hears_of_changes_made_elsewhere(run, rig):
    async def watch():
        site.session.watch(lambda: heard.append(True))

    heard = []
    with rig.connect("cardiology") as site:
        site.do(site.client.status())
        site.wait(watch())
        site.wait(site.session.roster())
        run("book", "watched", "ECG")
        eventually(lambda: heard)


def test_wishes_are_set_one_by_one_and_cleared(run):
    run("patient", "wisher", "--short-notice", "--available", "mon-fri 09:00-15:00")
    wishes = run("patient", "wisher", "--consent", "never", "--json")
    assert (wishes["consent"], wishes["short_notice"], wishes["available"]) == ("never", True, "mon-fri 09:00-15:00")
    wishes = run("patient", "wisher", "--short-notice", "no", "--available", "", "--json")
    assert (wishes["consent"], wishes["short_notice"], wishes["available"]) == ("never", False, None)


async def test_the_campaigns_audit_sees_a_lost_booking_and_one_that_nobody_was_told_of(rig):
    async with rig.session() as session:
        traffic = Traffic(session, Random(1), patients=1)
        await traffic.book("ECG")
        [booked] = traffic.confirmed["request-1"]
        traffic.confirmed["request-1"] = (replace(booked, id="never made"),)
        faults = await traffic.audit()
    assert faults["lost"] == 1 and faults["unconfirmed"] > 0 and faults["disagreements"] == 0


def test_a_series_is_booked_at_a_chosen_time_and_then_moved_marked_and_cancelled(run, tmp_path):
    rows = run("book", "MRN1005", "CT+ECG", "--at", f"{day(200)}T10:00", "--times", 3, "--every", "2w", "--json")
    assert [(row["resource"], row["start"][:16]) for row in rows] == [
        ("CT1 + ECG", f"{day(n)}T10:00") for n in (200, 214, 228)
    ]
    first, second, third = (row["appointment"] for row in rows)
    assert "looks like MRN1005" in run("book", "mrn1O05", "CT", status=1)
    assert "--with-later-steps" in run("move", second, "--to", day(230), status=1)
    run("move", second, "--to", f"{day(221)}T11:00", "--with-later-steps", "--request-id", "move 1")
    assert "would be" in run("close", "ECG", day(221), day(221), "--preview")
    listed = run("list", "--from", day(201), "--to", day(235), "--resource", "ECG", "--json")
    assert [(row["appointment"], row["start"][:16]) for row in listed] == [
        (second, f"{day(221)}T11:00"),
        (third, f"{day(235)}T11:00"),
    ]
    moved = run("move", third, "--to", day(233), both=True)
    assert "12 days apart, and not 14" in moved and f"moved from CT1 + ECG {day(235)}" in moved
    for command in ("patient", "mrn1O05"), ("history", "mrn1O05"), ("erase", "mrn1O05", "--yes"):
        assert "looks like MRN1005" in run(*command, both=True)
    (tmp_path / "book.csv").write_text(f"patient,resource,start\nMRN-1005,scope,{day(240)}")
    assert 'row 2: "MRN-1005" is taken as a new patient, but looks like "MRN1005"' in run(
        "load", tmp_path / "book.csv", both=True
    )
    run("patient", "MRN1005", "--name", "Ana Müller", "--born", "1960-04-23")
    assert [row["patient"] for row in run("find", "muller", "23/4/1960", "--json")] == ["MRN1005"]
    assert run("cancel", second, "--with-later-steps").count("Cancelled") == 2
    events = run("history", "MRN1005", "--json")
    assert [event["what"] for event in events] == [
        *["booked"] * 3,
        *["moved"] * 3,
        "details",
        "cancelled",
        "cancelled",
    ]
    assert {event["by"] for event in events} == {"operator"}
    assert "--every" in run("book", "ana", "CT", "--times", 3, "--every", "often", status=2)
    assert "--to" in run("move", first, status=2)
    assert "has not come yet" in run("mark", first, "No-Show", both=True)


def test_a_row_that_is_now_cancelled_is_listed_and_then_synced_and_exported_as_such(run, tmp_path):
    head, row = (
        "appointment,patient,resource,start,minutes,pinned,status,name,phone",
        f"k1,kit,CT1,{day(300)}T09:00,20,yes",
    )
    load(run, tmp_path, [head, f"{row},booked,Kit Vos,+31 20 555 0100"], "--json")
    assert run("patient", "kit", "--json")["name"] == "Kit Vos"
    assert "still booked on this site as k1" in load(run, tmp_path, [head, f"{row},cancelled,,"], status=1)
    assert load(run, tmp_path, [head, f"{row},cancelled,,"], "--sync", "--json")["cancelled"] == 1
    for suffix in ".ics", ".json", ".csv":
        run("export", "--out", tmp_path / f"out{suffix}")
    events = (tmp_path / "out.ics").read_text().split("BEGIN:VEVENT")
    assert ["STATUS:CANCELLED" in event for event in events if day(300).replace("-", "") in event] == [True]
    resources = (entry["resource"] for entry in json.loads((tmp_path / "out.json").read_text())["entry"])
    assert [r["status"] for r in resources if r["id"] == "k1"] == ["cancelled"]
    assert "k1" not in (tmp_path / "out.csv").read_text()


def test_the_trace_audits_and_the_log_names_no_patient(run, rig):
    run("book", "Zoë-MRN-4711", "CT")
    run("trace check")
    assert "4711" not in rig.log and "failed" not in rig.log and "refused why" not in rig.log
    assert not [path for path in rig.path.rglob("*") if "4711" in path.name or path.stat().st_mode & 0o077]


def test_a_department_lists_and_changes_its_calendar_with_the_hub_down(run, rig):
    """It comes last, since it stops the site."""
    [booked] = run("book", "lone", "CT", "--at", f"{day(400)}T09:00", "--json")
    rig.stop("up")
    folder = rig.path / "departments" / "radiology"
    run("move", booked["appointment"], "--to", day(401), "--alone", site=folder)
    assert "could not be checked" in run("book", "other", "CT", "--at", day(401), "--alone", site=folder, both=True)
    rows = run("list", "--from", day(400), "--json", site=folder)
    assert [(row["patient"], row["start"]) for row in rows] == [
        ("other", f"{day(401)}T08:00"),
        ("lone", f"{day(401)}T09:00"),
    ]
