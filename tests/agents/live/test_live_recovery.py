from dataclasses import replace

import pytest
from live_site import CT2, Site, row, slot

from sooner.agents.live.client import upkeep
from sooner.agents.live.client.transfer import export, load
from sooner.harness.live.site import PATIENTS
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import OutcomeUnknownError, SoonerError


def put_back(site, backup):
    site.kill(*backup)
    site.restore(backup)
    site.heal()


@pytest.mark.parametrize("empty", [False, True])
def test_a_restored_department_does_not_sell_a_confirmed_slot_again(empty):
    site = Site()
    [old] = site.book("ana", "CT")
    backup = {"resource:CT1": {}} if empty else site.backup(site.addresses("radiology"))
    site.book("ben", "CT")
    site.book("cas", "CT")
    site("cancel", old)
    put_back(site, backup)
    with pytest.raises(SoonerError, match="has been taken"):
        site.book("dee", Step("CT", slot=slot("CT1", 1)))
    assert [(b.patient, b.slot) for b in site("calendar", "CT1").bookings] == [
        ("ben", slot("CT1", 0)),
        ("cas", slot("CT1", 1)),
    ]
    assert [log.event for log in site.logs] == ["store was out of date"]
    site("cancel", site("patient", "ben").appointments[0].id)
    assert site.days("cas") == [("CT1", 0)]


def test_a_department_books_nothing_until_it_has_checked_in():
    site = Site()
    site.kill("office", "resource:CT1")
    site.start("resource:CT1")
    status = site("status")
    assert (status.ready, status.resources["CT1"].ready) == (False, False)
    site.heal()
    site.run(5)
    assert site("status").ready


def test_resources_that_are_catching_up_are_not_taken_for_full():
    site = Site(CT2)

    def restart(_):
        site.kill("resource:CT1", "resource:CT2")
        site.at(0.0015, site.heal)

    site.intercept("request.book", restart)
    assert site.book("ana", "CT")


def test_restored_patient_agents_take_the_departments_word():
    site = Site()
    [old] = site.book("ana", "CT")
    site.book("ben", "CT")
    backup = site.backup([*site.addresses(PATIENTS), "patient:cas"])
    site("cancel", old)
    ids = site.book("cas", "CT", "ECG", request_id="r1")
    before, cursor = site.do(export(site.operator)), site("feed").cursor
    put_back(site, backup)
    site.run(5)
    assert [(a.id, a.slot) for a in site.do(export(site.operator))] == [(a.id, a.slot) for a in before]
    assert (site.days("ana"), site.days("ben")) == ([], [("CT1", 0)])
    # Their steps and dates were lost with the store, so nothing may move them.
    assert [a.pinned for a in site("patient", "cas").appointments] == [True, True]
    assert site.book("cas", "CT", "ECG", request_id="r1") == ids
    assert {entry.what for entry in site("feed", cursor).entries} == {"recovered"}


def restored_without_radiology():
    """Ana's plan is newer than the backup."""
    site = Site()
    ids = {patient: site.book(patient, "ECG") for patient in ("ben", "cas")}
    backup = site.backup([*site.addresses(PATIENTS), "patient:ana"])
    ids["ana"] = site.book("ana", "CT", "ECG", request_id="r1")
    site.kill(*backup, *site.addresses("radiology"))
    site.restore(backup, marked=True)
    site.start(*backup)
    site.run(5)
    return site, ids


def test_a_restored_office_books_moves_and_exports_nothing_until_every_department_is_in():
    site, ids = restored_without_radiology()
    site.kill("office")
    site.start("office")
    site.run(5)
    assert site("status").office.awaited == ("radiology",)
    referral, client = Referral("ana", (Step("ECG"),)), site.operator
    for task in client.book(referral), export(client), load(client, [row("1", "dee", "ECG", 9)]):
        with pytest.raises(SoonerError, match="wait to hear from radiology") as refusal:
            site.do(task)
        assert refusal.value.exit_status == 1
    with pytest.raises(OutcomeUnknownError, match="radiology"):
        site.book("ana", "CT", "ECG", request_id="r1")
    site("cancel", *ids["ben"])
    assert site.days("cas") == [("ECG", 1)]
    site.heal()
    site.run(120)
    assert site("status").ready and site.days("cas") == [("ECG", 0)]
    assert site.book("ana", "CT", "ECG", request_id="r1") == ids["ana"]

    site.kill("office", *site.addresses("radiology"))
    site.start("office")
    site.run(5)
    assert site.book("dee", "ECG")  # an ordinary restart waits for nobody


def test_a_department_that_is_gone_can_be_given_up_and_may_still_return():
    site, ids = restored_without_radiology()
    with pytest.raises(SoonerError, match="no awaited department 'cardiology'"):
        site("give_up", "cardiology")
    site("give_up", "radiology")
    site("give_up", "radiology")
    assert site.book("ana", "ECG")
    site.heal()
    site.run(30)
    assert set(ids["ana"]) < {appointment.id for appointment in site.do(export(site.operator))}


def test_a_restored_patient_is_not_booked_into_two_places_at_once():
    site = Site()
    backup = site.backup(["patient:ana"])
    site.book("ana", "CT")
    put_back(site, backup)
    site.book("ana", "CT")
    assert site.days("ana") == [("CT1", 0), ("CT1", 1)]


def lose_the_coordinator(site, at_kind):
    site.intercept(at_kind, lambda _: site.kill("resource:CT1"))
    outcomes = []
    site.begin(site.operator.book(Referral("ana", (Step("CT"), Step("ECG")))), outcomes.append)
    site.run(30)
    return outcomes[0]


def test_resolve_frees_what_a_lost_coordinator_held_and_stands_if_it_returns():
    site = Site()
    assert "Not booked" in str(lose_the_coordinator(site, "deal.vote").error)
    [doubt] = site("status").office.in_doubt
    assert (doubt.coordinator, doubt.parties) == ("resource:CT1", 2)
    site.book("ben", "ECG")
    assert site.days("ben") == [("ECG", 1)]
    assert site("resolve", doubt.deal) is False
    assert site("status").office.in_doubt == ()
    assert site.days("ben") == [("ECG", 0)]
    site.heal()
    site.run(30)
    assert not any(tables.get("holds") for tables in site.stores.values())
    assert site.days("ana") == []
    with pytest.raises(SoonerError, match="no deal"):
        site("resolve", "nonsense")


def test_a_deal_that_was_entered_finishes_without_its_coordinator():
    site = Site()
    assert len(lose_the_coordinator(site, "ledger.entered").result().appointments) == 2
    assert site.days("ana") == [("CT1", 0), ("ECG", 0)]
    assert site("status").office.in_doubt == ()
    site.heal()
    site.run(1)
    assert len(site("calendar", "CT1").bookings) == 1


def test_a_restored_patient_who_votes_again_on_a_late_prepare_is_not_held_for_ever():
    site, sent = Site(), []
    [id] = site.book("ana", "CT")
    site.on_message = sent.append
    site.kill("resource:CT1")
    site.begin(site.operator.cancel(id), lambda _: None)
    site.run(1)
    backup = site.backup(site.addresses(PATIENTS))
    site.start("resource:CT1")
    while not site.rows("resource:CT1", "commits"):
        site.run(0.001)
    late = [m for m in sent if m.body.kind == "deal.prepare" and m.recipient == "patient:ana"][-1]
    site.kill(*backup)
    site.run(0.1)
    put_back(site, backup)
    site.post(late)
    assert site.run_until_quiet(most_seconds=600)
    assert site.days("ana") == [] and not site.rows("patient:ana", "holds")


def test_an_overlap_with_a_calendar_that_returns_late_is_listed():
    site = Site(replace(CT2, department="cardiology"))
    backup = site.backup([*site.addresses(PATIENTS), "patient:ana"])
    site.book("ana", "CT1")
    site.kill(*backup, *site.addresses("radiology"))
    site.restore(backup, marked=True)
    site.start(*backup)
    site.run(5)
    site("give_up", "radiology")
    site.book("ana", "CT2")
    site.heal()
    site.run(60)
    assert [(c.kind, c.patient) for c in site.do(upkeep.conflicts(site.operator))] == [("plan", "ana")]


def test_a_restored_patient_who_misses_the_summons_still_learns_of_a_cancellation():
    site = Site()
    [id] = site.book("ana", "CT")
    backup = site.backup(site.addresses(PATIENTS))
    site("cancel", id)
    site.kill(*backup)
    site.restore(backup, marked=True)
    site.start("office")
    site.run(5)
    site.heal()
    site.run(60)
    assert site.days("ana") == []


def test_a_resource_that_checked_in_with_a_hold_compares_its_calendar_once_that_has_ended():
    site = Site(replace(CT2, name="nurse", kind="nurse", department="cardiology"))
    [id] = site.book("ana", "CT1+nurse")
    backup = site.backup(["office"])
    site.intercept("ledger.entered", lambda _: site.kill("resource:CT1", "resource:nurse"))
    site.begin(site.operator.cancel(id), lambda _: None)
    site.run(0.1)
    site.start("resource:CT1")
    site.run(5)
    site.kill("office", "resource:CT1")
    site.restore(backup)
    site.start("office", "resource:CT1")
    site.run(5)
    site.heal()
    site.run(60)
    assert not site.rows("resource:nurse", "bookings") and not site.rows("office", "ledger")
