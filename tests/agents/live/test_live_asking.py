"""Asking once: questions that list days, and answers that are kept."""

from collections import Counter
from dataclasses import replace

import pytest
from live_site import CT2, MONDAY, Site, at, hospital, row, slot

from sooner.agents.live.client import offers
from sooner.agents.live.client.transfer import load
from sooner.agents.live.config import refuse_unfit
from sooner.agents.live.office.proposal import ReleasedOffer
from sooner.harness.bench.experiment import Settings
from sooner.harness.experiments import one_cancellation
from sooner.protocols.message import OFFICE, Message
from sooner.protocols.offers import Answer, Answered
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import InputError, SoonerError
from sooner.schedule.hospital import Exchange, Resource

PROTOCOLS = ["best", "mpaex", "bidding"]


def loaded(site, *rows):
    assert not site.do(load(site.operator, rows)).misfits
    site.run(30)
    return site


def full(resource, days):
    """Patients who fill these days and will not move. Their appointments' ids are x0, x1, ..."""
    return [row(f"x{day}", f"x{day}", resource, day, pinned=True) for day in days]


def waiting(**settings):
    """ana waits on day 6, behind a full scanner."""
    return loaded(Site(consent="ask", **settings), *full("CT1", range(6)), row("a", "ana", "CT1", 6))


def swap(**settings):
    """ben could have day 1 if ana, who waits for her ECG anyway, took his day 3."""
    ana = row("a1", "ana", "CT1", 1, step=1), row("a2", "ana", "ECG", 5, step=2, pinned=True)
    return loaded(Site(consent="ask", **settings), *full("CT1", (0, 2)), *ana, row("b", "ben", "CT1", 3))


def by_patient(site):
    return {offer.patient: offer for offer in site("offers")}


def asked(site):
    """How many questions each patient has had."""
    entries = site("feed").entries
    return Counter(patient for patient, _ in {(e.patient, e.offer) for e in entries if e.what == "offered"})


def days(ordinals):
    return [day - MONDAY for day in ordinals]


def day_of(site, patient):
    return site.days(patient)[0][1]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_one_answer_serves_later_deals_on_the_days_ticked_and_no_others(protocol):
    site = waiting(protocol=protocol)
    assert not site("offers")
    site("cancel", "x5")
    [offer] = site("offers")
    assert (days(offer.days), offer.gain_days, offer.finish_day) == ([0, 1, 2, 3, 4, 5], 1, MONDAY + 6)
    answered = site.tick(offer, 2, 4)
    assert (answered.state, days(answered.ticked), day_of(site, "ana")) == ("answered", [2, 4], 6)
    for cancelled, lands_on in ("x4", 4), ("x3", 4), ("x2", 2), ("x1", 2):
        site("cancel", cancelled)
        assert day_of(site, "ana") == lands_on
    assert asked(site) == {"ana": 1}


def test_a_question_lists_only_days_that_are_open_suit_the_patient_and_leave_notice():
    weekdays = replace(CT2, name="CT3", kind="CT3", hours=(*CT2.hours[:5], (), ()))
    site = Site(weekdays, consent="ask", notice_days=2)
    site("set_profile", "ana", busy=((at(3), at(4)),))
    loaded(site, Appointment("a", "ana", Slot("CT3", at(9, 9), at(9, 10))))
    assert days(site("offers")[0].days) == [2, 4, 7, 8]


def test_days_can_be_changed_and_withdrawn():
    site = waiting()
    site("cancel", "x5")
    [offer] = site("offers")
    assert site.tick(offer, 1, 5).state == "done"
    site.tick(offer, 2)
    site("cancel", "x1")
    assert day_of(site, "ana") == 5
    assert site("answer", offer.id, False).ticked == site("answer", offer.id, False).ticked == ()
    site("cancel", "x2")
    assert day_of(site, "ana") == 5
    site.tick(offer, 1)
    assert (day_of(site, "ana"), asked(site)) == (1, {"ana": 1})


def test_a_withdrawal_binds_even_if_the_patients_agent_has_not_heard_of_it():
    site = waiting()
    site("cancel", "x5")
    [offer] = site("offers")
    site.tick(offer, 2)
    backup = site.backup(["patient:ana"])
    site("answer", offer.id, False)
    site.kill("patient:ana")
    site.restore(backup)
    site.heal()
    site("cancel", "x2")
    assert day_of(site, "ana") == 6


def test_a_late_copy_of_a_yes_does_not_undo_a_withdrawal():
    site, copies = waiting(), list[Message]()
    site("cancel", "x5")
    [offer] = site("offers")
    site.intercept("office.answer", copies.append)
    site.tick(offer, 2)
    site("answer", offer.id, False)
    site.post(copies[0])
    site("cancel", "x2")
    assert day_of(site, "ana") == 6


@pytest.mark.parametrize("silent", [False, True])
def test_declining_and_silence_refuse_every_day_listed_until_the_patient_says_otherwise(silent):
    site = waiting(offer_hours=1)
    site("cancel", "x5")
    [offer] = site("offers")
    site.run(3700) if silent else site("answer", offer.id, False)
    site("cancel", "x3")
    assert (day_of(site, "ana"), asked(site)) == (6, {"ana": 1})
    site.tick(offer, 3)
    assert day_of(site, "ana") == 3


@pytest.mark.parametrize("most", [0, 1, 2])
def test_accepting_without_days_allows_that_move_alone_and_questions_run_out(most):
    site = waiting(max_questions=most)
    for day in 5, 4, 3:
        site("cancel", f"x{day}")
        for offer in site("offers"):
            assert site("answer", offer.id, True).state == "done"
    assert (day_of(site, "ana"), asked(site)["ana"]) == (6 - most, most)


def test_an_answer_concerns_one_plan():
    rows = row("a", "ana", "CT1", 2, plan="knee"), row("b", "ana", "MRI", 2, plan="hip")
    site = loaded(Site(consent="ask"), *rows)
    knee, hip = sorted(site("offers"), key=lambda offer: offer.moves[0].appointment)
    site.tick(knee, 0, 1)
    assert site.days("ana") == [("CT1", 0), ("MRI", 2)]
    assert [offer.id for offer in site("offers")] == [hip.id]


def test_whoever_only_gives_way_is_shown_so_and_may_tick_later_days():
    site = swap()
    ana, ben = (by_patient(site)[name] for name in ("ana", "ben"))
    assert (ana.gains, ana.gain_days, ana.finish_day, days(ana.days)) == (False, 0, MONDAY + 5, [0, 1, 2, 3, 4, 5])
    assert (ben.gains, ben.gain_days, ben.group, ana.group_gain_days) == (True, 2, ana.group, 2)
    assert site.tick(ben, 1).waiting_for == 1
    assert site.tick(ana, 3).state == "done"
    assert (day_of(site, "ana"), day_of(site, "ben")) == (3, 1)


def test_another_deal_is_found_within_the_days_that_were_ticked():
    site = swap()
    site.tick(by_patient(site)["ana"], 4)
    ben = by_patient(site)["ben"]
    assert (ben.state, ben.stands) == ("open", False)
    site.tick(ben, 1)
    assert (day_of(site, "ana"), day_of(site, "ben"), asked(site)) == (4, 1, {"ana": 1, "ben": 1})


def test_a_move_that_has_gone_cannot_be_accepted_as_shown():
    site = swap()
    ana, ben = (by_patient(site)[name] for name in ("ana", "ben"))
    site("answer", ana.id, False)
    with pytest.raises(SoonerError, match="no longer available"):
        site("answer", ben.id, True)
    assert not site("offers")


def test_a_question_goes_with_its_slot_unless_it_is_the_last_and_late_days_still_count():
    site = waiting()
    for day, left in (5, []), (4, ["open"]):
        site("cancel", f"x{day}")
        assert len(site("offers")) == 1
        loaded(site, row(f"new{day}", f"new{day}", "CT1", day, pinned=True))
        assert [offer.state for offer in site("offers")] == left
    site.tick(site("offers", True)[0], 3)
    site("cancel", "x3")
    assert (day_of(site, "ana"), site("offers")) == (3, ())


def test_a_deal_among_those_who_have_answered_is_preferred():
    def holder(name, day):
        return row(name, name, "CT1", day, step=1), row(f"{name}2", name, "ECG", day + 8, step=2, pinned=True)

    site = Site(consent="ask")
    ben, dan = row("ben", "ben", "CT1", 9, pinned=True), row("dan", "dan", "CT1", 8, pinned=True)
    loaded(site, *full("CT1", (0, 3, 4, 5, 6, 7)), *holder("cat", 1), *holder("ana", 2), ben, dan)
    site("pin", "cat")
    site("pin", "dan", False)
    site.tick(by_patient(site)["ana"], 9)
    site("answer", by_patient(site)["dan"].id, False)
    site("pin", "cat", False)
    site("pin", "ben", False)
    site.tick(by_patient(site)["ben"], 2)
    assert (day_of(site, "ben"), day_of(site, "ana"), asked(site)["cat"]) == (2, 9, 0)


def line(free, patients, **settings):
    rows = [row(f"p{n}", f"p{n}", "CT1", free + n, referred=at(-99 + n)) for n in range(patients)]
    return loaded(Site(consent="ask", order="arrival", **settings), *rows)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("patients", "each"), [(8, 1), (40, 3)])
def test_offers_are_spread_over_the_free_slots(protocol, patients, each):
    site = line(9, patients, protocol=protocol, notice_days=1)
    slots = Counter(move.new for offer in site("offers") for move in offer.moves)
    assert slots == {slot("CT1", day): each for day in range(1, 9)}


def test_offers_are_spread_over_resources_of_a_kind():
    rows = [row(f"p{n}", f"p{n}", ("CT1", "CT2")[n % 2], 1 + n // 2) for n in range(10)]
    site = loaded(Site(CT2, consent="ask"), *rows)
    assert Counter(offer.moves[0].new for offer in site("offers")) == {slot("CT1", 0): 3, slot("CT2", 0): 3}


def test_refusals_wake_only_the_next_in_line():
    site, woken = line(1, 40), list[str]()
    site.on_message = lambda message: woken.append(message.recipient) if message.body.kind == "wake.turn" else None
    for offer in site("offers"):
        site("answer", offer.id, False)
    assert woken == ["patient:p3", "patient:p4", "patient:p5"]
    assert list(by_patient(site)) == ["p3", "p4", "p5"]


def test_one_cancellation_in_a_full_queue_moves_few_people():
    [row] = one_cancellation.run({"order": None, "min_gain_days": None}, Settings())
    assert (row["queue"], row["moved"], row["by_under_a_day"], row["days_saved"]) == (160, 9, 0, 11)


@pytest.mark.parametrize(("least", "lands_on"), [(None, 5), (2, 6)])
def test_the_hospital_file_sets_the_least_gain(least, lands_on):
    site = waiting(min_gain_days=least)
    site("set_profile", "ana", consent="auto")
    site("cancel", "x5")
    assert day_of(site, "ana") == lands_on


def test_an_offer_of_the_first_release_can_still_be_answered():
    site = swap(max_questions=0)
    moves = Move("b", "ben", slot("CT1", 3), slot("CT1", 1)), Move("a1", "ana", slot("CT1", 1), slot("CT1", 3))
    old = ReleasedOffer("d-1", "resource:CT1", moves, "ben", ("ben", "ana"), at(1), accepted=("ben",))
    site.kill(*site.addresses(""))
    site.stores["office"]["offers"] = {old.deal: old}
    site.config = Site(consent="ask", min_gain_days=5).config
    site.heal()
    assert [(offer.id, offer.state) for offer in site("offers")] == [("d-1.1", "accepted"), ("d-1.2", "open")]
    assert site("answer", "d-1.2", True).state == "done"
    assert (day_of(site, "ana"), day_of(site, "ben")) == (3, 1)


def test_days_do_not_go_with_declining():
    site = swap()
    with pytest.raises(InputError, match="only with accepting"):
        site.do(offers.answer(site.operator, site("offers")[0].id, False, [MONDAY + 1]))


def test_uncoordinated_bidding_is_refused_for_a_live_site():
    with pytest.raises(InputError, match="coordinate = false"):
        refuse_unfit(replace(hospital(), exchange=Exchange("bidding", coordinate=False)), "hospital.toml")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_appointment_with_two_resources_moves_once_both_are_free(protocol):
    doctor = Resource("Dr", "doctor", "cardiology", slot_minutes=60, hours=CT2.hours)
    both = Appointment("a", "ana", replace(slot("CT1", 3), also=("Dr",)))
    others = [Appointment(f"d{day}", f"d{day}", slot("CT1", day).at(at(day, 9), "Dr"), pinned=True) for day in range(3)]
    site = loaded(Site(doctor, protocol=protocol), *full("CT1", (0, 2)), *others, both)
    site("cancel", "d2")
    assert day_of(site, "ana") == 3
    site("cancel", "d1")
    assert site.rows("resource:Dr", "bookings")["a"].slot == replace(slot("CT1", 1), also=("Dr",))


def test_a_series_is_asked_about_once_and_moves_as_a_whole():
    visits = [row(f"a{n}", "ana", "CT1", 3 + 7 * n, series="s", plan="s", step=n + 1) for n in range(3)]
    site = loaded(Site(consent="ask"), *full("CT1", (0, 1, 2)), row("y", "y", "CT1", 8, pinned=True), *visits)
    site("cancel", "x1")
    assert not site("offers")
    site("cancel", "y")
    [offer] = site("offers")
    site.tick(offer, *days(offer.days))
    assert [day for _, day in site.days("ana")] == [1, 8, 15]


@pytest.mark.parametrize("terms", [{"keep_time": True}, {"link": "ris", "link_fixed": True}])
def test_nobody_is_asked_about_a_chosen_time_or_one_that_a_link_fixes(terms):
    site = Site(consent="ask")
    loaded(site, row("a", "ana", "CT1", 4, pinned=True))
    site.kill("patient:ana")
    site.stores["patient:ana"]["appointments"]["a"] = row("a", "ana", "CT1", 4, **terms)
    site.heal()
    site("set_profile", "ana", short_notice=True)
    assert (site("offers"), day_of(site, "ana")) == ((), 4)


def test_a_chosen_resource_is_kept_while_its_time_may_improve():
    site = loaded(Site(CT2), *full("CT1", (0, 1)), row("a", "ana", "CT1", 4, keep_resource=True))
    assert site.days("ana") == [("CT1", 2)]


def test_a_late_copy_of_days_that_still_count_is_not_told_that_nothing_changed():
    site = swap()
    offer = by_patient(site)["ben"]

    def send(days, sent_at):
        answer = Answer(offer=offer.id, accept=True, days=days, sent_at=sent_at)
        answered = site.do(site.operator.change(OFFICE, answer, Answered))
        return answered.kept, answered.overtaken

    first = site.now
    assert send((MONDAY + 1,), first) == (True, False)
    site.run(1)
    send(None, site.now)
    assert send((MONDAY + 1,), first) == (True, False)
    assert send((MONDAY + 2,), first) == (False, True)
