from datetime import date

import pytest
from live_site import row
from simulated_portal import Clinic

from sooner.agents.live.client import contacts
from sooner.protocols.message import OFFICE
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.contact import Contact, DetailError, tidy_detail
from sooner.schedule.errors import InputError, SoonerError

TODAY = date(2027, 3, 1)


@pytest.fixture
def clinic():
    clinic = Clinic(row("a", "p1", "CT1", 0), row("b", "p2", "ECG", 0), row("c", "p3", "CT1", 1))
    clinic.details("p1", name="Zoë O'Brien-Müller", born="1960-04-03", email="zoe@example.org")
    clinic.details("p2", name="Søren Müller", born="1960-03-04")
    return clinic


@pytest.mark.parametrize(
    ("detail", "text", "stored"),
    [
        ("name", "  Ana \n <b>Silva</b> ", "Ana <b>Silva</b>"),
        ("email", "Ana+scan@Bücher.Example", "Ana+scan@xn--bcher-kva.example"),
        ("phone", "+44 (0)20 7946-0958", "+442079460958"),
        ("phone", "0031 6 1234 5678", "+31612345678"),
        ("phone", "(202) 555.0123", "2025550123"),
        ("language", "PT_br", "pt-BR"),
        ("language", "Türkçe", "Türkçe"),
        ("born", " ", ""),
    ],
)
def test_a_detail_is_stored_in_one_form(detail, text, stored):
    assert tidy_detail(detail, text, TODAY) == stored == tidy_detail(detail, stored, TODAY)


@pytest.mark.parametrize(
    ("detail", "text"),
    [
        ("email", "a@example.org,b@example.org"),
        ("email", "a@example.org&bcc=b@example.org"),
        ("email", "a@example.org\nBcc: b@example.org"),
        ("email", "a@..org"),
        ("phone", "0612345678, 0687654321"),
        ("phone", "3.16123E+10"),
        ("born", "2027-03-02"),
        ("name", "Ana\x1b[2J"),
        ("language", "../../x"),
    ],
)
def test_a_detail_that_cannot_be_right_is_refused_without_being_quoted(detail, text):
    with pytest.raises(DetailError) as refusal:
        tidy_detail(detail, text, TODAY)
    assert text not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("muller", ("p1", "p2")),
        ("MÜL zoe", ("p1",)),
        ("obrien", ("p1",)),
        ("Müller, Soren", ("p2",)),
        ("1960-04-03", ("p1",)),
        ("3/4/60", ("p1", "p2")),
        ("soren 04.03.1960", ("p2",)),
        ("zoe 1960-03-04", ()),
        ("zoe 99/99/1960", ()),
        ("p3", ("p3",)),
    ],
)
def test_a_patient_is_found_by_name_and_date_of_birth(clinic, text, found):
    assert clinic("find", text) == found


def test_a_department_sees_finds_and_changes_only_its_own_patients(clinic):
    assert list(clinic.ask(contacts.contacts, ["p1", "p2", "p3"], desk="cardiology")) == ["p2"]
    assert clinic("find", "muller", desk="cardiology") == ("p2",)
    with pytest.raises(SoonerError, match="no appointment in this department"):
        clinic.ask(contacts.set_contact, "p1", email="x@example.org", desk="cardiology")
    with pytest.raises(SoonerError, match="no appointment in this department"):
        clinic.ask(contacts.revoke_links, "p1", desk="cardiology")
    changed = clinic.ask(contacts.set_contact, "p1", name="", phone="0612345678", desk="radiology")
    assert changed == Contact("", "1960-04-03", "zoe@example.org", "0612345678")


def test_one_bad_detail_stops_a_command_but_not_a_file(clinic):
    with pytest.raises(InputError, match="email"):
        clinic.details("p3", name="Cas", email="none")
    [note] = clinic.ask(contacts.load_contacts, {"p3": {"phone": "0612345678", "email": "none"}})
    assert "p3" in note
    assert clinic.ask(contacts.contacts, ["p3"]) == {"p3": Contact(phone="0612345678")}


def test_no_message_that_the_trace_keeps_holds_a_detail(clinic):
    traced = []
    clinic.on_message = lambda m: m.body.read_only or m.body.confidential or traced.append(m.body.model_dump_json())
    clinic.details("p3", name="Cas Secret", email="secret@example.org", born="1955-05-05")
    clinic.book("p3", "MRI")
    clinic("find", "secret")
    clinic.submit(clinic.link("secret@example.org"), born="1955-05-05", do="consent", consent="never")
    assert any("never" in body for body in traced)
    assert not [body for body in traced if "ecret" in body or "1955" in body]


def test_the_history_says_who_changed_the_details(clinic):
    clinic.ask(lambda desk: desk.as_login("kim", contacts.set_contact(desk, "p3", name="Cas")), desk="radiology")
    assert [(e.what, e.by) for e in clinic("history", "p3")][-1] == ("details", "kim (radiology)")


def test_details_are_forgotten_some_time_after_the_last_appointment(clinic):
    for day in range(10, 211, 20):
        clinic.run(20 * DAY_SECONDS)
        clinic.book("p2", "ECG")
        assert ("patient:p1" in clinic.rows(OFFICE, "contacts")) == (day < 180)
    assert clinic.ask(contacts.contacts, ["p2"])["p2"].name
