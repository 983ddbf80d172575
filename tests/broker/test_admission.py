from dataclasses import replace

import pytest

from sooner.broker.site.admission import Clocks, Copies
from sooner.protocols.link import Place

NOW, DAY = 1_800_000_000, 86_400
FIRST, SECOND = Place("hub", "/site/patients", "1"), Place("hub", "/old/patients", "2")


@pytest.mark.parametrize(("days", "doubted"), [(-1, True), (0, False), (29, False), (31, True)])
def test_the_brokers_clock_must_follow_from_when_the_site_last_ran(days, doubted):
    now = NOW + days * DAY
    assert bool(Clocks(NOW).objection("departments/x", now, now, 0)) == doubted


def test_a_hub_whose_clock_has_jumped_waits_for_a_department_to_agree():
    clocks, hub = Clocks(NOW), NOW + 10 * DAY
    assert clocks.objection("patients", hub, hub, 0) == ""
    assert "10 days behind" in clocks.objection("departments/x", NOW, hub, 1)
    assert "no department's agrees" in clocks.objection("patients", hub, hub, 5)
    assert clocks.objection("departments/y", hub, hub, 5) is None
    assert clocks.objection("patients", hub, hub, 5) is None


def test_a_hub_that_hears_no_department_goes_on_after_a_moment():
    clocks, hub = Clocks(NOW), NOW + DAY
    assert [clocks.objection("patients", hub, hub, ticks) for ticks in (0, 4)] == ["", None]


@pytest.fixture
def copies():
    copies = Copies()
    assert copies.objection("patients", FIRST, occupied=False) is None
    return copies


@pytest.mark.parametrize(
    ("place", "same"),
    [(replace(FIRST, path="/renamed"), True), (replace(FIRST, stamp="9"), True), (replace(FIRST, host="other"), False)],
)
def test_a_folder_stays_the_same_when_it_is_renamed_or_gets_a_new_key(copies, place, same):
    assert (copies.objection("patients", place, occupied=False) is None) == same


def test_an_operators_word_is_good_once(copies):
    assert copies.objection("patients", replace(SECOND, claim="a"), occupied=False) is None
    assert copies.objection("patients", replace(FIRST, claim="b"), occupied=False) is None
    assert "rival copy" in copies.objection("patients", replace(SECOND, claim="a"), occupied=False)


def test_a_backup_that_was_tried_out_beside_a_running_part_never_takes_over(copies):
    trial = replace(SECOND, claim="a")
    assert copies.objection("patients", trial, occupied=True)
    assert copies.objection("patients", FIRST, occupied=False) is None
    assert copies.objection("patients", trial, occupied=False)


def test_with_a_shared_store_the_latest_epoch_wins(copies):
    assert copies.objection("patients", replace(SECOND, epoch=2), occupied=True) is None
    for stale in FIRST, replace(FIRST, epoch=1):
        assert "lost its place" in copies.objection("patients", stale, occupied=False)
