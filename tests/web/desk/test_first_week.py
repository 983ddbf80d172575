"""A scheduler's first week in Chromium, on a running site: from signing in to printing Friday's list.

The tests after it share its site and its logins. The last one takes the hub down.
"""

from datetime import date

import pytest
from browser import chromium, new_page, served
from desk import MARKUP, TODAY, ZONE, Api, button, chip, day
from login_provider import login_provider, logins_file
from playwright.sync_api import expect
from running_site import eventually, running_site

from sooner.protocols import links
from sooner.protocols.message import OFFICE
from sooner.runtime.site.folders import find_caller
from sooner.runtime.site.session import BlockingSession
from sooner.runtime.site.setup import service_part
from sooner.schedule.appointment import Appointment, Slot
from sooner.web.desk.app import desk_app
from sooner.web.logins import read_logins

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:authlib")

HOURS = 'slot_minutes = 30\nhours = { mon-sun = ["09:00-11:00"] }'
HOSPITAL = f"""
timezone = "{ZONE}"
notice_days = 1

[departments.radiology.resources.CT]
{HOURS}

[departments.radiology.resources."Dr Abara"]
kind = "doctor"
{HOURS}

[departments.radiology.resources."Dr Berg"]
kind = "doctor"
{HOURS}

[departments.cardiology.resources.ECG]
{HOURS}

[departments.cardiology.resources.Echo]
{HOURS}

[visits.contrast-ct]
needs = ["CT", "doctor"]
minutes = 45
buffer_minutes = 15
"""
DEPARTMENTS = "radiology", "cardiology"
MON, TUE, WED, THU, FRI = (day(2, weekday) for weekday in range(5))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("week"), HOSPITAL, apart=True) as rig:
        yield rig


@pytest.fixture(scope="module")
def api(site):
    """One desk for the whole site, with personal logins. Its token is the operator's."""
    parts = [find_caller(site.path, department) for department in (None, *DEPARTMENTS)]
    with login_provider() as issuer:
        logins = read_logins(logins_file(site.path.parent, issuer), DEPARTMENTS, DEPARTMENTS)
        with served(desk_app(*parts), logins=logins) as server:
            yield Api(server.origin, server.token)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


class Scheduler:
    """The gestures that the story repeats."""

    def __init__(self, page, api, who):
        self.page, self.api = page, api
        self.drawer, self.form, self.moving = (page.locator(f"#{id}") for id in ("patient", "booking", "moving"))
        page.goto(api.origin)
        login = page.get_by_role("link", name="Sign in with your hospital account").get_attribute("href")
        # The provider's own page loads its styles from the internet, so its form is sent without showing it.
        at_provider = page.request.get(api.origin + login, max_redirects=0).headers["location"]
        page.goto(page.request.post(at_provider, form={"sub": who}, max_redirects=0).headers["location"])

    def show(self, view, when):
        button(self.page, view).click()
        self.page.get_by_label("Go to a date").fill(when)
        expect(self.page.locator(f"[data-day='{when}']:visible, #list:visible").first).to_be_visible()

    def free(self, resource, when):
        return self.page.locator(f"td[data-resource='{resource}'][data-day='{when}'] .free:visible")

    def begin_booking(self, patient, what, when):
        button(self.page, "Book a plan").click()
        self.form.get_by_label("Patient").fill(patient)
        self.form.get_by_label("Appointment").select_option(what)
        self.form.get_by_label("Not before").fill(when)

    def sees(self, words):
        """In the patient's drawer, which is then closed."""
        expect(self.drawer.get_by_role("status")).to_contain_text(words)
        button(self.drawer, "Close").click()

    def find(self, text):
        self.page.get_by_role("combobox", name="Find a patient").fill(text)
        self.page.get_by_role("listbox").get_by_role("option", disabled=False).first.click()

    def slots(self, patient):
        slots = (a["slot"] for a in self.api.get("patient", id=patient)["appointments"])
        return [("+".join([slot["resource"], *slot.get("also", ())]), slot["start"][:16]) for slot in slots]


def books_a_chosen_time_with_a_named_doctor(rita):
    rita.show("Day", FRI)
    rita.free("Dr Berg", FRI).filter(has_text="10:00").click()
    rita.form.get_by_label("Patient").fill("MRN1005")
    expect(rita.form.get_by_label("Sooner if possible")).not_to_be_checked()
    rita.form.get_by_role("button", name="Book Dr Berg").click()
    rita.drawer.get_by_text("Contact details", exact=True).click()
    for label, text in {"Name": f"Ana Müller {MARKUP}", "Born": "1960-04-23", "Phone": "+31 6 1234 5678"}.items():
        rita.drawer.get_by_label(label, exact=True).fill(text)
    button(rita.drawer, "Save contact details").click()
    rita.sees("saved")
    expect(rita.page.locator("#hours .booked")).to_contain_text("Ana Müller")


def mistypes_an_id_and_books_a_visit_type(rita):
    rita.begin_booking("mrn1O05", "contrast-ct", MON)
    button(rita.form, "Book the best times").click()
    rita.form.get_by_role("button", name="Book for Ana Müller").click()
    rita.sees("Booked: CT + Dr")
    assert rita.slots("mrn1O05") == [] and rita.slots("MRN1005")[0][1] == f"{MON}T09:00"

    rita.begin_booking("MRN-1005", "CT", MON)
    rita.form.get_by_label("Together with").select_option("Dr Berg")
    button(rita.form, "Book the best times").click()
    button(rita.form, "MRN-1005 is a new patient").click()
    rita.sees("Booked")
    assert rita.slots("MRN-1005") == [("CT+Dr Berg", f"{MON}T10:00")]  # after the visit's 45 minutes and its buffer


def books_a_series_and_ends_it_early(rita):
    rita.begin_booking("chemo", "Dr Abara", FRI)
    rita.form.get_by_label("Repeats").select_option(label="Every week")
    rita.form.get_by_label("Visits").fill("4")
    button(rita.form, "Book the best times").click()
    expect(rita.drawer).to_contain_text("visit 4 of 4")
    assert rita.slots("chemo") == [("Dr Abara", f"{day(week, 4)}T09:00") for week in (2, 3, 4, 5)]
    rita.drawer.get_by_role("button", name="Cancel Dr Abara").nth(2).click()
    rita.page.get_by_label("Also cancel the 1 later visit of this series").check()
    button(rita.page, "Cancel the appointment").click()
    rita.sees("Cancelled")
    assert len(rita.slots("chemo")) == 2


def adds_a_step_and_drags_the_scan_past_it(rita):
    rita.begin_booking("scanned", "CT", TUE)
    button(rita.form, "Book the best times").click()
    rita.drawer.get_by_role("button", name="Add a step").click()
    rita.form.get_by_label("Appointment").select_option("Dr Abara")
    rita.form.get_by_label("Fewest days").fill("1")
    button(rita.form, "Book the best times").click()
    rita.sees("Booked: Dr Abara")
    assert rita.slots("scanned") == [("CT", f"{TUE}T09:00"), ("Dr Abara", f"{WED}T09:00")]

    rita.show("Week", MON)
    chip(rita.page, "scanned").first.drag_to(rita.free("CT", THU))
    button(rita.moving, "Move").click()
    expect(rita.moving.get_by_role("alert")).to_contain_text("Not moved")
    assert rita.slots("scanned")[0] == ("CT", f"{TUE}T09:00")
    rita.moving.get_by_label("Take along the 1 later step").check()
    button(rita.moving, "Move").click()
    expect(rita.page.locator("#toast")).to_contain_text("1 later appointment moved too")
    assert rita.slots("scanned") == [("CT", f"{THU}T09:00"), ("Dr Abara", f"{FRI}T09:30")]


def moves_by_keyboard(rita):
    rita.show("Day", THU)
    rita.page.locator("#hours .booked", has_text="scanned").focus()
    for key in "m", "ArrowDown", "ArrowDown", "Enter":
        rita.page.keyboard.press(key)
    expect(button(rita.moving, "Move")).to_be_focused()
    rita.page.keyboard.press("Enter")
    expect(rita.page.locator("#toast")).to_contain_text("Moved: scanned")
    assert rita.slots("scanned")[0] == ("CT", f"{THU}T10:00")


def hands_a_shared_visit_to_another_doctor(rita):
    rita.show("Day", MON)
    rita.page.locator("td[data-resource='Dr Abara'] .booked:visible").drag_to(rita.free("Dr Berg", MON).first)
    button(rita.moving, "Move").click()
    expect(rita.page.locator("#toast")).to_contain_text("Moved: Ana")
    assert rita.slots("MRN1005")[0] == ("CT+Dr Berg", f"{MON}T09:00")


def closes_the_scanner_and_tells_those_who_moved(rita):
    page, before = rita.page, rita.slots("MRN-1005")
    rita.show("Day", MON)
    button(page, "Close a resource").click()
    page.locator("#closing").get_by_label("Resource").select_option("CT")
    expect(page.locator("#preview tbody tr")).to_have_count(2)
    foreseen = page.locator("#preview tr", has_text="MRN-1005").locator("td").last.inner_text().splitlines()[0]
    assert rita.slots("MRN-1005") == before
    button(page, "Close and rebook").click()
    expect(page.locator("#displaced tr", has_text="MRN-1005")).to_contain_text(foreseen)
    [(resources, start)] = rita.slots("MRN-1005")
    assert resources == "CT+Dr Berg" and start[:10] == TUE

    expect(page.locator("#displaced-count")).to_have_text("2")
    row = page.locator("#displaced tr", has_text="Ana Müller")
    expect(row).to_contain_text("+31612345678")
    row.get_by_role("button", name="Mark as told").click()
    expect(row).to_contain_text("Told by phone")
    expect(page.locator("#displaced-count")).to_have_text("1")
    page.get_by_role("button", name="Call list").click()
    expect(page.locator("#untold-list")).to_contain_text("MRN-1005")
    expect(page.locator("#untold-list")).not_to_contain_text("Ana Müller")


def marks_who_came(rita):
    for patient in "came", "absent":
        rita.api.book(patient, "CT", earliest=str(TODAY))
    rita.show("Day list", str(TODAY))
    for mark in "Arrived: came", "Done: came", "No-show: absent":
        rita.page.get_by_role("button", name=mark).click()
        expect(rita.page.get_by_role("button", name=mark, pressed=True)).to_be_visible()
    expect(rita.page.locator("#list")).to_contain_text("2 patients, 1 done, 1 no-show")


def finds_a_patient_and_reads_who_did_what(rita):
    for text in "muller", "23/4/1960":
        rita.find(text)
        expect(rita.drawer.locator(".event", has_text="Booked: Dr Berg")).to_contain_text("by rita")
        expect(rita.drawer.locator(".event", has_text="Rebooked after a closure")).to_contain_text("by rita")
        button(rita.drawer, "Close").click()


def prints_fridays_list(rita):
    page = rita.page
    rita.show("Day list", FRI)
    expect(page.locator(".day-list h3")).to_have_text(["Dr Abara", "Dr Berg"])
    page.evaluate("() => { window.print = () => (document.body.dataset.printed = true); }")
    page.locator("#print").click()
    expect(page.locator("body")).to_have_attribute("data-printed", "true")
    page.emulate_media(media="print")
    paper = page.locator("body").inner_text()
    assert paper.count(f"Fri {date.fromisoformat(FRI).day} ") == 2 and "Book a plan" not in paper
    assert all(words in paper for words in ("chemo", "scanned", "10:00\N{EN DASH}10:30", "23 Apr 1960", MARKUP))
    assert page.pdf().count(b"/Type /Page\n") == 2


def test_a_schedulers_first_week(browser, api):
    api.book("heart", "ECG", earliest=FRI)
    with new_page(browser, height=1000) as page:
        rita = Scheduler(page, api, "rita")
        expect(page.get_by_role("banner")).to_contain_text("Rita Okafor")
        books_a_chosen_time_with_a_named_doctor(rita)
        mistypes_an_id_and_books_a_visit_type(rita)
        books_a_series_and_ends_it_early(rita)
        adds_a_step_and_drags_the_scan_past_it(rita)
        moves_by_keyboard(rita)
        hands_a_shared_visit_to_another_doctor(rita)
        closes_the_scanner_and_tells_those_who_moved(rita)
        marks_who_came(rita)
        finds_a_patient_and_reads_who_did_what(rita)
        prints_fridays_list(rita)
        # Two weeks of earlier slots and a colleague were free all along.
        assert rita.slots("MRN1005")[-1] == ("Dr Berg", f"{FRI}T10:00")
        assert not [offer for offer in api.get("offers", ended=True) if offer["patient"] == "MRN1005"]
        expect(page.locator("img")).to_have_count(0)


def test_a_login_has_the_desks_of_its_groups_and_no_other(browser, api):
    with new_page(browser) as page:
        Scheduler(page, api, "bo")
        expect(page.locator("#grid tbody th")).to_have_count(3)
        page.get_by_label("Desk", exact=True).select_option("cardiology")
        expect(page.locator("#grid tbody th")).to_contain_text(["ECG"])
        assert page.request.get(f"{api.origin}/api/v1/week", headers={"sooner-desk": "*"}).status == 403
        button(page, "Sign out").click()
        expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_the_proposals_of_a_linked_site_are_listed_and_change_nothing(browser, site, api):
    clock = site.hospital.clock

    def row(id, weekday):
        start = clock.at(date.fromisoformat(day(8, weekday)).toordinal(), 9 * 60)
        return links.Change(id, Appointment(id, f"linked-{id}", Slot("Echo", start, start + 1800)))

    with BlockingSession(service_part(site.path, "link", "ehr").session()) as link:
        eventually(lambda: link.wait(link.session.hub_is_up()))
        link.do(link.client.read(OFFICE, links.Join(terms=links.Terms("hl7", movable=("Echo",))), links.Joined))
        for number, changes in enumerate([(row("a", 0), row("b", 4)), (links.Change("a", None),)], 1):
            link.do(link.client.retry([(OFFICE, links.Report(number=number, changes=changes))]))
    with new_page(browser) as page:
        page.goto(api.url)
        button(page, "Proposals").click()
        expect(page.locator("#proposal-list .group")).to_contain_text("4 days gained")
        button(page, "linked-b").click()
        expect(page.locator("#record")).to_contain_text("from the record system")
        expect(page.locator("#record").get_by_role("button", name="Cancel")).to_have_count(0)
    assert api.starts("linked-b") == [f"{day(8, 4)}T09:00"]


def test_a_department_works_on_with_the_hub_down_and_then_sees_the_conflict(browser, site, api):
    monday = day(10)
    api.book("elsewhere", "ECG", earliest=monday)
    for patient in "stays", "leaves":
        api.book(patient, "Dr Abara", earliest=monday)
    with new_page(browser, height=1000) as page:
        rita = Scheduler(page, api, "rita")
        site.kill("broker", "patients")
        expect(page.locator("#pulse")).to_have_text("Working alone")
        rita.show("Day", monday)
        rita.free("CT", monday).first.click()
        rita.form.get_by_label("Patient").fill("elsewhere")
        rita.form.get_by_role("button", name="Book CT").click()
        rita.sees("other appointments")
        page.locator("#hours .booked", has_text="stays").drag_to(rita.free("Dr Berg", monday).last)
        button(rita.moving, "Move").click()
        expect(page.locator("#toast")).to_contain_text("Moved")
        rita.find("leaves")
        rita.drawer.get_by_role("button", name="Cancel Dr").click()
        button(page, "Cancel the appointment").click()
        rita.sees("Cancelled")

        site.start("broker", "patients")
        expect(page.locator("#pulse")).to_have_text("Live", timeout=90_000)
        page.get_by_role("button", name="Conflicts").click(timeout=60_000)
        conflict = page.locator("#conflict-list tr", has_text="elsewhere")
        button(conflict, "Handled").click()
        button(page, "Mark as handled").click()
        expect(conflict).to_have_count(0)
        eventually(lambda: (rita.slots("stays"), rita.slots("leaves")) == ([("Dr Berg", f"{monday}T10:30")], []))
        assert "rita" in api.get("history", patient="stays")[-1]["by"]
