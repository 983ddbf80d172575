"""The compiled simulators, against days worked out on paper and against SimPy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sooner.harness.experiments.clinic_simpy import simulate_day
from sooner.planning.clinic.clinic_file import read_clinic
from sooner.planning.clinic.days import Days, balanced_days, mean_day, random_days
from sooner.planning.clinic.model import (
    Clinic,
    Lognormal,
    Observed,
    PatientType,
    Stage,
    Visit,
    patient_types,
    schedule_of,
)
from sooner.planning.clinic.simulator import Simulator


def visit(stage, minutes, **needs):
    return Visit(stage, Lognormal(minutes, 0), **needs)


def day(stages, *patients):
    """Each patient is (arrival, visit, ...). Gives the mean wait, the completion and each patient's start times."""
    stages = {name: Stage(stage) if isinstance(stage, int) else stage for name, stage in stages.items()}
    clinic = Clinic(stages, tuple(PatientType(str(n), 1, tuple(route)) for n, (_, *route) in enumerate(patients)))
    schedule = schedule_of(list(range(len(patients))), [arrival for arrival, *_ in patients])
    simulator = Simulator(clinic)
    wait, completion = simulator.means([schedule], mean_day(clinic))[0]
    stays = simulator.timeline(schedule)
    return wait, completion, [[stay.start for stay in stays if stay.place == n] for n in range(len(patients))]


def test_one_desk_feeds_two_doctors():
    route = visit("desk", 10), visit("doctor", 30)
    # The desk ends at 10, 20 and 30. The third patient then waits until the first doctor is free at 40.
    assert day({"desk": 1, "doctor": 2}, *[(0, *route)] * 3) == ((0 + 10 + 30) / 3, 70, [[0, 10], [10, 20], [20, 40]])


def test_a_revisit_queues_behind_those_who_came_meanwhile():
    returning = 0, visit("doctor", 10), visit("lab", 10), visit("doctor", 10)
    patients = returning, (5, visit("doctor", 20)), (15, visit("doctor", 10))
    assert day({"doctor": 1, "lab": 1}, *patients) == ((20 + 5 + 15) / 3, 50, [[0, 10, 40], [10], [30]])


def test_list_order_settles_a_tie_at_a_later_stage():
    first = 0, visit("desk", 5), visit("lab", 15), visit("doctor", 30)
    second = 0, visit("scan", 20), visit("doctor", 10)
    assert day({"desk": 1, "lab": 1, "scan": 1, "doctor": 1}, first, second) == (15, 60, [[0, 5, 20], [0, 50]])


def test_a_patient_waits_for_their_own_surgeon_and_is_overtaken():
    patients = [(0, visit("theatre", 60, surgeon=surgeon)) for surgeon in "aab"]
    assert day({"theatre": 2}, *patients) == (20, 120, [[0], [60], [0]])


def test_a_patient_waits_for_a_room_that_suits():
    patients = [(0, visit("theatre", 60, rooms=rooms)) for rooms in (("B", "A"), ("B",), ())]
    assert day({"theatre": Stage(2, ("A", "B"))}, *patients) == (20, 120, [[0], [60], [0]])


@pytest.mark.parametrize(
    ("waiting_room", "starts"), [(True, [[0, 30], [30, 130], [60, 230]]), (False, [[0, 30], [30, 130], [130, 230]])]
)
def test_a_full_recovery_ward_blocks_the_room(waiting_room, starts):
    stages = {"theatre": 1, "recovery": Stage(1, waiting_room=waiting_room)}
    assert day(stages, *[(0, visit("theatre", 30), visit("recovery", 100))] * 3) == (100, 330, starts)


def test_the_surgeon_of_a_blocked_patient_moves_on_to_another_room():
    stages = {"theatre": 2, "recovery": Stage(1, waiting_room=False)}
    route = visit("theatre", 30, surgeon="a"), visit("recovery", 100)
    assert day(stages, *[(0, *route)] * 4)[2] == [[0, 30], [30, 130], [60, 230], [130, 330]]


@pytest.mark.parametrize("surgeon", [None, "a"])
def test_waiting_counts_from_the_real_arrival_and_only_for_those_who_come(surgeon):
    clinic = Clinic({"doctor": Stage(1)}, (PatientType("a", 3, (visit("doctor", 20, surgeon=surgeon),)),))
    days = Days(np.full((2, 3), 20.0), np.array([[15, 0, np.inf], [np.inf] * 3]))
    # The second patient is seen from 10 to 30, so the first, who comes at 15, waits for 15 minutes.
    assert Simulator(clinic).run([schedule_of([0, 0, 0], [0, 10, 20])], days).tolist() == [[[7.5, 50], [0, 0]]]


@st.composite
def clinics(draw, cv, theatres):
    stages = {}
    for name in "abcd":
        rooms = tuple("xyz"[: draw(st.integers(1, 3))])
        blocks = theatres and name == "d" and draw(st.booleans())
        stages[name] = Stage(len(rooms), rooms if theatres else (), not blocks)
    types = []
    for name in range(draw(st.integers(1, 4))):
        route = []
        for stage in draw(st.lists(st.sampled_from("abc"), min_size=1, max_size=4)) + ["d"] * draw(st.booleans()):
            rooms = draw(st.lists(st.sampled_from(stages[stage].rooms), unique=True)) if theatres else ()
            surgeon = draw(st.sampled_from([None, "p", "q"])) if theatres else None
            route.append(Visit(stage, Lognormal(draw(st.sampled_from([5, 10, 30])), cv), tuple(rooms), surgeon))
        chances = draw(st.sampled_from([(0, 0, 0), (0.2, 0.5, 10)])) if cv else ()
        types.append(PatientType(str(name), draw(st.integers(1, 5)), tuple(route), *chances))
    return Clinic(stages, tuple(types))


def any_schedule(clinic, rng):
    return schedule_of(rng.permutation(patient_types(clinic)), 10 * rng.integers(0, 8, clinic.patients))


def assert_agrees_with_simpy(clinic, schedule, days):
    plain = [simulate_day(clinic, schedule, *draws) for draws in zip(*days, strict=True)]
    np.testing.assert_allclose(Simulator(clinic).run([schedule], days)[0], plain, atol=1e-8)


@given(st.booleans().flatmap(lambda theatres: clinics(0.5, theatres)), st.integers(0, 1000))
def test_every_day_ends_as_in_simpy(clinic, seed):
    rng = np.random.default_rng(seed)
    assert_agrees_with_simpy(clinic, any_schedule(clinic, rng), random_days(clinic, 4, rng))


def test_the_operating_department_ends_as_in_simpy(examples):
    clinic, rng = read_clinic(examples / "clinic" / "theatres.toml"), np.random.default_rng(1)
    assert_agrees_with_simpy(clinic, any_schedule(clinic, rng), random_days(clinic, 10, rng))


@given(clinics(0, theatres=False), st.integers(0, 1000))
def test_both_simulators_settle_ties_alike(clinic, seed):
    schedule, simulator = any_schedule(clinic, np.random.default_rng(seed)), Simulator(clinic)
    stays = simulator.timeline(schedule)
    expected = sum(stay.start - stay.ready for stay in stays) / clinic.patients, max(stay.end for stay in stays)
    assert tuple(simulator.means([schedule], mean_day(clinic))[0]) == expected


@pytest.mark.parametrize("draw", [random_days, balanced_days])
def test_draws_follow_their_distributions(draw):
    route = Visit("a", Lognormal(30, 0.4)), Visit("a", Observed((5, 5, 20))), visit("a", 7)
    clinic = Clinic({"a": Stage(1)}, (PatientType("t", 1, route, no_show=0.1, late_share=0.3, late_minutes=12),))
    days = draw(clinic, 100_000, np.random.default_rng(1))
    lognormal, observed, fixed = days.service.T
    assert (lognormal.mean(), lognormal.std()) == pytest.approx((30, 12), rel=0.02)
    assert np.median(lognormal) == pytest.approx(30 / math.sqrt(1.16), rel=0.01)
    assert (set(observed), set(fixed)) == ({5, 20}, {7})
    assert observed.mean() == pytest.approx(10, rel=0.01)
    assert abs(np.corrcoef(lognormal, observed)[0, 1]) < 0.02
    came = days.lateness[np.isfinite(days.lateness)]
    assert (len(came), (came > 0).mean(), came[came > 0].mean()) == pytest.approx((90_000, 0.3, 12), rel=0.03)
