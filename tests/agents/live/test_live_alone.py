"""A department at work while the hub is down, and how the site takes that in."""

from dataclasses import replace
from functools import partial

import pytest
from live_site import CT2, Site, at, slot

from sooner.agents.live.alone import Department
from sooner.agents.live.client import moving, upkeep
from sooner.harness.live.site import PATIENTS
from sooner.protocols.message import OFFICE
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import SoonerError


def alone(site, request, department="radiology"):
    client = site.client(department)
    result, writes = Department(client, site.backup(site.addresses(department)), site.now).do(request(client), "Dr A")
    for address, store in writes.items():
        site.write_from_outside(address, store)
    site.run(1)
    return result


def book(site, patient, *steps):
    referral = Referral(patient, tuple(step if isinstance(step, Step) else Step(step) for step in steps))
    return alone(site, lambda client: client.book(referral)).appointments[0].id


def move(site, id, day, resource="CT1"):
    return alone(site, lambda client: moving.move(client, Rescheduling(id, at=at(day, 9), resource=resource)))


def hub_down(site):
    site.kill(*site.addresses(PATIENTS))


def conflicts(site, desk=None):
    site.heal()
    site.run(120)
    client = site.client(desk)
    return site.do(upkeep.conflicts(client), client)


def test_what_was_booked_moved_and_cancelled_reaches_the_patients_and_the_feed():
    site = Site(CT2, consent="never")
    [cancelled] = site.book("ana", "MRI")
    hub_down(site)
    alone(site, lambda client: client.cancel(cancelled))
    id = book(site, "ben", "CT1")
    move(site, id, 3, "CT2")
    book(site, "cem", "MRI")
    assert conflicts(site) == ()
    assert [site.days(patient) for patient in ("ana", "ben", "cem")] == [[], [("CT2", 3)], [("MRI", 0)]]
    feed = [(entry.what, entry.by) for entry in site("feed").entries if entry.appointment == id]
    assert feed == [("booked", "Dr A"), ("moved", "Dr A")]
    assert not site.logs and not site.rows("resource:CT1", "unreported")


def test_a_slot_that_was_freed_alone_is_passed_on_afterwards():
    site = Site()
    [first], _ = site.book("ana", "CT1"), site.book("ben", "CT1")
    hub_down(site)
    alone(site, lambda client: client.cancel(first))
    assert conflicts(site) == () and site.days("ben") == [("CT1", 0)]


def test_a_broken_order_is_listed_for_its_department_until_it_is_put_right():
    site = Site(consent="never")
    scan, _ = site.book("ana", "CT1", "ECG", ordered=True)
    hub_down(site)
    move(site, scan, 2)
    [conflict] = conflicts(site, "radiology")
    assert (conflict.kind, conflict.patient, conflict.appointment) == ("plan", "ana", scan)
    assert conflicts(site, "cardiology") == ()
    site("cancel", scan)
    assert conflicts(site) == ()


def test_a_slot_that_an_old_copy_sold_again_keeps_both_patients_and_is_listed():
    site = Site(consent="never")
    backup = site.backup(["resource:CT1"])
    site.book("ana", "CT1")
    hub_down(site)
    site.kill("resource:CT1")
    site.restore(backup)
    book(site, "ben", "CT1")
    [conflict] = conflicts(site)
    assert conflict.kind == "overbooked" and site.days("ana") == site.days("ben") == [("CT1", 0)]
    site.do(upkeep.dismiss(site.operator, conflict.id))
    assert conflicts(site) == ()


def test_work_done_alone_survives_a_restore_of_the_office():
    site = Site(consent="never")
    [id] = site.book("ana", "CT1")
    backup = site.backup([OFFICE])
    move(site, id, 4)
    site.run(30)
    site.kill(OFFICE)
    site.restore(backup, marked=True)
    assert conflicts(site) == () and site.rows(OFFICE, "ledger")[id].slot == slot("CT1", 4)


def test_a_slot_that_a_deal_holds_is_not_sold():
    site = Site()
    site.intercept("ledger.enter", lambda _: hub_down(site))
    site.begin(site.operator.book(Referral("ana", (Step("CT1"),))), lambda _: None)
    site.run(1)
    assert site.rows("resource:CT1", "holds")
    id = book(site, "ben", "CT1")
    assert site.rows("resource:CT1", "bookings")[id].slot == slot("CT1", 1)


@pytest.mark.parametrize(
    ("table", "key", "why"), [("counts", "restored", "was restored"), ("linked", "any", "a record system")]
)
def test_a_calendar_that_may_not_be_the_true_one_is_left_as_it_is(table, key, why):
    site = Site()
    site.stores["resource:CT1"].setdefault(table, {})[key] = True
    with pytest.raises(SoonerError, match=why):
        book(site, "ana", "CT1")


def test_a_pin_holds():
    site = Site()
    [id] = site.book("ana", "CT1")
    site("pin", id)
    with pytest.raises(SoonerError, match="a pin stands"):
        move(site, id, 3)


def test_only_booking_moving_and_cancelling_can_be_done_alone():
    site = Site()
    [id] = site.book("ana", "CT1")
    with pytest.raises(SoonerError, match="cannot do this alone"):
        alone(site, lambda client: client.pin(id))


def test_a_booking_that_the_ledger_has_lost_without_a_record_is_kept():
    site = Site()
    [id] = site.book("ana", "CT1")
    site.kill(OFFICE)
    del site.stores[OFFICE]["ledger"][id]
    assert [(c.kind, c.appointment) for c in conflicts(site)] == [("unrecorded", id)]
    assert id in site.rows(OFFICE, "ledger") and id in site.rows("resource:CT1", "bookings")


def order(patient, resource):
    return lambda client: client.book(Referral(patient, (Step(resource),)), "order-1")


def test_departments_that_use_one_request_id_each_keep_their_booking():
    site = Site(replace(CT2, department="cardiology"))
    site.book("ana", "MRI", request_id="order-1")
    hub_down(site)
    ben = alone(site, order("ben", "ECG"), "cardiology").appointments
    assert conflicts(site) == ()
    assert (site.days("ana"), site.days("ben")) == ([("MRI", 0)], [("ECG", 0)])
    assert site.do(order("ben", "ECG")(site.operator)).appointments == ben

    site = Site(replace(CT2, department="cardiology"))
    hub_down(site)
    for department in "radiology", "cardiology":
        alone(site, order("ana", "CT"), department)
    assert {conflict.kind for conflict in conflicts(site)} == {"plan"}
    assert sorted(site.days("ana")) == [("CT1", 0), ("CT2", 0)]


@pytest.mark.parametrize("first", ["alone", "at the site"])
def test_a_request_id_books_once_and_for_one_patient_whether_alone_or_not(first):
    site = Site()
    ways = {"alone": partial(alone, site), "at the site": lambda request: site.do(request(site.operator))}
    booked = ways[first](order("ana", "CT1"))
    for ask in ways.values():
        assert ask(order("ana", "CT1")).appointments[0].id == booked.appointments[0].id
        with pytest.raises(SoonerError, match="other arguments"):
            ask(order("ben", "CT1"))
    assert conflicts(site) == () and site.days("ana") == [("CT1", 0)]


def test_a_request_that_was_under_way_is_not_booked_again_alone():
    site = Site()
    site.intercept("ledger.enter", lambda _: hub_down(site))
    site.begin(order("ana", "CT1")(site.operator), lambda _: None)
    site.run(1)
    with pytest.raises(SoonerError, match="was under way"):
        alone(site, order("ana", "CT1"))


def test_a_late_attempt_does_not_book_what_has_been_booked_alone_meanwhile():
    site, outcomes = Site(), []
    site.intercept("request.book", lambda _: site.at(0, alone, site, order("ana", "CT1")))
    site.begin(order("ana", "CT1")(site.operator), outcomes.append)
    assert conflicts(site) == () and site.days("ana") == [("CT1", 0)]
    assert outcomes[0].result().appointments[0].slot == slot("CT1", 0)


def test_a_restored_office_does_not_bring_back_what_it_had_still_to_tell():
    site, backups = Site(), []
    site.intercept("fact.tell", lambda _: backups.append(site.backup(site.addresses(PATIENTS))))
    id = book(site, "ana", "CT1")
    alone(site, lambda client: client.cancel(id))
    hub_down(site)
    site.restore(backups[0], marked=True)
    assert conflicts(site) == () and site.days("ana") == []
    assert not site.rows("resource:CT1", "bookings") and not site.rows(OFFICE, "ledger")


def test_a_closure_leaves_a_series_that_is_out_of_order_to_a_person():
    site = Site()
    _, second, _ = site.book("ana", Step("CT1", at=at(3, 9), times=3, every_days=7))
    move(site, second, 1)
    [displaced] = site("close", "CT1", at(3), at(4)).displaced
    assert displaced.fate == "no_slot" and site.days("ana") == [("CT1", 1), ("CT1", 3), ("CT1", 17)]


def test_a_late_word_from_the_office_does_not_undo_work_that_has_been_reported_since():
    site, late = Site(), []
    post = site.post
    site.post = lambda m: (late.append if (m.body.kind, m.recipient) == ("fact.tell", "resource:CT1") else post)(m)
    id = book(site, "ana", "CT1")
    alone(site, lambda client: client.cancel(id))
    post(late[0])
    site.run(0.1)
    assert not site.rows("resource:CT1", "bookings")


def test_a_deal_that_ends_late_does_not_bring_back_a_later_step_that_was_cancelled_alone():
    site = Site()
    scan, ecg = site.book("ana", "CT1", "ECG", ordered=True)
    site.intercept("ledger.entered", lambda _: site.kill("resource:CT1"))
    site.begin(site.operator.cancel(scan), lambda _: None)
    site.run(0.1)
    alone(site, lambda client: client.cancel(ecg), "cardiology")
    assert conflicts(site) == () and site.days("ana") == []
