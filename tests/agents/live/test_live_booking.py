from dataclasses import replace

import pytest
from live_site import CT2, MONDAY, Site, at, row, slot

from sooner.agents.live.client.transfer import export, load
from sooner.protocols.requests import Referral, Step
from sooner.schedule.errors import InputError, OutcomeUnknownError, SoonerError
from sooner.schedule.hospital import Resource


def test_an_ordered_plan_is_booked_in_order_with_its_gap():
    site = Site()
    site.book("ana", "ECG", "CT", "MRI", ordered=True)
    site.book("ben", "MRI", "ECG", ordered=True, min_gap_days=3)
    assert site.days("ana") == [("ECG", 0), ("CT1", 1), ("MRI", 1)]
    assert site.days("ben") == [("MRI", 0), ("ECG", 3)]


def test_a_booking_keeps_to_the_patients_availability():
    site = Site()
    site("set_profile", "ana", available=((),) * 3 + (((0, 1440),),) + ((),) * 3)
    site.book("ana", "CT")
    assert site.days("ana") == [("CT1", 3)]


def test_a_plan_that_needs_a_silent_department_books_nothing_and_names_it():
    site = Site()
    site.kill("resource:ECG")
    began = site.now
    with pytest.raises(SoonerError, match="Not booked: ECG did not answer") as refusal:
        site.book("ana", "CT", "ECG")
    assert refusal.value.exit_status == 1
    assert site.now - began < 5
    assert not site.rows("resource:CT1", "bookings")
    assert site.book("ben", "CT")
    assert [name for name, state in site("status").resources.items() if state is None] == ["ECG"]


def test_a_kind_is_booked_at_whichever_resource_answers():
    site = Site(CT2)
    site.kill("resource:CT1")
    site.book("ana", "CT")
    assert site.days("ana") == [("CT2", 0)]


def test_a_request_id_books_once_and_only_with_its_own_arguments():
    site = Site()
    referral = Referral("ana", (Step("CT"), Step("ECG")))
    first, again = site("book", referral, "r1"), site("book", referral, "r1")
    assert (first.repeated, again.repeated) == (False, True)
    assert again.appointments == first.appointments
    for other in replace(referral, patient="ben"), replace(referral, ordered=True):
        with pytest.raises(SoonerError, match="other arguments"):
            site("book", other, "r1")
    site("cancel", first.appointments[0].id)
    assert site("book", referral, "r1").appointments == first.appointments[1:]
    assert site.days("ana") == [("ECG", 0)]


def test_a_request_that_was_refused_is_tried_again():
    site = Site()
    site.kill("resource:CT1")
    with pytest.raises(SoonerError, match="Not booked"):
        site.book("ana", "CT", request_id="r1")
    site.start("resource:CT1")
    assert len(site.book("ana", "CT", request_id="r1")) == 1


def test_not_known_yet_differs_from_not_booked():
    site = Site()
    site.intercept("ledger.entered", lambda _: site.kill("office", "patient:ana"))
    with pytest.raises(OutcomeUnknownError, match="--request-id r1"):
        site.book("ana", "CT", request_id="r1")
    site.heal()
    assert len(site.book("ana", "CT", request_id="r1")) == 1
    assert site.days("ana") == [("CT1", 0)]


def test_not_booked_stays_true_when_the_stalled_deal_wakes_up():
    site, stalled = Site(), []

    def stall(message):
        if message.body.kind == "ledger.enter":
            stalled.append(message)
            site.kill("resource:CT1")

    post = site.post
    site.post = lambda message: stall(message) or stalled[-1:] == [message] or post(message)
    with pytest.raises(SoonerError, match="Not booked"):
        site.book("ana", "CT")
    post(stalled[0])
    site.run(1)
    assert not site.rows("office", "ledger")


def test_many_requests_for_the_last_slot_give_it_to_one():
    site, outcomes = Site(), []
    for number in range(12):
        referral = Referral(f"p{number}", (Step("CT", slot=slot("CT1", 4)),))
        site.begin(site.operator.book(referral), outcomes.append)
    site.run(30)
    assert sum(outcome.value is not None for outcome in outcomes) == 1
    assert sum("has been taken" in str(outcome.error) for outcome in outcomes) == 11


def test_bookings_at_one_moment_are_steered_apart():
    site, outcomes, refusals = Site(), [], []
    site.on_message = lambda message: refusals.append(message) if getattr(message.body, "yes", 1) is False else None
    for number in range(20):
        site.begin(site.operator.book(Referral(f"p{number}", (Step("CT"), Step("ECG")))), outcomes.append)
    site.run(0.1)
    assert len({a.slot for outcome in outcomes for a in outcome.result().appointments}) == 40
    assert not refusals


def test_a_slot_that_was_offered_and_not_taken_goes_to_the_next_booking():
    site = Site(CT2, consent="never")
    with pytest.raises(SoonerError, match="Not booked"):
        site.do(site.operator.book(Referral("x", (Step("CT"), Step("ECG", minutes=90)))))
    booked = [site.do(site.operator.book(Referral(patient, (Step("CT"),)))) for patient in "ab"]
    assert [booking.appointments[0].slot for booking in booked] == [slot("CT1", 0), slot("CT2", 0)]


def test_preferred_times_come_first_unless_they_are_late():
    site, fridays = Site(), ((),) * 4 + (((0, 1440),), (), ())
    site.book("ana", "CT", prefers=fridays)
    site.book("ben", "CT", prefers=fridays, due=MONDAY + 6)
    assert (site.days("ana"), site.days("ben")) == ([("CT1", 4)], [("CT1", 0)])


def test_a_chosen_slot_is_booked_and_left_alone():
    site = Site()
    choices = site("choices", Referral("ana", (Step("CT"),)), 3)
    assert choices.slots == (slot("CT1", 0), slot("CT1", 1), slot("CT1", 2))
    site.book("ana", Step("CT", slot=choices.slots[2]))
    assert site.days("ana") == [("CT1", 2)]
    with pytest.raises(SoonerError, match="in the past"):
        site.book("ben", Step("CT", slot=slot("CT1", -1)))


def test_a_day_level_resource_counts_patients():
    site = Site(Resource("chemo", "chemo", "oncology", capacity=2))
    for patient in "abc":
        site.book(patient, "chemo")
    assert [site.days(patient) for patient in "abc"] == [[("chemo", 0)], [("chemo", 0)], [("chemo", 1)]]


@pytest.mark.parametrize(
    ("referral", "complaint"),
    [
        (Referral("ana", (Step("PET"),)), "Use one of: CT, CT1, ECG, MRI"),
        (Referral(" ", (Step("CT"),)), "blank"),
        (Referral("ana", ()), "0 steps"),
        (Referral("ana", (Step("CT", minutes=10**9),)), "no length"),
        (Referral("ana", (Step("CT"),), earliest=10**14), "earliest date"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_sent(referral, complaint):
    site = Site()
    before = site.messages
    with pytest.raises(InputError, match=complaint):
        site("book", referral)
    assert site.messages == before


def test_a_cancellation_waits_for_its_department_and_survives_a_restart():
    site = Site()
    [id] = site.book("ana", "CT")
    site.kill("resource:CT1")
    with pytest.raises(OutcomeUnknownError, match="is stored"):
        site("cancel", id)
    site.kill("patient:ana")
    site.heal()
    site.run(30)
    assert not site.rows("resource:CT1", "bookings")
    assert site("cancel", id).id == id
    with pytest.raises(SoonerError, match="no appointment 'nonsense'"):
        site("cancel", "nonsense")


def test_a_load_reports_what_does_not_fit_and_adds_nothing_twice():
    site = Site(consent="never")
    rows = [
        row("1", "ana", "CT1", 3, step=2, due=MONDAY + 9),
        row("2", "ana", "ECG", 2, step=1, pinned=True),
        row("3", "ben", "CT1", 3),
        row("4", "ben", "MRI", 3),
        replace(row("5", "cas", "MRI", 3), slot=slot("MRI", 4).at(at(4, 3))),
        replace(row("6", "cas", "MRI", 3), slot=slot("MRI", 5).at(at(5, 11), "PET")),
        row("7", "cas", "MRI", -400),
    ]
    loaded = site.do(load(site.operator, rows, {"ana": {"short_notice": True}}))
    assert (loaded.added, sorted(loaded.misfits)) == (3, ["3", "5", "6", "7"])
    assert "more patients" in loaded.misfits["3"]
    assert site.do(export(site.operator)) == [rows[1], rows[0], rows[3]]
    assert site("patient", "ana").profile.short_notice
    site("cancel", "4")
    again = site.do(load(site.operator, [*rows[:2], rows[3], row("1", "dee", "MRI", 8)]))
    assert (again.added, again.already_there) == (0, 2)
    assert "was cancelled" in again.misfits["4"]
    assert "belongs to another" in again.misfits["1"]
    assert len(site.do(export(site.operator))) == 2


def test_exchange_waits_until_the_whole_book_is_in():
    site = Site()
    rows = [row(f"{day}", f"p{day}", "CT1", day) for day in range(40, 0, -1)]
    assert site.do(load(site.operator, rows)).added == 40
    site.run_until_quiet()
    assert sorted(day for n in range(1, 41) for _, day in site.days(f"p{n}")) == list(range(40))


def test_the_feed_is_read_in_pages_from_a_cursor():
    site = Site()
    [first], _ = site.book("ana", "CT"), site.book("ben", "CT")
    page = site("feed", 0, 1)
    site("cancel", first)
    rest = site("feed", page.cursor)
    assert (page.more, rest.more) == (True, False)
    told = [(entry.what, entry.patient) for entry in (*page.entries, *rest.entries)]
    assert told == [("booked", "ana"), ("booked", "ben"), ("cancelled", "ana"), ("moved", "ben")]
    assert site("feed", rest.cursor).entries == ()


def test_nothing_grows_without_bound():
    site = Site(consent="ask")

    def live(weeks):
        for _ in range(weeks):
            ids = [site.book(patient, "CT", "ECG")[0] for patient in ("ana", "ben")]
            site("cancel", ids[0])
            site.run(7 * 86_400 - 15)
        return sum(len(rows) for tables in site.stores.values() for rows in tables.values())

    after_four_months = live(18)
    assert live(12) <= after_four_months * 1.05
    assert site("feed", 1).missed
    assert site.agents["patient:ana"].finished(site.now)


def test_reading_an_unknown_patient_stores_nothing():
    site = Site()
    assert site("patient", "nobody").appointments == ()
    assert "patient:nobody" not in site.stores
    assert site.agents["patient:nobody"].idle
