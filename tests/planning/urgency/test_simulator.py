"""The compiled simulator books exactly as the plain policy does on a real calendar."""

from dataclasses import replace

import numpy as np
import pytest
from urgency_runs import CLOCK, MONDAY, arrival, random_policy, slot_of

from sooner.formats.values.week import parse_available
from sooner.planning.urgency import kernel
from sooner.planning.urgency.arrivals import draw_patients, tastes
from sooner.planning.urgency.choices import Method
from sooner.planning.urgency.simulator import Simulator
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.hospital import Resource
from sooner.schedule.policy import Group, first_come_first_served
from sooner.schedule.urgency.days import usual_starts
from sooner.schedule.urgency.offer import offer
from sooner.schedule.urgency.scenario import Preferences, Scenario, Window, paper_scenario, spread_arrivals

GROUPS = (Group("urgent", 1, urgent=True), Group("soon", 4, 1), Group("routine", 8, 2))
SMALL = Resource(
    "CT", "CT", slot_minutes=60, hours=parse_available("mon-thu 08:00-12:00, 14:00-17:00; sat 22:00-02:00")
)
LONG_DAYS = Resource("CT", "CT", slot_minutes=8, hours=parse_available("mon,thu 08:00-17:00"))
TWO_AT_ONCE = Resource("CT", "CT", slot_minutes=60, capacity=2, hours=parse_available("mon-fri 08:00-11:00"))
PER_DAY = Resource("CT", "CT", capacity=6, hours=parse_available("mon-fri"))


def scenario_for(resource, patients, **more):
    starts = usual_starts(resource)
    arrivals = spread_arrivals((2, 3, 5), tuple(map(len, starts)), 1.15)
    return Scenario("test", starts, resource.slot_minutes, GROUPS, arrivals, patients, **more)


def book_plainly(policy, scenario, resource, patients):
    calendar, liked = Calendar(resource, CLOCK), tastes(scenario)[0]
    for number, patient in enumerate(patients):
        today, group = MONDAY + int(patient[kernel.DAY]), policy.groups[patient[kernel.GROUP]].name
        dates = {
            "earliest": CLOCK.midnight(today + int(patient[kernel.FIRST])),
            "due": today + int(patient[kernel.DUE]),
        }
        slots = sorted(
            offer(policy, calendar, group, arrival(scenario, patient), **dates if scenario.windows else {}).slots
        )
        if scenario.preferences:
            slots = [slot for slot in slots if prefers(scenario, liked[patient[kernel.TASTE]], slot)] or slots
        chosen = slots[int(patient[kernel.PICK]) * len(slots) >> kernel.PICK_BITS]
        calendar.add(Booking(str(number), "p", chosen, group))
        yield chosen


def prefers(scenario, liked, slot):
    moment = CLOCK.local(slot.start)
    return liked[moment.weekday(), scenario.starts[moment.weekday()].index(moment.hour * 60 + moment.minute)]


def assert_same_bookings(method, resource, scenario, seed=3):
    policy, patients = random_policy(method, scenario, seed), draw_patients(scenario, seed)
    simulator = Simulator(policy, scenario)
    expected = list(book_plainly(policy, scenario, resource, patients))
    assert [slot_of(scenario, "CT", *booking) for booking in simulator.bookings(patients)] == expected
    on_time = [CLOCK.day(slot.start) - MONDAY for slot in expected] <= patients[:, kernel.DAY] + patients[:, kernel.DUE]
    tally = simulator.tally(patients)
    assert tally[:, kernel.ON_TIME].tolist() == np.bincount(patients[on_time, kernel.GROUP], minlength=3).tolist()
    return on_time


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("resource", [SMALL, PER_DAY], ids=["timed", "per day"])
def test_every_method_books_alike_on_time_and_late(method, resource):
    on_time = assert_same_bookings(method, resource, scenario_for(resource, 300))
    assert 0 < on_time.mean() < 1


@pytest.mark.parametrize("method", [Method.BACKLOG, Method.FCFSBU_DYNAMIC])
@pytest.mark.parametrize("wishes", [Preferences("work", 0.6), Preferences("days", 2), Preferences("calendar", 5)])
def test_patients_choose_alike(method, wishes):
    assert_same_bookings(method, SMALL, scenario_for(SMALL, 200, preferences=wishes))


@pytest.mark.parametrize("method", [Method.BACKLOG, Method.FCFSBU_DYNAMIC])
def test_days_of_more_than_one_word_of_slots(method):
    assert_same_bookings(method, LONG_DAYS, scenario_for(LONG_DAYS, 250, preferences=Preferences("work", 0.5)))


@pytest.mark.parametrize("method", [Method.BACKLOG, Method.FCFS_NESTED])
def test_two_patients_at_once(method):
    assert_same_bookings(method, TWO_AT_ONCE, scenario_for(TWO_AT_ONCE, 200))


@pytest.mark.parametrize("method", [Method.BACKLOG, Method.FCFSBU_DYNAMIC])
def test_patients_who_are_ready_later_or_already_overdue(method):
    windows = ((Window(0, 1, 3), Window(0, -1, 1)), (Window(0, 4, 1), Window(5, 9, 1)), (Window(3, 11, 1),))
    assert_same_bookings(method, PER_DAY, scenario_for(PER_DAY, 200, windows=windows))


def test_the_paper_scenario_is_as_defined():
    scenario = paper_scenario()
    patients = draw_patients(scenario, 1)
    assert len(patients) == 50_000
    assert set(patients[:, kernel.DAY] % 7) == {0, 1, 2, 3, 4}
    counts = np.bincount(patients[:, kernel.DAY])[:-1]
    daily = counts[np.arange(len(counts)) % 7 < 5]
    assert daily.mean() == pytest.approx(0.98 * 60, rel=0.015)
    assert daily.var() == pytest.approx(daily.mean(), rel=0.15)
    assert np.bincount(patients[:, kernel.GROUP]) / 50_000 == pytest.approx(np.array([14, 14, 28, 43]) / 99, abs=0.007)
    assert {tuple(row) for row in patients[:, [kernel.FIRST, kernel.DUE]].tolist()} == {(0, 2), (0, 3), (2, 5), (2, 10)}
    # Arriving during a slot means that it has begun, so nobody can take the first slot of their own day.
    assert np.bincount(patients[:, kernel.PASSED]) / 50_000 == pytest.approx([0] + [1 / 60] * 60, abs=0.003)

    bookings = Simulator(random_policy(Method.BACKLOG, scenario, 1), scenario).bookings(patients)
    assert len(np.unique(bookings, axis=0)) == 50_000
    assert (bookings[:, 0] >= patients[:, kernel.DAY] + patients[:, kernel.FIRST]).all()
    same_day = bookings[:, 0] == patients[:, kernel.DAY]
    assert (bookings[same_day, 1] >= patients[same_day, kernel.PASSED]).all()


def test_the_preference_models_cover_the_papers_shares_of_the_week():
    def shares(model, value):
        liked, weights = tastes(replace(paper_scenario(), preferences=Preferences(model, value)))
        return liked.sum(axis=(1, 2)) / 300, weights

    assert shares("work", 0.9)[0] == pytest.approx([0.55, 0.22], abs=0.01)
    assert shares("work", 0.9)[1] == pytest.approx([0.9, 0.1])
    assert shares("days", 2)[0] == pytest.approx([0.4] * 10)
    assert len(shares("calendar", 7)[0]) == 120
    assert shares("calendar", 7)[0].mean() == pytest.approx(0.3)


def test_a_queue_longer_than_the_horizon_counts_as_late_and_stays_in_bounds():
    scenario = scenario_for(PER_DAY, 5_000).at_load(50)
    tally = Simulator(first_come_first_served(GROUPS, scenario.slots), scenario).tally(draw_patients(scenario, 1))
    assert tally[:, kernel.PATIENTS].sum() == 5_000
    assert tally[:, kernel.BY_WEEKDAY :].sum() < 2_000
    assert tally[:, kernel.ON_TIME].sum() < 60
