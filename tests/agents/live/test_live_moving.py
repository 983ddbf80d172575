"""Staff choose times and resources, move appointments, and add to plans."""

import pytest

from sooner.agents.live.client import closing, listing, loading, moving
from sooner.agents.live.client.agent import LookAlikeError
from sooner.agents.live.client.look_alikes import look_alikes
from sooner.agents.live.look_alikes import LookAlikes
from sooner.protocols.message import OFFICE
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import SoonerError
from tests.support.live_site import CT2, MONDAY, Site, at, row, slot


def do(site, task, *arguments, desk=None, **options):
    client = site.client(desk) if desk else site.operator
    result = site.do(task(client, *arguments, **options), client)
    site.run(5)
    return result


def move(site, id, day, *, request_id=None, desk=None, **options):
    return do(site, moving.move, Rescheduling(id, on=MONDAY + day, **options), request_id, desk=desk)


def test_a_chosen_time_stays_when_an_earlier_slot_comes_free():
    site = Site()
    [first] = site.book("ben", "CT")
    [chosen] = site.book("ana", Step("CT", at=at(20, 9)))
    site("cancel", first)
    assert site.days("ana") == [("CT1", 20)]
    site("keep_time", chosen, False)
    assert site.days("ana") == [("CT1", 0)]


def test_sooner_if_possible_brings_a_chosen_time_forward():
    site = Site()
    site.book("ana", Step("CT", on=MONDAY + 20), sooner=True)
    assert site.days("ana") == [("CT1", 0)]


def test_a_named_resource_stays_through_exchanges_and_closures_but_a_kind_does_not():
    site = Site(CT2)
    site.book("ben", "CT1")
    site.book("ana", "CT1")
    assert site.days("ana") == [("CT1", 1)]
    site("close", "CT1", at(1), at(3))
    assert site.days("ana") == [("CT1", 3)]
    site.book("cy", Step("CT", at=at(9, 9)))
    site("close", "CT1", at(9), at(10))
    assert site.days("cy") == [("CT2", 9)]


def test_a_move_may_be_later_and_then_stays():
    site = Site(consent="never", notice_days=7)
    [id] = site.book("ana", "CT")
    [moved] = move(site, id, 12)
    assert (moved.id, moved.slot, moved.keep_time) == (id, slot("CT1", 12), True)
    site("set_profile", "ana", consent="auto")
    assert site.days("ana") == [("CT1", 12)]
    assert [entry.what for entry in site("feed").entries] == ["booked", "moved"]


def test_a_move_that_breaks_the_plan_is_refused_unless_the_later_steps_come_along():
    site = Site()
    scan, consult = site.book("ana", "CT", "ECG", ordered=True, min_gap_days=2)
    with pytest.raises(SoonerError, match=rf"(?s)Not moved: the order.*{consult}.*--with-later-steps"):
        move(site, scan, 5)
    with pytest.raises(SoonerError, match="the order"):
        do(site, moving.choices, Rescheduling(scan, on=MONDAY + 5))
    assert do(site, moving.choices, Rescheduling(scan, on=MONDAY + 5, with_later_steps=True))[0] == slot("CT1", 5)
    assert site.days("ana") == [("CT1", 0), ("ECG", 2)]
    assert [a.id for a in move(site, scan, 5, with_later_steps=True)] == [scan, consult]
    assert site.days("ana") == [("CT1", 5), ("ECG", 7)]
    with pytest.raises(SoonerError, match=f"the order.*{scan}"):
        move(site, consult, 6, with_later_steps=True)


def test_choices_name_the_later_step_that_leaves_no_room():
    site = Site(consent="never")
    scan, consult = site.book("ana", "CT", Step("ECG", on=MONDAY + 1), ordered=True)
    site.book("ben", "CT")
    with pytest.raises(SoonerError, match=f"(?s)before the plan's next step.*{consult}.*--with-later-steps"):
        do(site, moving.choices, Rescheduling(scan, on=MONDAY + 1))


def test_a_closure_can_keep_everyone_with_their_own_resource():
    site = Site(CT2, consent="ask")
    do(site, loading.load, [row("a", "ana", "CT1", 0)])
    assert [d.new for d in site("close", "CT1", at(0), at(2), same_resource=True).displaced] == [slot("CT1", 2)]


def test_the_latest_word_on_keeping_the_resource_holds_for_those_still_waiting():
    site = Site(CT2, consent="ask")
    do(site, loading.load, [row("a", "ana", "CT1", 0)])
    site.kill(OFFICE)
    site("close", "CT1", at(0), at(2), 0)
    site("close", "CT1", at(0), at(2), 0, same_resource=True)
    site.run(30)
    site.start(OFFICE)
    site.run(120)
    assert site.days("ana") == [("CT1", 2)]


def test_a_synced_book_does_not_cancel_what_is_done():
    site = Site()
    do(site, loading.load, [booked := row("a", "ana", "CT1", 0)])
    site("mark", "a", "done")
    loaded = site.do(loading.load(site.operator, [], cancelled=[booked], sync=True))
    assert (loaded.cancelled, site.days("ana")) == (0, [("CT1", 0)])
    assert "marked" in loaded.misfits["a"]


def test_nothing_moves_if_a_later_step_cannot():
    site = Site()
    scan, consult = site.book("ana", "CT", "ECG", ordered=True)
    with pytest.raises(SoonerError, match="another department"):
        move(site, scan, 5, with_later_steps=True, desk="radiology")
    site("pin", consult)
    with pytest.raises(SoonerError, match="the order"):
        move(site, scan, 5, with_later_steps=True)
    assert site.days("ana") == [("CT1", 0), ("ECG", 0)]


@pytest.mark.parametrize(
    ("asked", "why"),
    [
        ({"at": at(3, 9)}, "has been taken"),
        ({"at": at(4, 13)}, "no slot that starts at that time"),
        ({"on": MONDAY + 3}, "no free slot on that day"),
        ({"on": MONDAY - 1}, "in the past"),
        ({"on": MONDAY + 4, "resource": "MRI"}, "no resource of that kind"),
    ],
)
def test_a_refused_move_says_why(asked, why):
    site = Site()
    site.book("ben", Step("CT", on=MONDAY + 3))
    [id] = site.book("ana", "CT")
    with pytest.raises(SoonerError, match=why):
        do(site, moving.move, Rescheduling(id, **asked))
    assert site.days("ana") == [("CT1", 0)]


def test_a_repeated_request_does_not_move_it_back():
    site = Site(CT2)
    [id] = site.book("ana", "CT")
    move(site, id, 4, request_id="m1")
    move(site, id, 8, resource="CT2")
    [repeated] = move(site, id, 4, request_id="m1")
    assert (repeated.slot, repeated.keep_resource) == (slot("CT2", 8), True)
    with pytest.raises(SoonerError, match="other arguments"):
        move(site, id, 5, request_id="m1")


def test_staff_may_shorten_a_gap_that_nobody_stated_but_not_change_the_order():
    site = Site(consent="never")
    do(site, loading.load, [row("a", "ana", "CT1", 2), row("b", "ana", "ECG", 9)])
    move(site, "a", 7)
    with pytest.raises(SoonerError, match="the order"):
        move(site, "a", 10)


def test_a_cancelled_scan_leaves_its_consultation_in_place_and_can_be_booked_before_it_again():
    site = Site()
    scan, consult = site.book("ana", Step("CT", on=MONDAY + 10), "ECG", ordered=True, min_gap_days=2, plan="knee")
    site("cancel", scan)
    assert site.days("ana") == [("ECG", 12)]
    with pytest.raises(SoonerError, match="the order"):
        site.book("ana", Step("CT", on=MONDAY + 11), before=consult)
    site.book("ana", Step("CT", on=MONDAY + 8), before=consult)
    site.book("ana", "MRI", after=consult, min_gap_days=1)
    assert site.days("ana") == [("CT1", 8), ("ECG", 12), ("MRI", 13)]
    rows = site("patient", "ana").appointments
    assert {a.plan for a in rows} == {"knee"} and rows[0].step < rows[1].step < rows[2].step


def test_a_preview_changes_nothing_and_is_what_the_closure_then_does():
    site = Site(consent="ask")
    rows = [row(f"a{n}", f"p{n}", "CT1", 5 + n, pinned=n == 2) for n in range(3)]
    do(site, loading.load, [*rows, row("e", "p0", "ECG", 6)])
    shown = do(site, closing.preview, "CT1", at(5), at(8), desk="radiology")
    assert site.days("p0") == [("CT1", 5), ("ECG", 6)] and not site("calendar", "CT1").closures
    assert [(d.fate, d.new) for d in shown] == [
        ("rebooked", slot("CT1", 8)),
        ("rebooked", slot("CT1", 9)),
        ("pinned", None),
    ]
    assert [(d.fate, d.new) for d in site("close", "CT1", at(5), at(8)).displaced] == [(d.fate, d.new) for d in shown]


@pytest.mark.parametrize("typed", ["mrn1005", "MRN1O05", "MRN-01005", "MRN l005", "mrnI005"])
def test_an_id_that_looks_like_another_needs_confirming(typed):
    site = Site()
    site.book("MRN1005", "CT")
    with pytest.raises(LookAlikeError, match="--new") as refusal:
        site.book(typed, "CT", request_id="r")
    assert refusal.value.ids == ("MRN1005",) and not site.days(typed)
    site("book", Referral(typed, (Step("CT"),)), "r", new=True)
    site.book(typed, "MRI")
    assert len(site.days(typed)) == 2


def test_a_search_and_a_list_of_ids_find_look_alikes_but_not_in_another_department():
    site = Site()
    site.book("MRN1005", "CT")
    found = do(site, look_alikes, ["MRN1005", "mrn1O05", "p7", "P07"])
    assert found == {"mrn1O05": ["MRN1005"], "P07": ["p7"]}
    assert site("find", "mrn1O05") == ("MRN1005",)
    assert not do(site, look_alikes, ["mrn1O05"], desk="cardiology") and not site("find", "mrn1O05", desk="cardiology")


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [("12-03", "12-3", True), ("12-03", "1203", True), ("Paul01", "paul1", True), ("007", "7", True),
     ("p10", "p1", False), ("MRN1005", "MRN105", False), ("MRN1005", "MRN1006", False), ("bob", "bb", False)],
)  # fmt: skip
def test_which_ids_look_alike(one, other, alike):
    ids = LookAlikes()
    ids.add(one)
    assert ids.like(other) == [one] * alike


def test_history_says_who_did_what_and_a_desk_sees_its_own():
    site = Site()
    [other] = site.book("ben", "CT")
    [scan], _ = site.book("ana", "CT"), site.book("ana", "ECG")
    site("cancel", other)
    desk = site.client("radiology")
    site.do(desk.as_login("kim", moving.move(desk, Rescheduling(scan, on=MONDAY + 4))), desk)
    site("close", "CT1", at(4), at(5), desk="radiology")
    site.run(at(5) - site.now)
    site("mark", scan, "arrived")
    assert [(e.what, e.by) for e in site("history", "ana", desk="radiology")] == [
        ("booked", "operator"),
        ("exchanged", ""),
        ("moved", "kim (radiology)"),
        ("rebooked", "radiology"),
        ("arrived", "operator"),
    ]
    assert len(site("history", "ana")) == 6


def test_a_marked_appointment_shows_at_its_resource_and_no_longer_moves():
    site = Site()
    [id] = site.book("ana", Step("CT", on=MONDAY + 1))
    assert site.do(moving.is_after_today(site.operator, id))
    site.run(at(1) - site.now)
    assert not site.do(moving.is_after_today(site.operator, id))
    site("mark", id, "no-show")
    assert site("calendar", "CT1").attendance == {id: "no-show"}
    with pytest.raises(SoonerError, match="marked"):
        move(site, id, 5)


def test_what_is_done_is_not_cancelled_but_a_patient_who_has_only_arrived_can_be_sent_home():
    site = Site()
    [id] = site.book("ana", "CT")
    site("mark", id, "done")
    with pytest.raises(SoonerError, match="take the mark back"):
        site("cancel", id)
    site("mark", id, "arrived")
    site("cancel", id)
    assert not site.days("ana")


def test_a_list_has_the_days_asked_for_and_a_snapshot_has_recent_cancellations():
    site = Site(consent="never")
    do(site, loading.load, [row(f"a{n}", "ana", name, n) for n, name in enumerate(["CT1", "ECG", "MRI", "CT1"])])
    assert [a.id for a in do(site, listing.appointments, at(1), at(3))] == ["a1", "a2"]
    assert [a.id for a in do(site, listing.appointments, at(0), at(3), desk="radiology")] == ["a0", "a2"]
    site("cancel", "a1")
    assert [(a.id, a.slot) for a in do(site, listing.snapshot).cancelled] == [("a1", slot("ECG", 1))]


def test_a_book_that_has_changed_is_listed_and_sync_applies_it():
    site = Site(consent="never")
    do(site, loading.load, [row(f"k{n}", f"p{n}", "CT1", n) for n in range(1, 7)])
    days = {"k2": 3, "k3": 1, "k4": 5, "k5": 4, "k6": 6, "k7": 2}  # a chain into k1's slot, a swap, and a new row
    rows, gone = [row(id, f"p{id[1]}", "CT1", day) for id, day in days.items()], [row("k1", "p1", "CT1", 1)]
    listed = do(site, loading.load, rows, cancelled=gone)
    assert listed.misfits.keys() == {"k1", "k2", "k3", "k4", "k5", "k7"} and "--sync" in listed.misfits["k1"]
    assert site.days("p1") == [("CT1", 1)]
    assert do(site, loading.load, rows, cancelled=gone, sync=True) == loading.Loaded(1, 1, {}, moved=4, cancelled=1)
    assert {a.id: a.slot for a in do(site, listing.export)} == {a.id: a.slot for a in rows}
    assert do(site, loading.load, rows, cancelled=gone, sync=True) == loading.Loaded(already_there=6)
