import numpy as np

from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.harness.experiments import clinic_theatres
from sooner.harness.experiments.clinic_nsga2 import genes_of
from sooner.harness.experiments.clinic_problems import paper_problem
from sooner.planning.clinic.model import MINUTE, TYPE, patient_types
from sooner.planning.clinic.packing import arrival_grid, packed_schedules


def test_nsga2_is_given_the_very_schedules_that_mats_starts_from():
    clinic = paper_problem("P20T6C0.4")
    grid = arrival_grid(clinic)
    for start in packed_schedules(clinic, grid, 4, np.random.default_rng(0)):
        assert (grid.snap(patient_types(clinic), genes_of(start, grid)) == start).all()


def test_the_rule_books_every_case_of_the_day_with_each_surgeons_longest_first():
    clinic = clinic_theatres._day(1, None)
    schedule = clinic_theatres._longest_first(clinic)
    assert sorted(schedule[TYPE]) == list(patient_types(clinic)) and clinic.patients == 39
    assert (schedule[MINUTE] == 0).sum() == len(clinic.surgeons)
    for surgeon in clinic.surgeons:
        operations = [clinic_theatres._operation(clinic.types[kind]) for kind in schedule[TYPE]]
        lengths = [minutes for who, _, minutes in operations if who == surgeon]
        assert lengths == sorted(lengths, reverse=True)


def test_each_observation_gets_a_figure(tmp_path):
    [table] = sweep("urgency-observations", Settings(quick=True), tmp_path, worker_count=1).tables
    assert {row["figure"][0] for row in table.rows} == {"M", *"1234567"}
