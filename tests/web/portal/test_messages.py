"""Who is sent what and when, and who is left for the desk to phone."""

import pytest
from live_site import at, row
from simulated_portal import Clinic, with_a_free_slot

from sooner.agents.live.client import contacts, offers
from sooner.protocols.message import OFFICE
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.errors import SoonerError

MOVED, QUESTION = "Your appointment has been moved", "A question about your appointments"


def subjects(sent):
    return sorted((address.partition("@")[0], subject) for address, subject, _ in sent)


def test_a_question_and_then_its_move_each_bring_one_message_with_no_detail():
    clinic = with_a_free_slot(consent="ask")
    clinic.details("ana", name="Ana Silva")
    assert subjects(clinic.send()) == [("ana", QUESTION), ("ben", QUESTION)]
    [offer] = clinic.ask(offers.offers, patient="ana")
    clinic.ask(offers.answer, offer.id, True)
    assert subjects(clinic.send()) == [("ana", MOVED)]
    assert clinic.send() == []
    for _, _, text in clinic.email.sent:
        words = text.replace(text.split("/p/")[1].split()[0], "")
        assert not any(detail in words for detail in ("CT", "ECG", "radiology", "Ana", "March", "2027"))


def test_a_load_sends_nothing_and_a_booking_and_a_cancellation_are_confirmed():
    clinic = Clinic(row("a", "ana", "CT1", 0))
    clinic.details("ana", email="ana@example.org")
    assert clinic.send() == []
    clinic.book("ana", "MRI", "ECG")
    assert subjects(clinic.send()) == [("ana", "Your appointment is booked")]
    clinic("cancel", "a")
    assert subjects(clinic.send()) == [("ana", "An appointment has been cancelled")]


def test_restarts_neither_lose_a_message_nor_repeat_one():
    clinic = with_a_free_slot()
    for expected in [("ana", MOVED), ("ben", MOVED)], []:
        clinic.kill(OFFICE)
        clinic.start(OFFICE)
        clinic.restart_portal()
        assert subjects(clinic.send()) == expected


def test_a_gateway_that_is_down_is_retried_ever_more_slowly_and_the_desk_is_told():
    clinic = with_a_free_slot()
    clinic.email.up = False
    for _ in range(60):
        clinic.send()
        clinic.run(10)
    assert 10 < clinic.email.tries / 2 < 16
    assert clinic.calls() == [("ana", "moved", "failed"), ("ben", "moved", "failed")]
    clinic.email.up = True
    clinic.run(600)
    assert subjects(clinic.send()) == [("ana", MOVED), ("ben", MOVED)]
    assert clinic.calls() == []


def test_sms_waits_for_the_end_of_the_quiet_hours_and_email_does_not():
    clinic = with_a_free_slot(settings={"hospital_name": "St Anna"})
    clinic.details("ana", phone="+31 6 1234 5678")
    assert len(clinic.send()) == 2
    assert clinic.sms.sent == []
    clinic.run(3600)
    [(number, subject, text)] = clinic.send()
    assert (number, subject) == ("+31612345678", "")
    assert text.startswith("St Anna: ")
    assert len(text) <= 160


def test_a_question_that_was_answered_by_phone_is_not_sent():
    clinic = with_a_free_slot(consent="ask")
    [offer] = clinic.ask(offers.offers, patient="ben")
    clinic.ask(offers.answer, offer.id, False)
    assert subjects(clinic.send()) == [("ana", QUESTION)]


def test_whoever_a_closure_moved_is_on_the_call_list_until_told():
    clinic = Clinic(row("a", "ana", "CT1", 0), row("b", "ben", "CT1", 1), row("c", "cas", "ECG", 0))
    clinic.details("ana", email="ana@example.org")
    clinic("close", "CT1", at(0, 8), at(2))
    assert clinic.calls() == [("ana", "rebooked", "waiting"), ("ben", "rebooked", "no_address")]
    clinic.send()
    assert clinic.calls("radiology") == [("ben", "rebooked", "no_address")]
    assert clinic.calls("cardiology") == []

    [ben] = clinic.ask(contacts.notifications, "ben")
    with pytest.raises(SoonerError, match="no longer on the list"):
        clinic.ask(contacts.told_by_phone, ben.notification.id, desk="cardiology")
    clinic.ask(lambda desk: desk.as_login("kim", contacts.told_by_phone(desk, ben.notification.id)), desk="radiology")
    told = {each.notification.patient: each.notification for each in clinic.ask(contacts.notifications)}
    assert (list(told["ana"].told), list(told["ben"].told)) == (["email"], ["phone"])
    assert told["ben"].told_by == "kim (radiology)"
    clinic.details("ben", email="ben@example.org")
    assert clinic.send() == []
    clinic.ask(contacts.told_by_phone, ben.notification.id, False)
    assert clinic.calls() == [("ben", "rebooked", "waiting")]


def test_a_second_move_keeps_the_time_that_the_patient_knows_and_needs_a_call_of_its_own():
    clinic = Clinic(row("a", "ana", "CT1", 0))
    clinic("close", "CT1", at(0, 8), at(1))
    [first] = clinic.ask(contacts.notifications)
    clinic("close", "CT1", at(1), at(2))
    [second] = clinic.ask(contacts.notifications)
    assert (second.notification.old.start, second.notification.new.start) == (at(0, 9), at(2, 9))
    with pytest.raises(SoonerError, match="may have changed again"):
        clinic.ask(contacts.told_by_phone, first.notification.id)


def test_old_news_is_not_sent_but_stays_on_the_call_list_for_as_long_as_it_matters():
    clinic = Clinic(row("a", "ana", "CT1", 50, earliest=at(50)))
    clinic.details("ana", email="ana@example.org")
    clinic("close", "CT1", at(50), at(51))
    clinic.run(40 * DAY_SECONDS)
    clinic.book("ben", "ECG")  # on this new day the feed forgets the move
    assert clinic.send() == []
    assert clinic.calls() == [("ana", "rebooked", "unsent")]
    clinic.run(12 * DAY_SECONDS)
    assert clinic.calls() == []


def test_a_site_that_had_no_outbox_sends_its_open_questions_and_no_old_changes():
    clinic = with_a_free_slot(consent="ask")
    [offer] = clinic.ask(offers.offers, patient="ben")
    clinic.ask(offers.answer, offer.id, True)
    clinic.kill(OFFICE)
    for table in "outbox", "notifications":
        clinic.stores[OFFICE].pop(table, None)
    clinic.start(OFFICE)
    assert subjects(clinic.send()) == [("ana", QUESTION)]


def test_a_corrected_address_gets_the_message_again_and_the_wrong_one_loses_its_link():
    clinic = with_a_free_slot(consent="ask")
    wrong = clinic.link("ana@example.org")
    clinic.details("ana", email="anna@example.org")
    assert clinic.get(wrong).status_code == 404
    assert clinic.get(clinic.link("anna@example.org")).status_code == 200


def test_a_message_is_in_the_patients_language_if_there_is_a_translation():
    clinic = with_a_free_slot()
    clinic.details("ana", language="nl-BE")
    clinic.details("ben", language="sw")
    assert subjects(clinic.send()) == [("ana", "Uw afspraak is verzet"), ("ben", MOVED)]


def test_a_new_link_is_sent_on_request_and_is_no_reason_to_phone():
    clinic = Clinic(row("a", "ana", "CT1", 0))
    with pytest.raises(SoonerError, match="no e-mail address"):
        clinic.ask(contacts.send_link, "ana")
    clinic.details("ana", email="ana@example.org")
    with pytest.raises(SoonerError, match="no e-mail address"):
        clinic.ask(contacts.send_link, "ana", desk="cardiology")
    for _ in range(2):
        clinic.ask(contacts.send_link, "ana", desk="radiology")
        assert clinic.calls() == []
        assert subjects(clinic.send()) == [("ana", "A new link to your page")]
    assert len({text for _, _, text in clinic.email.sent}) == 2
    assert clinic.get(clinic.link("ana@example.org")).status_code == 200


@pytest.mark.parametrize(("hours", "messages"), [(1, []), (30, [("ana", QUESTION)])])
def test_a_question_that_replaces_another_brings_no_second_message_that_day(hours, messages):
    clinic = with_a_free_slot(consent="ask")
    clinic.send()
    [first] = clinic.ask(offers.offers, patient="ana")
    clinic.run(hours * 3600)
    clinic.book("cas", "CT1", earliest=first.moves[0].new.start)
    clinic.run(5)
    [second] = clinic.ask(offers.offers, patient="ana")
    assert second.id != first.id
    assert subjects(clinic.send()) == messages
    assert ("ana", "question", "waiting") not in clinic.calls()
