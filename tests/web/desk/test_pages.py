"""The desk of a really running site, in Chromium and over HTTP. Each test has its own patients and days."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date

import pytest
from browser import chromium, new_page, served
from desk import MARKUP, TODAY, ZONE, Api, button, chip, day
from playwright.sync_api import expect
from running_site import eventually, new_site, running_site

from sooner.formats.settings.hospital import read_hospital
from sooner.harness.experiments.site_rig import free_address
from sooner.protocols import portal
from sooner.protocols.message import OFFICE
from sooner.runtime.site.folders import find_caller, write_hospital
from sooner.runtime.site.session import BlockingSession
from sooner.runtime.site.setup import service_part, update_site
from sooner.web.desk.app import desk_app

TOKEN = "a-token-for-the-tests"
HOSPITAL = f"""
timezone = "{ZONE}"
notice_days = 1

[departments.radiology.resources.CT]
slot_minutes = 20
hours = {{ mon-fri = ["08:00-17:00"] }}
policy = "policy.json"

[departments.radiology.resources.MRI]
per_day = 1
days = "mon-sun"

[departments.radiology.resources."{MARKUP}"]
slot_minutes = 30
hours = {{ mon-sun = ["09:00-11:00"] }}

[departments.cardiology.resources.ECG]
per_day = 2
days = "mon-sun"
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory, examples):
    folder = tmp_path_factory.mktemp("desk")
    shutil.copy(examples / "urgency" / "paper-policy.json", folder / "policy.json")
    with running_site(folder, HOSPITAL) as rig:
        yield rig


@pytest.fixture(scope="module")
def operator(site):
    with served(desk_app(find_caller(site.path))) as server:
        yield Api(server.origin, server.token)


@pytest.fixture(scope="module")
def radiology(site):
    """The real command, on the department's folder alone."""
    token = site.path.parent / "token"
    token.write_text(f"{TOKEN}\n")
    command = ["desk", site.path / "departments" / "radiology", "--token-file", token, "--no-browser"]
    with subprocess.Popen([sys.executable, "-m", "sooner.cli", *command], stdout=subprocess.PIPE, text=True) as desk:
        try:
            origin, _, printed = desk.stdout.readline().strip().partition("/?token=")
            assert origin.startswith("http://127.0.0.1:") and printed == TOKEN
            yield Api(origin, TOKEN)
        finally:
            desk.terminate()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    # Far from the hospital's zone, in which every time must still be shown.
    with new_page(browser, timezone_id="America/Los_Angeles") as page:
        yield page


def test_a_plan_is_booked_pinned_and_cancelled_and_markup_stays_text(page, radiology):
    patient = f"{MARKUP}/../?&"
    page.goto(f"{radiology.url}#day={day(2)}")
    button(page, "Book a plan").click()
    form = page.locator("#booking")
    form.get_by_label("Patient").fill(patient)
    form.get_by_label("Plan name").fill(f"plan {MARKUP}")
    form.get_by_label("Appointment").select_option(MARKUP)
    button(form, "Add an appointment").click()
    form.get_by_label("Appointment 2").select_option("MRI")
    form.get_by_label("In this order").check()
    form.get_by_label("Fewest days").fill("2")
    form.get_by_label("Not before").fill(day(2))
    button(form, "Book the best times").click()

    drawer = page.locator("#patient")
    expect(drawer.get_by_role("listitem")).to_have_count(2)
    assert radiology.starts(patient) == [f"{day(2)}T09:00", day(2, 2)]
    expect(drawer.get_by_role("listitem").first).to_contain_text("09:00\N{EN DASH}09:30")
    for heading in patient, f"plan {MARKUP}":
        expect(drawer.get_by_role("heading", name=heading)).to_be_visible()
    drawer.get_by_role("button", name="Pin <img").click()
    expect(chip(page, "pinned")).to_contain_text(patient)

    drawer.get_by_role("button", name="Cancel MRI").click()
    expect(page.get_by_role("alertdialog")).to_contain_text(patient)
    button(page, "Cancel the appointment").click()
    expect(drawer.get_by_role("listitem")).to_have_count(1)
    assert radiology.starts(patient) == [f"{day(2)}T09:00"]
    expect(page.locator("#grid tbody th", has_text=MARKUP)).to_be_visible()
    expect(page.locator("img")).to_have_count(0)


def test_an_offer_made_elsewhere_appears_and_is_accepted(page, radiology, operator):
    waiting = f"waiting {MARKUP}"
    [first] = operator.book("leaving", "MRI", earliest=day(4))
    operator.book(waiting, "MRI", earliest=day(4))
    page.goto(f"{radiology.url}#day={day(4)}")
    expect(chip(page, "leaving")).to_be_visible()
    operator.post("cancel", 204, appointment=first["appointment"])
    expect(chip(page, "leaving")).to_have_count(0)
    expect(chip(page, waiting)).to_contain_text("offer")

    page.get_by_role("button", name="Call list").click()
    card = page.locator("#offers article", has_text=waiting)
    expect(card).to_contain_text("1 day earlier")
    assert radiology.starts(waiting) == [day(4, 1)]
    card.get_by_role("button", name="Accept").click()
    expect(page.locator("#toast")).to_contain_text(f"Done. {waiting} now has MRI")
    expect(card).to_contain_text("Accepted and moved")
    assert radiology.starts(waiting) == [day(4)]
    expect(page.locator("img")).to_have_count(0)


def test_the_call_list_puts_the_largest_gain_first_and_takes_an_answer_by_days(page, operator):
    gaps = [operator.book(f"gap-{weeks}", "MRI", earliest=day(weeks))[0] for weeks in (22, 24)]
    for patient, weeks, weekday in ("small", 22, 1), ("large", 24, 3):
        steps = [{"resource": "MRI", "at": day(weeks, weekday)}]
        if patient == "large":
            gaps += [operator.book(f"gap-{n}", "MRI", earliest=day(weeks, n))[0] for n in (1, 2)]
        operator.post("book", patient=patient, steps=steps, earliest=day(weeks), sooner=True, request_id=patient)
    for gap in gaps:
        operator.post("pin", 204, appointment=gap["appointment"])
    for gap in gaps[:2]:
        operator.post("cancel", 204, appointment=gap["appointment"])
    eventually(lambda: all(operator.get("offers", patient=patient) for patient in ("small", "large")))
    page.goto(f"{operator.url}#view=offers")
    expect(page.locator("#offer-list .group")).to_contain_text([re.compile("3 days gained.*large"), "small"])

    card = page.locator("#offer-list article", has_text="large")
    card.locator(f"input[value='{day(24, 1)}']").check()
    operator.post("contact", patient="large", phone="+31612345678")
    expect(card).to_contain_text("+31612345678")  # It has been redrawn, and the tick must have stayed.
    card.get_by_role("button", name="Accept 1 day").click()
    expect(page.locator("#toast")).to_contain_text("Saved")
    assert operator.starts("large") == [day(24, 3)]
    operator.post("cancel", 204, appointment=gaps[2]["appointment"])
    eventually(lambda: operator.starts("large") == [day(24, 1)])
    expect(page.locator("#untold-list tr", has_text="large")).to_contain_text("Moved to MRI")

    button(card, "large").click()
    expect(page.locator("#record article")).to_have_count(1)
    page.locator("#record").get_by_role("button", name="Withdraw").click()
    eventually(lambda: not any(offer["ticked"] for offer in operator.get("offers", patient="large", ended=True)))


def test_the_policy_offers_slots_that_the_patient_can_attend_and_prefers_and_sets_the_due_date(
    page, radiology, operator
):
    operator.post("preferences", patient="routine", available="mon-fri 13:00-17:00")
    page.goto(radiology.url)
    button(page, "Book a plan").click()
    form = page.locator("#booking")
    form.get_by_label("Patient").fill("routine")
    form.get_by_label("Appointment").select_option("CT")
    form.get_by_label("Urgency").select_option(label="routine: within 10 days")
    form.get_by_label("Not before").fill(day(6))
    form.get_by_label("Preferred times").fill("wed")
    button(form, "Choose times").click()
    expect(form).to_contain_text("Due by")
    times = [label[:5] for label in form.locator(".choice").all_inner_texts()]
    assert times and min(times) >= "13:00"
    form.get_by_role("radio").last.check()
    button(form, "Book").click()
    expect(page.locator("#patient")).to_contain_text("Booked: CT")
    [booked] = radiology.get("patient", id="routine")["appointments"]
    assert (booked["urgency"], booked["due"], booked["late"]) == ("routine", day(6, 10), False)
    assert booked["slot"]["start"][:16] == f"{day(6, 2)}T{times[-1]}"


def test_the_keyboard_alone_books_a_free_slot_and_finds_the_patient_on_a_tablet(page, radiology):
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto(f"{radiology.url}#day={day(9)}")
    expect(chip(page, "free").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    button(page, "Close a resource").focus()
    for key in "Tab", "ArrowDown", "ArrowDown", "ArrowRight", "Enter":
        page.keyboard.press(key)
    page.keyboard.type("typist\n")
    expect(page.get_by_role("radio").first).to_be_focused()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#patient")).to_contain_text("Booked:")
    assert radiology.starts("typist") == [f"{day(9, 1)}T09:30"]
    page.keyboard.press("Escape")
    expect(page.locator("#patient")).to_be_hidden()
    page.keyboard.type("/typi\n")
    expect(page.get_by_role("heading", name="typist")).to_be_visible()


def test_a_closure_rebooks_whom_it_can_lists_the_rest_and_is_undone(page, operator):
    operator.book("movable", "ECG", earliest=day(11))
    [fixed] = operator.book("fixed", "ECG", earliest=day(11))
    operator.post("pin", 204, appointment=fixed["appointment"])
    page.goto(f"{operator.url}#day={day(11)}")
    expect(chip(page, "fixed")).to_be_visible()
    button(page, "Close a resource").click()
    page.locator("#closing").get_by_label("Resource").select_option("ECG")
    expect(page.locator("#impact")).to_contain_text("displaces 2 appointments")
    button(page, "Close and rebook").click()
    expect(page.locator("#displaced tr", has_text="fixed")).to_contain_text("Not rebooked: it is pinned")
    expect(page.locator("#displaced tr", has_text="movable")).to_contain_text("Rebooked")
    assert (operator.starts("movable"), operator.starts("fixed")) == ([day(11, 1)], [day(11)])
    button(page, "Week").click()
    chip(page, "Closed").click()
    button(page, "Reopen").click()
    expect(chip(page, "Closed")).to_have_count(0)
    expect(chip(page, "fixed")).not_to_contain_text("displaced")


def test_a_booking_whose_answer_is_lost_is_not_made_twice(page, radiology):
    page.goto(radiology.url)
    page.route("**/api/v1/book", lambda route: (route.fetch(), route.abort()), times=1)
    button(page, "Book a plan").click()
    form = page.locator("#booking")
    form.get_by_label("Patient").fill("once")
    form.get_by_label("Appointment").select_option("MRI")
    form.get_by_label("Not before").fill(day(13))
    button(form, "Book the best times").click()
    expect(form.get_by_role("alert")).to_contain_text("not known yet")
    assert radiology.starts("once") == [day(13)]
    button(form, "Try again").click()
    expect(page.locator("#patient")).to_contain_text("Booked: MRI")
    assert radiology.starts("once") == [day(13)]


def test_a_department_sees_and_changes_only_its_own_schedule(radiology, operator):
    operator.book("shared", "MRI", "ECG", earliest=day(15))
    [leaving], [theirs], _ = (operator.book(f"heart-{n}", "ECG", earliest=day(15)) for n in range(3))
    operator.post("cancel", 204, appointment=leaving["appointment"])
    offer = eventually(lambda: next((o for o in operator.get("offers") if o["patient"].startswith("heart")), None))

    assert [a["slot"]["resource"] for a in radiology.get("patient", id="shared")["appointments"]] == ["MRI"]
    assert radiology.starts("heart-1") == radiology.get("patients", text="heart") == []
    for path in "login", "week", "offers", "displaced":
        seen = str(radiology.get(path, **({"day": day(15)} if path == "week" else {})))
        assert "ECG" not in seen and "heart" not in seen
    period = {"resource": "ECG", "start": day(15), "end": day(15)}
    radiology.get("week", 422, department="cardiology")
    radiology.get("bookings", 422, **period)
    radiology.post("close", 422, **period)
    radiology.book("other", "ECG", status=422)
    radiology.post("cancel", 409, appointment=theirs["appointment"])
    radiology.post("pin", 409, appointment=theirs["appointment"])
    radiology.post("answer", 409, offer=offer["offer"], accept=True)
    radiology.post("preferences", 409, patient="shared", consent="auto")
    assert operator.post("answer", offer=offer["offer"], accept=False)["state"] == "declined"
    assert operator.starts("heart-1") == [theirs["slot"]["start"]]


def test_a_long_series_is_folded_and_its_changes_make_one_call(page, operator):
    steps = [{"resource": "ECG", "at": day(30), "times": 8}]
    first = operator.post("book", request_id="long", patient="long", steps=steps)["appointments"][0]
    operator.post("move", appointment=first["appointment"], to=day(30, 1), with_later_steps=True)
    page.goto(operator.url)
    page.get_by_role("button", name="Call list").click()
    row = page.locator("#untold-list tr", has=button(page, "long"))
    expect(row).to_contain_text("and 7 more changes")
    row.get_by_role("button", name="Mark as told").click()
    expect(row).to_contain_text("Told by phone")
    assert not operator.get("notifications", patient="long", calls_only=True)
    button(row, "long").click()
    expect(page.locator("#record li")).to_have_count(4)
    button(page, "Show all 8 appointments").click()
    expect(page.locator("#record li")).to_have_count(8)


def test_a_chosen_time_is_released_and_kept_again(operator, radiology):
    [chosen] = operator.post("book", request_id="s", patient="chooser", steps=[{"resource": "ECG", "at": day(40)}])[
        "appointments"
    ]
    id = chosen["appointment"]
    for sooner in True, False:
        operator.post("sooner", 204, appointment=id, sooner=sooner)
        assert operator.get("patient", id="chooser")["appointments"][0]["sooner"] is sooner
    assert [event["what"] for event in operator.get("history", patient="chooser")] == ["booked", "released", "kept"]
    assert "no appointment" in radiology.post("sooner", 409, appointment=id)["detail"]
    assert operator.post("preferences", patient="Chooser", consent="never")["look_alikes"] == ["chooser"]
    assert operator.post("contact", patient="ch0oser", name="Cho")["look_alikes"] == ["chooser"]
    operator.post("cancel", 204, appointment=id)


def test_a_link_is_sent_and_revoked_by_the_patients_own_desks(site, operator, radiology):
    operator.book("linked", "ECG", earliest=day(41))
    assert "no e-mail address" in operator.post("send-link", 409, patient="linked")["detail"]
    operator.post("contact", patient="linked", email="linked@example.org")
    for route in "send-link", "revoke-links":
        radiology.post(route, 409, patient="linked")
    operator.post("send-link", 204, patient="linked")
    with BlockingSession(service_part(site.path, "portal", "portal").session()) as sender:

        def ask(request):
            return sender.do(sender.client.retry([(OFFICE, request)]))[0]

        eventually(lambda: sender.wait(sender.session.hub_is_up()))
        [envelope] = (e for e in ask(portal.AskOutbox(channel="email")).envelopes if e.patient == "linked")
        assert "link" in envelope.topics
        ask(portal.IssueLink(envelope=envelope, digest="d", seconds=600))
        assert ask(portal.OpenLink(digest="d")).state == "open"
        operator.post("revoke-links", 204, patient="linked")
        assert ask(portal.OpenLink(digest="d")).state == "unknown"


def test_the_desk_stands_behind_its_guard(radiology):
    assert radiology.http.get("week", headers={"authorization": ""}).status_code == 401
    elsewhere = {"origin": "http://elsewhere.example"}
    assert radiology.http.post("cancel", json={"appointment": "x"}, headers=elsewhere).status_code == 403


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("book", {"patient": "x", "steps": [{"resource": "MRI"}]}, "request_id"),
        ("choices", {"patient": " ", "steps": [{"resource": "MRI"}]}, "blank"),
        ("choices", {"patient": "x", "steps": [{"resource": "CT"}], "urgency": "now"}, "routine"),
        ("choices", {"patient": "x", "steps": [{"resource": "MRI", "days": 10**30}]}, "366"),
        ("choices", {"patient": "x", "steps": [{"resource": "MRI"}], "earliest": "0001-01-01"}, "out of range"),
        ("close", {"resource": "MRI", "start": "soon", "end": "later"}, "2027-03-04"),
        ("close", {"resource": "MRI", "start": day(20, 1), "end": day(20)}, "does not end after"),
        ("preferences", {"patient": "x", "available": "mnday"}, "Did you mean mon?"),
        ("move", {"appointment": "x", "to": "next week"}, "2027-03-04"),
        ("move", {"appointment": "x", "to": day(20), "alone": True}, "own folder"),
        ("choices", {"patient": "x", "steps": [{"resource": "MRI", "times": 10**30}]}, "visits"),
        ("mark", {"appointment": "x", "attendance": "late"}, "no-show"),
        ("answer", {"offer": "x", "accept": True, "days": ["Monday"]}, "valid date"),
        ("contact", {"patient": "x", "email": "a@example.org, b@example.org"}, "one e-mail address"),
        ("pin", {"appointment": "x", "pined": False}, "pined"),
    ],
)
def test_bad_input_is_explained(operator, path, body, words):
    assert words in operator.post(path, 422, **body)["detail"]


@pytest.mark.parametrize("content", [b'{"appointment": "\\ud800"}', b"{", b"[]"])
def test_malformed_json_is_bad_input(operator, content):
    assert (
        operator.http.post("cancel", content=content, headers={"content-type": "application/json"}).status_code == 422
    )


def test_the_reference_lists_every_route_and_loads_nothing_from_elsewhere(page, radiology):
    page.goto(radiology.url)
    page.get_by_role("link", name="API reference").click()
    paths = radiology.http.get(f"{radiology.origin}/openapi.json").json()["paths"]
    expect(page.locator("h3 code")).to_have_text(list(paths))
    page.locator("#book").get_by_role("link", name="Book", exact=True).click()
    expect(page.locator(":target")).to_contain_text("request_id")


def test_a_site_that_is_down_is_said_to_be(page, tmp_path, monkeypatch):
    monkeypatch.setattr("sooner.web.desk.desks.GLANCE_SECONDS", 0.1)
    with new_site(tmp_path) as rig, served(desk_app(find_caller(rig.path))) as server:
        page.goto(server.url)
        expect(page.get_by_role("alert")).to_contain_text("sooner up")
        expect(page.locator("#pulse")).to_have_text("Not live")


def test_the_two_slots_at_two_on_an_autumn_night_are_told_apart(page, tmp_path):
    """With no part running, so a department's desk shows it from its own files."""
    night = max(
        date(TODAY.year + 1, 10, last) for last in range(25, 32) if date(TODAY.year + 1, 10, last).weekday() == 6
    )
    hospital = """timezone = "Europe/Amsterdam"
        [departments.radiology.resources.CT]
        slot_minutes = 60
        hours = { sun = ["01:00-04:00"] }"""
    with new_site(tmp_path, hospital) as rig, served(desk_app(find_caller(rig.path, "radiology"))) as server:
        page.goto(f"{server.url}#view=day&day={night}")
        free = page.locator("#hours .free")
        expect(free).to_have_text(["01:00 free", "02:00 (1st) free", "02:00 (2nd) free", "03:00 free"])
        free.nth(2).click()
        page.locator("#booking").get_by_label("Patient").fill("owl")
        page.locator("#booking").get_by_role("button", name="Book CT").click()
        expect(page.locator("#record")).to_contain_text("02:00 (2nd)\N{EN DASH}03:00")
        [booked] = Api(server.origin, server.token).get("patient", id="owl")["appointments"]
        assert booked["slot"]["start"] == f"{night}T02:00:00+01:00"


def test_a_running_desk_takes_up_an_update(tmp_path):
    rig, changed = new_site(tmp_path), tmp_path / "hospital.toml"
    with served(desk_app(find_caller(rig.path))) as server:
        api = Api(server.origin, server.token)
        assert len(api.get("login")["resources"]) == 3
        changed.write_text(changed.read_text() + "[departments.lab.resources.blood]\nper_day = 9\n")
        update_site(rig.path, read_hospital(changed), changed, free_address())
        assert api.get("login")["resources"][-1]["name"] == "blood"
        (rig.path / "operator/hospital.json").write_text("spoiled")
        assert api.get("login")["resources"][-1]["name"] == "blood"


def test_an_open_page_shows_a_resource_that_an_update_adds(page, site, tmp_path):
    """The desk has a folder of its own here, so that the site's parts need not start again."""
    part = find_caller(shutil.copytree(site.path / "operator", tmp_path / "operator"))
    fewer = {name: resource for name, resource in part.hospital.resources.items() if name != "ECG"}
    write_hospital(part.folder, replace(part.hospital, resources=fewer))
    with served(desk_app(find_caller(part.folder))) as server:
        page.goto(server.url)
        expect(page.locator("#week")).to_contain_text("MRI")
        expect(page.locator("#week")).not_to_contain_text("ECG")
        write_hospital(part.folder, part.hospital)
        expect(page.locator("#week")).to_contain_text("ECG")
        expect(page.locator("#closing option", has_text="ECG")).to_have_count(1)


def test_a_missing_site_and_a_weak_token_are_bad_input(sooner, tmp_path):
    assert "sooner init" in sooner("desk", "nowhere", status=2).stderr
    (tmp_path / "token").write_text("1234")
    assert "too short" in sooner("desk", "nowhere", "--token-file", "token", status=2).stderr
