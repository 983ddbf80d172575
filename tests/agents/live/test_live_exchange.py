from dataclasses import replace

import pytest
from live_site import CLOCK, CT2, MONDAY, RESOURCES, Site, at, row, slot

from sooner.agents.live.client.transfer import load
from sooner.agents.live.config import live_config
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import InputError, SoonerError
from sooner.schedule.hospital import Resource
from sooner.schedule.policy import Allocation, Backlog, Group, Policy

PROTOCOLS = ["best", "mpaex", "bidding"]


def queue(site, *patients):
    """One CT each, on days 0, 1, 2, ..."""
    return [site.book(patient, "CT")[0] for patient in patients]


def ct_days(site, patients):
    return [site.days(patient)[0][1] for patient in patients]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_cancelled_slot_passes_down_the_queue_and_then_the_site_is_silent(protocol):
    site = Site(protocol=protocol, order="arrival")
    ids = queue(site, *"xabcd")
    site("cancel", ids[1])
    assert ct_days(site, "bcd") == [1, 2, 3]
    assert [a.id for a in site("patient", "d").appointments] == [ids[4]]
    before = site.messages
    site.run(30 * 86_400)
    assert site.messages == before


def test_the_hospitals_order_decides_who_gets_the_slot():
    site = Site(order="longest-waiting")
    site("cancel", queue(site, *"abcd")[0])
    assert ct_days(site, "bcd") == [1, 2, 0]


def test_a_slot_wakes_patients_at_another_resource_of_its_kind():
    site = Site(CT2)
    ids = queue(site, *"abc")
    assert site.days("c") == [("CT1", 1)]
    site("cancel", ids[1])
    assert site.days("c") == [("CT2", 0)]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_new_window_wakes_whoever_could_swap(protocol):
    site = Site(protocol=protocol)
    pinned = [row("x", "x", "CT1", 0, pinned=True), row("1", "ana", "CT1", 1, step=1, pinned=True)]
    site.do(load(site.operator, [*pinned, row("2", "ana", "ECG", 5, step=1, pinned=True), row("3", "ben", "CT1", 2)]))
    site.run(5)
    assert site.days("ben") == [("CT1", 2)]
    site("pin", "1", False)
    assert (site.days("ana"), site.days("ben")) == ([("CT1", 2), ("ECG", 5)], [("CT1", 1)])


def test_a_restarted_resource_still_knows_whom_to_wake():
    site = Site()
    ids = queue(site, *"ab")
    site.kill("resource:CT1", "patient:a", "patient:b", "office")
    site.heal()
    site("cancel", ids[0])
    assert ct_days(site, "b") == [0]


def test_the_notice_period_moves_with_the_days():
    site = Site(notice_days=2)
    ids = queue(site, *"abcdefg")
    site.run(2 * 86_400)
    site("cancel", ids[3])
    assert ct_days(site, "efg") == [4, 5, 6]
    site("set_profile", "g", short_notice=True)
    assert ct_days(site, "efg") == [4, 5, 3]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_offer_holds_nothing_and_the_first_to_accept_has_it(protocol):
    site = Site(consent="ask", protocol=protocol, order="arrival")
    site("cancel", queue(site, *"xabc")[1])
    to_b, to_c = site("offers")
    assert (to_b.patient, to_b.moves[0].new, to_b.gains) == ("b", slot("CT1", 1), True)
    assert ct_days(site, "bc") == [2, 3]
    assert not any(tables.get("holds") for tables in site.stores.values())
    assert site("answer", to_c.id, True).state == site("answer", to_c.id, True).state == "done"
    with pytest.raises(SoonerError, match="no longer available"):
        site("answer", to_b.id, True)
    assert ct_days(site, "bc") == [2, 1]


def test_an_offer_that_was_declined_or_expired_is_not_made_again():
    site = Site(consent="ask", offer_hours=1, order="arrival")
    site("cancel", queue(site, *"xabcdef")[1])
    offers = site("offers")
    assert [offer.patient for offer in offers] == ["b", "c", "d"]
    assert site("answer", offers[0].id, False).state == "declined"
    site.run(3700)
    assert [offer.patient for offer in site("offers")] == ["e", "f"]
    with pytest.raises(SoonerError, match="has expired"):
        site("answer", offers[1].id, True)
    site.run(3700)
    site("cancel", site.book("g", "CT")[0])
    assert site("offers") == ()
    assert [entry.patient for entry in site("feed").entries if entry.what == "offered"] == list("bcdef")


@pytest.mark.parametrize("change", ["never", "unavailable", "pin"])
def test_an_offer_ends_once_its_patient_could_not_accept_it(change):
    site = Site(consent="ask", order="arrival")
    ids = queue(site, *"xabc")
    site("cancel", ids[1])
    site("set_profile", "c", short_notice=True)
    if change == "pin":
        site("pin", ids[2])
    else:
        site("set_profile", "b", **{"consent": "never"} if change == "never" else {"busy": ((at(0), at(2)),)})
    assert [offer.patient for offer in site("offers")] == ["c"]
    assert [entry.patient for entry in site("feed").entries if entry.what == "offer_unavailable"] == ["b"]


def test_a_swap_waits_for_everyone_who_is_asked():
    site = Site(consent="ask")
    rows = [
        row("1", "ana", "CT1", 0, step=1),
        row("2", "ana", "ECG", 5, step=1, pinned=True),
        row("3", "ben", "CT1", 1),
    ]
    site.do(load(site.operator, rows))
    site.run(5)
    offers = {offer.patient: offer for offer in site("offers")}
    assert (offers["ben"].gains, offers["ana"].gains) == (True, False)
    assert site("answer", offers["ben"].id, True).waiting_for == 1
    assert site.days("ben") == [("CT1", 1)]
    site.kill("office")
    site.heal()
    assert site("answer", offers["ana"].id, True).state == "done"
    assert site.days("ben") == [("CT1", 0)]


def test_a_closure_rebooks_or_lists_each_patient():
    site = Site(consent="ask")
    ids = queue(site, *"abcd")
    site("pin", ids[0])
    site("set_profile", "b", consent="never")
    closure = site("close", "CT1", at(0), at(3))
    assert closure.finished
    fates = [(d.booking.patient, d.fate, d.new) for d in closure.displaced]
    assert fates == [("a", "pinned", None), ("b", "opted_out", None), ("c", "rebooked", slot("CT1", 4))]
    assert ct_days(site, "abcd") == [0, 1, 4, 3]
    assert site("status").resources["CT1"].unplaced == 2
    site("pin", ids[0], False)
    assert site("close", "CT1", at(0), at(3)).displaced[0].new == slot("CT1", 5)
    site("reopen", "CT1", at(0), at(3))
    assert site("status").resources["CT1"].unplaced == 0
    assert site("offers")


def test_later_steps_follow_a_displaced_one_unless_they_are_pinned():
    site = Site()
    site.book("ana", "CT", "ECG", ordered=True)
    site("pin", site.book("ben", "CT", "ECG", ordered=True)[1])
    closure = site("close", "CT1", at(0), at(4))
    assert [d.fate for d in closure.displaced] == ["rebooked", "no_slot"]
    assert site.days("ana") == [("CT1", 4), ("ECG", 4)]
    assert site.days("ben") == [("CT1", 1), ("ECG", 1)]


@pytest.mark.parametrize(("due", "late"), [(3, []), (2, [1]), (1, [0, 1])])
def test_a_rebooking_names_every_step_that_it_puts_past_the_due_date(due, late):
    site = Site()
    ids = site.book("ana", "CT", "ECG", ordered=True, min_gap_days=1, due=MONDAY + due)
    [displaced] = site("close", "CT1", at(0), at(2)).displaced
    assert (displaced.fate, displaced.past_due) == ("rebooked", tuple(ids[n] for n in late))


def test_reopening_where_nothing_was_closed_is_refused():
    site = Site()
    site("close", "CT1", at(0), at(2))
    with pytest.raises(SoonerError, match="no closure in that period"):
        site("reopen", "CT1", at(2), at(3))


def test_a_closure_that_meets_a_hold_applies_after_the_decision():
    site, outcomes = Site(), []
    close = site.operator.close("CT1", at(0), at(1))
    site.intercept("ledger.enter", lambda _: site.begin(close, outcomes.append))
    site.book("ana", "CT")
    assert [d.fate for d in outcomes[0].result().displaced] == ["rebooked"]
    assert site.days("ana") == [("CT1", 1)]


def test_changed_hours_lose_no_booking_and_new_slots_are_used():
    site = Site()
    queue(site, *"abc")
    site("pin", site("patient", "b").appointments[0].id)
    hours = (((540, 660),), (), *RESOURCES[0].hours[2:])
    hospital = site.config.hospital
    site.config = live_config(
        replace(hospital, resources={**hospital.resources, "CT1": replace(RESOURCES[0], hours=hours)})
    )
    site.kill("resource:CT1")
    site.heal()
    site.run(5)
    assert ct_days(site, "abc") == [0, 1, 0]
    assert [(d.booking.patient, d.fate) for d in site("calendar", "CT1").displaced] == [("b", "outside_hours")]


def with_policy(protocol="best", access_days=0):
    """Two slots a day, of which the second is kept for urgent patients."""
    ones, zeros = (1,) * 7, ((0.0,) * 7,) * 2
    groups = Group("urgent", 1, urgent=True), Group("routine", 10, access_days)
    policy = Policy(groups, (2,) * 7, Allocation((ones, ones), True, zeros, zeros), (0.0, 0.0))
    pet = Resource("PET", "PET", "radiology", slot_minutes=60, hours=(((540, 660),),) * 7)
    return Site(pet, policies={"PET": policy}, protocol=protocol, order="arrival")


def test_a_policy_sets_the_slot_and_the_due_date():
    site = with_policy()
    for patient in "abc":
        site.book(patient, "PET")
    [urgent] = site("book", Referral("u", (Step("PET"),), urgency="URGENT")).appointments
    assert ct_days(site, "abcu") == [0, 1, 2, 0]
    assert (urgent.urgency, urgent.due) == ("urgent", MONDAY + 1)
    assert site.rows("resource:PET", "bookings")[urgent.id].due == MONDAY + 1
    with pytest.raises(InputError, match="urgent, routine"):
        site.book("v", "PET", urgency="stat")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_exchange_passes_over_the_reserve_to_a_slot_that_it_may_have(protocol):
    site = with_policy(protocol)
    ids = [site.book(f"p{n}", "PET")[0] for n in range(18)]
    site("cancel", ids[16])
    assert ct_days(site, ["p17"]) == [16]
    assert {CLOCK.local(b.slot.start).hour for b in site.rows("resource:PET", "bookings").values()} == {9}


def test_exchange_leaves_a_group_the_days_that_it_needs_to_arrange_a_visit():
    site = with_policy(access_days=3)
    ids = [site.book(patient, "PET")[0] for patient in "ab"]
    site("cancel", ids[0])
    assert ct_days(site, "b") == [3]


def test_a_preference_opens_no_reserve():
    site = with_policy()
    site.book("ana", "PET", prefers=(((600, 660),),) * 7)
    assert [CLOCK.local(b.slot.start).hour for b in site.rows("resource:PET", "bookings").values()] == [9]


def test_a_reserve_that_is_released_as_its_day_nears_wakes_the_line_in_order():
    groups, shares = (Group("urgent", 1, urgent=True), Group("routine", 0)), (0.0, 1.0)
    policy = Policy(groups, (2,) * 7, Backlog(((0.0, 1.0),) * 7, shares, shares, (0.0, 0.0)), (0.0, 0.0))
    pet = Resource("PET", "PET", "radiology", slot_minutes=60, hours=(((540, 660),),) * 7)
    site = Site(pet, policies={"PET": policy}, order="arrival")
    for patient in "abcdef":
        site.book(patient, "PET")
    assert ct_days(site, "abcdef") == [0, 0, 1, 2, 3, 4]
    site.run(at(1, 7) - site.now)
    site.book("g", "PET", earliest=at(9))  # an idle site stays silent, so it takes the day's first message
    assert ct_days(site, "cdef") == [1, 2, 1, 3]  # d would gain less than a day
    site.book("u", "PET", urgency="urgent")
    assert ct_days(site, "u") == [2]
