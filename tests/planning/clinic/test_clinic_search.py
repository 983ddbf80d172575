"""MATS: its parts against the paper, and its fronts against trying every schedule."""

from dataclasses import replace
from itertools import combinations_with_replacement, permutations

import numpy as np
import pytest

from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.harness.experiments.clinic_problems import PROBLEMS, paper_problem
from sooner.harness.experiments.clinic_search import compared, spacing
from sooner.planning.clinic.days import balanced_days, mean_day, random_days
from sooner.planning.clinic.memory import LongTermMemory, TabuLists
from sooner.planning.clinic.model import Clinic, Grid, Lognormal, PatientType, Stage, Visit, patient_types, schedule_of
from sooner.planning.clinic.moves import ALL_MOVES, Kind, apply_moves, draw_moves
from sooner.planning.clinic.packing import arrival_grid
from sooner.planning.clinic.planner import PAPER, plan_day, thorough
from sooner.planning.clinic.program import Aim, solve_program
from sooner.planning.clinic.ranking import crowding_distances, front_of, g_scores, thinned
from sooner.planning.clinic.search import Search, Tactics
from sooner.planning.clinic.simulator import Simulator


def small_clinic(cv):
    def route(*steps):
        return tuple(Visit(stage, Lognormal(minutes, cv)) for stage, minutes in steps)

    types = (
        PatientType("long", 2, route(("doctor", 12), ("lab", 35), ("doctor", 8))),
        PatientType("short", 2, route(("doctor", 22))),
        PatientType("lab", 1, route(("lab", 18))),
    )
    return Clinic({"doctor": Stage(1), "lab": Stage(1)}, types, last_arrival=120)


def every_schedule(clinic):
    times = list(combinations_with_replacement(range(0, clinic.last_arrival + 1, 15), clinic.patients - 1))
    orders = sorted(set(permutations(patient_types(clinic).tolist())))
    return np.array([(order, (0, *minutes)) for order in orders for minutes in times], np.int32)


def test_g_score_of_the_papers_worked_example():
    scores = g_scores(np.array([(0.5, 2), (1, 1), (4, 0.5), (3, 1.5), (2, 3)]))
    assert scores[0] == pytest.approx(1.1428, abs=1e-4)
    assert (scores >= 1).tolist() == [True, True, True, False, False]


def test_the_front_drops_repeats_and_points_that_only_tie():
    assert front_of(np.array([(0, 9), (0, 8), (3, 5), (3, 5), (4, 5), (2, 9)], float)).tolist() == [2, 1]


def test_crowding_and_thinning():
    front = np.array([(10, 0), (4, 1), (3, 2), (0, 10)], float)
    assert crowding_distances(front).tolist() == pytest.approx([np.inf, (0.7 + 0.2) / 2, (0.4 + 0.9) / 2, np.inf])
    assert thinned(front, 3).tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("move", "types", "minutes"),
    [
        ((Kind.SWAP, 0, 2, 0), [2, 1, 0, 3], [0, 10, 20, 40]),
        ((Kind.INSERT, 0, 2, 0), [1, 2, 0, 3], [0, 10, 20, 40]),
        ((Kind.INSERT, 3, 1, 0), [0, 3, 1, 2], [0, 10, 20, 40]),
        ((Kind.SHIFT, 1, 0, 2), [0, 2, 1, 3], [0, 20, 30, 40]),
        ((Kind.SHIFT, 0, 0, 3), [1, 2, 0, 3], [0, 10, 20, 30]),
        ((Kind.SHIFT, 1, 0, -5), [1, 0, 2, 3], [0, 0, 20, 40]),
        ((Kind.SLIDE, 2, 0, 3), [0, 1, 2, 3], [0, 10, 50, 60]),
        ((Kind.STRETCH, 2, 0, 2), [0, 1, 2, 3], [0, 10, 30, 60]),
        ((Kind.TRADE, 1, 3, -1), [0, 3, 2, 1], [0, 10, 20, 30]),
    ],
)
def test_moves(move, types, minutes):
    batch = np.array([schedule_of([0, 1, 2, 3], [0, 10, 20, 40])])
    apply_moves(batch, np.array([move]), 10, 60)
    assert batch[0].tolist() == [types, minutes]


@pytest.mark.parametrize("patients", [1, 2, 9])
def test_any_run_of_moves_keeps_the_patients_and_the_grid(patients):
    rng, grid = np.random.default_rng(1), Grid(15, 90)
    batch = np.array([schedule_of(list(range(patients)), [0] * patients)] * 200)
    for _ in range(30):
        apply_moves(batch, draw_moves(ALL_MOVES, 200, patients, grid, rng), grid.step, grid.last)
        assert (np.sort(batch[:, 0]) == np.arange(patients)).all()
        assert (np.diff(batch[:, 1]) >= 0).all() and not batch[:, 1, 0].any()
        assert np.isin(batch[:, 1], range(0, 91, 15)).all()


def test_undoing_a_move_is_tabu_for_the_tenure():
    tabu = TabuLists(tenure=30)
    for move in [(Kind.SWAP, 1, 4, 1), (Kind.INSERT, 2, 5, 1), (Kind.SHIFT, 3, 0, 2)]:
        tabu.record(np.array(move), iteration=10)
    for undo in [(Kind.SWAP, 4, 1, 2), (Kind.INSERT, 5, 2, 1), (Kind.SHIFT, 3, 7, -1)]:
        assert tabu.forbids(np.array(undo), 40) and not tabu.forbids(np.array(undo), 41)
    for other in [(Kind.SWAP, 1, 5, 1), (Kind.INSERT, 2, 5, 1), (Kind.SHIFT, 3, 0, 2)]:
        assert not tabu.forbids(np.array(other), 11)


def test_memory_keeps_the_front_and_near_misses_and_knows_repeats():
    first, second, near, far, better = (np.array([schedule_of([0, 0], [0, minute])]) for minute in range(5))
    memory = LongTermMemory(np.concatenate((first, second)), np.array([(10.0, 100), (0, 200)]), closes=1440)
    assert not memory.is_new(first[0]) and memory.is_new(near[0]) and not memory.is_new(near[0])
    assert not memory.add(np.concatenate((near, far)), np.array([(10.1, 101), (20, 300)]))
    assert memory.scores.tolist() == [[10, 100], [0, 200], [10.1, 101]]
    assert memory.add(better, np.array([(5.0, 150)]))
    assert memory.front.tolist() == [[10, 100], [5, 150], [0, 200]]


@pytest.mark.parametrize(
    ("tactics", "reason"),
    [(Tactics(evaluations=43), "evaluations"), (Tactics(evaluations=10**6, stall_limit=5), "stalled")],
)
def test_both_stopping_rules(tactics, reason):
    clinic, rng = paper_problem("P10T4C0.4"), np.random.default_rng(1)
    starts = np.array([schedule_of(patient_types(clinic), 15 * np.arange(10))])
    search = Search(Simulator(clinic), arrival_grid(clinic), tactics, balanced_days(clinic, 30, rng), starts, rng)
    fronts = [search.memory.front.tolist() for _ in search.run()]
    assert search.stopped_by == reason
    if reason == "stalled":
        assert fronts[-7] != fronts[-6] == fronts[-1]
    else:
        assert search.evaluations == 43


@pytest.mark.parametrize("aim", [Aim(10, 1), Aim(1, 10)])
def test_the_program_finds_the_best_day_on_mean_times(aim):
    clinic = small_clinic(0)
    solved = solve_program(clinic, arrival_grid(clinic), aim, time_limit=1)
    scores = Simulator(clinic).means([solved, *every_schedule(clinic)], mean_day(clinic))
    costs = scores @ (aim.wait_cost, aim.day_cost)
    assert costs[0] == costs.min()


def test_a_program_that_is_out_of_time_still_gives_a_schedule():
    clinic = paper_problem("P40T10C0.4")
    types, _ = solve_program(clinic, arrival_grid(clinic), Aim(1, 1), time_limit=1e-9)
    assert sorted(types) == patient_types(clinic).tolist()


def test_a_certain_clinic_gets_the_exact_front():
    clinic = small_clinic(0)
    scores = Simulator(clinic).means(every_schedule(clinic), mean_day(clinic))
    plan = plan_day(clinic, thorough(clinic, effort=0.05), seed=1)
    assert [[each.wait, each.completion] for each in plan.front] == scores[front_of(scores)].tolist()


def test_figures_and_intervals_hold_on_other_days_with_any_number_of_threads():
    clinic = replace(small_clinic(0.4), closes=150)
    current = schedule_of(patient_types(clinic), [0, 7, 14, 21, 28])
    plan, threaded = (plan_day(clinic, PAPER, 1, current, threads) for threads in (1, 3))
    assert [(e.wait, e.completion) for e in plan.front] == [(e.wait, e.completion) for e in threaded.front]
    assert len(plan.front) > 1 and plan.front[-1].completion <= 150
    days = random_days(clinic, plan.fresh_days, np.random.default_rng(99))
    for each in [*plan.front, plan.current]:
        scores = Simulator(clinic).run([each.schedule], days)[0]
        margins = 1.96 * scores.std(axis=0) / np.sqrt(days.size)
        assert (each.wait_margin, each.completion_margin) == pytest.approx(margins, rel=0.1)
        assert (np.abs(scores.mean(axis=0) - (each.wait, each.completion)) < 3 * margins).all()
        assert (scores[:, 1] <= each.completion_p90).mean() == pytest.approx(0.9, abs=0.01)


def test_the_papers_problems():
    clinic = paper_problem("P10T4C0.1")
    assert (len(PROBLEMS), [kind.count for kind in clinic.types]) == (18, [3, 3, 2, 2])
    # Types 1, 7, 8, 9 and 10 bring the doctors 4 x (105 + 120 + 30 + 75 + 45 + 105) = 1,920 minutes.
    assert paper_problem("P40T10C0.4").stages["stage 9"].servers == 6


def test_hypervolume_and_spacing_on_paper():
    rows = [
        {"method": "a", "seconds": 1, "front": [[20, 100], [0, 150]]},
        {"method": "b", "seconds": 1, "front": [[10, 200]]},
    ]
    # Scaled, these are (1, 0) and (0, 0.5) against (0.5, 1).
    assert compared(rows, "a", "b")["ratio"] == pytest.approx((1.1 * 0.6 + 0.1 * 0.5) / (0.6 * 0.1))
    assert spacing(np.array([(0.0, 4), (1, 3), (4, 0)])) == pytest.approx(np.std([2, 2, 6], ddof=1))


def test_the_comparison_gives_both_methods_the_same_budget(tmp_path):
    rows = {row["method"]: row for row in sweep("clinic-search", Settings(quick=True), tmp_path).rows}
    assert rows["MATS"]["evaluations"] <= rows["NSGA-II, same starts"]["evaluations"] == 500
    assert rows["NSGA-II, same starts, equal time"]["seconds"] >= rows["MATS"]["seconds"]


def test_the_speed_benchmark_times_two_models_that_agree(tmp_path):
    simulated, planned = sweep("clinic-speed", Settings(quick=True), tmp_path).rows
    assert simulated["largest difference (min)"] < 1e-8
    assert 0 < planned["evaluations"] <= 500
