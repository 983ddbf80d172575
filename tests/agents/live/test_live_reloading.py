from dataclasses import replace

import pytest
from live_site import CT2, MONDAY, Site, row

from sooner.agents.live.client.transfer import load
from sooner.agents.live.patient.reloading import lasting_ids


def load_unnamed(site, *rows):
    """Each row is (resource, day) or (resource, day, plan), and is Ana's."""
    given = [row(str(n), "ana", *each[:2], plan="".join(each[2:])) for n, each in enumerate(rows)]
    ids = lasting_ids(given)
    loaded = site.do(load(site.operator, [replace(a, id=ids[a.id]) for a in given], unnamed=set(ids.values())))
    site.run(5)
    return loaded


@pytest.mark.parametrize("corrected", [("CT1", 6), ("CT2", 5), ("CT1", 6, "scans")])
def test_a_row_without_an_id_is_left_out_if_it_may_be_one_that_the_book_has_dropped(corrected):
    site = Site(CT2, consent="never")
    load_unnamed(site, ("CT1", 5))
    [why] = load_unnamed(site, corrected).misfits.values()
    [first] = site("patient", "ana").appointments
    assert f"{first.id} (CT1 2027-03-06" in why and "`appointment` column" in why
    site("cancel", first.id)
    assert load_unnamed(site, corrected).added == 1


@pytest.mark.parametrize(
    "book", [[("CT1", 5, "a"), ("CT1", 6, "a")], [("MRI", 6, "a")], [("CT1", 6, "b")]], ids=["both", "kind", "plan"]
)
def test_a_further_appointment_goes_in(book):
    site = Site(consent="never")
    load_unnamed(site, ("CT1", 5, "a"))
    loaded = load_unnamed(site, *book)
    assert (loaded.added, loaded.misfits) == (1, {})


def test_a_visit_that_is_past_does_not_keep_out_the_next():
    site = Site(consent="never")
    load_unnamed(site, ("CT1", -5))
    assert load_unnamed(site, ("CT1", -4)).added == 0
    assert load_unnamed(site, ("CT1", 6)).added == 1


def test_a_row_is_there_already_at_its_first_time_and_at_the_one_it_has_moved_to():
    site = Site()
    load_unnamed(site, ("CT1", 5))
    assert site.days("ana") == [("CT1", 0)]
    assert [load_unnamed(site, ("CT1", day)).already_there for day in (5, 0)] == [1, 1]


def test_a_row_that_says_something_else_is_reported_and_a_blank_says_nothing():
    site = Site(consent="never")
    site.do(load(site.operator, [row("1", "ana", "CT1", 5, due=MONDAY + 9)]))
    changed = site.do(load(site.operator, [row("1", "ana", "CT1", 5, pinned=True, due=MONDAY + 8)]))
    assert changed.already_there == 0 and "differs in due and pinned" in changed.misfits["1"]
    site("pin", "1")
    assert site.do(load(site.operator, [row("1", "ana", "CT1", 5)])).already_there == 1
