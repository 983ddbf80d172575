"""A patient's page, on a simulated site."""

import re

import pytest
from icalendar import Calendar
from live_site import CLOCK, at, row
from simulated_portal import ORIGIN, Clinic, iso, offer_in, with_a_free_slot

from sooner.agents.live.client import contacts, offers
from sooner.protocols.message import KINDS, OFFICE
from sooner.protocols.roles import routes_of
from sooner.protocols.wire import load_kinds
from sooner.schedule.clock import DAY_SECONDS

ANA = "ana@example.org"


@pytest.fixture
def clinic():
    return with_a_free_slot(consent="ask")


def test_a_patient_is_moved_to_a_day_that_they_ticked(clinic):
    link = clinic.link(ANA)
    page = clinic.get(link)
    assert "you finish 4 days sooner. At present you finish on Sunday 7 March 2027" in page.words
    assert "ECG" not in page.text
    clinic.submit(link, do="answer", offer=offer_in(page), choice="days", day=[iso(4), iso(5)])
    assert clinic.days("ana") == [("CT1", 4)]
    assert "This has been moved. It was on Sunday 7 March 2027 at 09:00" in clinic.get(link).words


def test_an_answer_can_be_given_after_a_no_and_then_withdrawn(clinic):
    link = clinic.link(ANA)
    offer = offer_in(clinic.get(link))
    assert "stay as they are" in clinic.submit(link, do="answer", offer=offer, choice="no", day=[iso(2)]).words
    assert clinic.days("ana") == [("CT1", 6)]
    clinic.submit(link, do="answer", offer=offer, choice="days", day=[iso(3)])
    assert "to these days: Thursday 4 March 2027 Change my answer" in clinic.get(link).words
    assert "You have not ticked any days" in clinic.submit(link, do="answer", offer=offer, choice="no").words


def test_someone_who_only_gives_way_is_told_so_with_their_unchanged_finishing_date():
    clinic = Clinic(
        row("a", "ana", "CT1", 2, plan="p", step=1, earliest=at(2)),
        row("other", "ana", "MRI", 0, plan="q", pinned=True),
        row("a2", "ana", "ECG", 9, plan="p", step=2, pinned=True),
        row("b", "ben", "CT1", 3, earliest=at(2)),
        consent="ask",
    )
    clinic.details("ana", email=ANA)
    words = clinic.get(clinic.link(ANA)).words
    assert "You do not gain from this yourself. You still finish on Wednesday 10 March 2027." in words
    assert "only about: Wednesday 3 March 2027 at 09:00 ( CT1, radiology ) Wednesday 10 March" in words
    assert "ben" not in words


def test_someone_who_follows_the_link_late_can_still_tick_days(clinic):
    link = clinic.link(ANA)
    clinic.run(3 * DAY_SECONDS)
    page = clinic.get(link)
    assert re.findall('name="day" value="(.*?)"', page.text) == [iso(3), iso(4), iso(5)]
    assert "Could you come sooner?" in page.words
    assert not re.search("Proposed|Please answer before", page.words)
    assert "Your appointment has been moved" in clinic.submit(link, do="answer", offer=offer_in(page), day=iso(5)).words
    assert clinic.days("ana") == [("CT1", 5)]


def test_a_link_answers_for_its_own_patient_and_the_listed_days_only(clinic):
    link, his = clinic.link(ANA), offer_in(clinic.get(clinic.link("ben@example.org")))
    assert clinic.submit(link, do="answer", offer=his, choice="move", patient="ben").status_code == 409
    for day in iso(40), "soon":
        assert clinic.submit(link, do="answer", offer=offer_in(clinic.get(link)), day=[iso(2), day]).status_code == 409
    assert [offer.state for offer in clinic.ask(offers.offers)] == ["open", "open"]


def test_a_link_that_is_wrong_expired_or_revoked_gets_the_same_404(clinic):
    hers, his = clinic.link(ANA), clinic.link("ben@example.org")
    wrong = clinic.get(hers[:-1] + ("a" if hers[-1] != "a" else "b"))
    clinic.ask(contacts.revoke_links, "ben", desk="cardiology")
    pages = [clinic.get(path) for path in (his, "/p/ana", "/p/%C3%A9", "/p/", "/")]
    clinic.run(29 * DAY_SECONDS)
    assert clinic.get(hers).status_code == 200
    clinic.run(DAY_SECONDS)
    pages += [
        clinic.get(hers),
        clinic.get(f"{hers}/appointments.ics"),
        clinic.submit(hers, do="consent", consent="never"),
    ]
    assert {(page.status_code, page.text) for page in pages} == {(404, wrong.text)}
    assert hers[3:] not in repr(clinic.stores)


def test_nothing_is_shown_or_changed_without_the_date_of_birth(clinic):
    clinic.details("ana", born="1960-12-31", name="Ana Silva")
    clinic.details("ben", born="1970-01-01")
    link = clinic.link(ANA)
    his_proof = clinic.submit(clinic.link("ben@example.org"), born="1970-01-01").url.params["proof"]
    opened = clinic.submit(link, born="1960-12-31")
    assert "Ana Silva" in opened.words
    clinic.run(1800)
    for page in (
        clinic.get(link),
        clinic.get(f"{link}/appointments.ics"),
        clinic.get(f"{link}?proof={his_proof}"),
        clinic.get(f"{link}?proof=é"),
        clinic.get(opened.url),
        clinic.submit(link, born="1960-12-30"),
        clinic.submit(link, born=""),
        clinic.submit(link, do="consent", consent="never"),
    ):
        assert "What is your date of birth?" in page.words
        assert not re.search("Ana|CT1|March|1960", page.words)
    assert clinic("patient", "ana").profile.consent is None


def test_ten_wrong_dates_lock_a_link_even_across_a_restart(clinic):
    clinic.details("ana", born="1960-12-31")
    link = clinic.link(ANA)
    for day in range(1, 11):
        clinic.submit(link, born=f"1960-12-{day:02}")
    clinic.kill(OFFICE)
    clinic.start(OFFICE)
    clinic.restart_portal()
    assert "This link is locked" in clinic.submit(link, born="1960-12-31").words


def test_a_get_changes_nothing(clinic):
    link = clinic.link(ANA)
    before = clinic.backup(clinic.stores)
    clinic.get(f"{link}?do=answer&choice=move&offer={offer_in(clinic.get(link))}")
    assert clinic.backup(before) == before


def test_a_patient_sets_their_times_and_keeps_what_they_typed_after_a_slip(clinic):
    link = clinic.link(ANA)
    slip = clinic.submit(link, do="times", weekday=[0, 4], **{"from-4": "15:00", "until-4": "09:00"})
    assert (slip.status_code, 'value="15:00"' in slip.text) == (422, True)
    assert "On Friday, the first time must be before the second" in slip.words
    assert "Tick at least one day" in clinic.submit(link, do="times").words
    saved = clinic.submit(link, do="times", weekday=[0, 4], **{"from-4": "09:00", "until-4": "", "from-1": "x"})
    assert "Monday Friday 09:00\u201324:00" in saved.words
    assert clinic("patient", "ana").profile.available == (((0, 1440),), (), (), (), ((540, 1440),), (), ())
    clinic.submit(link, do="times", weekday=list(range(7)))
    assert clinic("patient", "ana").profile.available is None


def test_hours_that_the_desk_entered_survive_the_form(clinic):
    week = (((540, 600), (1320, 1560)), (), (), (), (), (), ())
    link = clinic.link(ANA)
    clinic("set_profile", "ana", available=week)
    shown = {name: re.findall(f'name="{name}" value="(.*?)"', clinic.get(link).text) for name in ("from-0", "until-0")}
    clinic.submit(link, do="times", weekday=0, **shown)
    assert clinic("patient", "ana").profile.available == week


def test_opting_out_ends_the_question_and_can_be_undone(clinic):
    link = clinic.link(ANA)
    page = clinic.submit(link, do="consent", consent="never")
    assert ("You have opted out" in page.words, "Could you" in page.words) == (True, False)
    assert clinic.ask(offers.offers, patient="ana") == ()
    clinic.submit(link, do="consent", consent="ask")
    assert clinic("patient", "ana").profile.consent == "ask"


def test_the_calendar_file_follows_a_move_and_a_cancellation(clinic):
    link = clinic.link(ANA)

    def event():
        [found] = Calendar.from_ical(clinic.get(f"{link}/appointments.ics").content).walk("VEVENT")
        return found

    first = event()
    clinic.submit(link, do="answer", offer=offer_in(clinic.get(link)), choice="move")
    moved = event()
    clinic("cancel", "a")
    cancelled = event()
    assert (first.start, moved.start) == (CLOCK.local(at(6, 9)), CLOCK.local(at(2, 9)))
    assert first["uid"] == moved["uid"] == cancelled["uid"]
    assert first["sequence"] < moved["sequence"] < cancelled["sequence"]
    assert (moved["status"], cancelled["status"]) == ("CONFIRMED", "CANCELLED")
    assert "Wednesday 3 March 2027 at 09:00 has been cancelled" in clinic.get(link).words


def test_a_site_that_is_down_gives_a_page_that_says_so(clinic):
    link = clinic.link(ANA)
    clinic.kill(OFFICE)
    page = clinic.submit(link, do="consent", consent="never")
    assert (page.status_code, "may not have been saved" in page.words) == (503, True)
    assert "sooner status" not in page.words


def test_it_works_under_a_path_whether_or_not_the_proxy_strips_it():
    clinic = with_a_free_slot(settings={"public_url": f"{ORIGIN}/my"})
    link = clinic.link(ANA)
    page = clinic.get(link.removeprefix("/my"))
    assert page.text == clinic.get(link).text
    assert all(clinic.get(path).is_success for path in re.findall(r'(?:href|action)="(/[^"]*)"', page.text))
    assert all(path.startswith("/my/") for path in re.findall(r'(?:href|action)="(/[^"]*)"', page.text))


def test_the_page_is_in_the_patients_language(clinic):
    clinic.details("ana", language="nl")
    page = clinic.get(clinic.link(ANA))
    assert '<html lang="nl"' in page.text
    assert "4 dagen eerder klaar. Nu bent u klaar op zondag 7 maart 2027" in page.words


def test_the_portals_key_may_send_only_what_the_portal_sends():
    load_kinds()
    allowed = {kind for kind, body in KINDS.items() if any(sender == "portal" for sender, _ in routes_of(body))}
    assert allowed == {
        *("portal.ask-outbox", "portal.issue", "portal.open", "notification.sent", "notification.ask"),
        *("request.ask-record", "request.set-profile", "office.ask-offers", "office.answer"),
    }
