from stories import day

from sooner.agents.patient import Need
from sooner.runtime.local.improve import book_first
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.hospital import Hospital, Resource

HOUR = 3600
HOSPITAL = Hospital(
    resources={
        name: Resource(name, name, slots=tuple((day(0) + n * HOUR, day(0) + (n + 1) * HOUR) for n in range(count)))
        for name, count in (("CT", 8), ("MRI", 2))
    }
)


def hours(plans, seed=0, window=None):
    needs = [
        Need(Appointment(f"{patient}-{name}", patient, Slot(name, day(0), day(0) + HOUR), step=1), window)
        for patient, names in plans.items()
        for name in names
    ]
    result = book_first(Book([], HOSPITAL), needs, seed=seed)
    return {a.id: (a.slot.start - day(0)) // HOUR for a in result.appointments}


def test_fcfs_gives_each_the_first_slot_that_does_not_clash():
    booked = hours({"ana": ["CT", "MRI"], "ben": ["CT", "MRI"]})
    assert booked == {"ana-CT": 0, "ana-MRI": 1, "ben-CT": 1, "ben-MRI": 0}


def test_fcrs_draws_from_the_window_by_the_seed_and_spills_over_it():
    plans = {name: ["CT"] for name in ("ana", "bea", "cal", "dan", "eve")}
    runs = [hours(plans, seed, day(0) + 4 * HOUR) for seed in range(20)]
    assert all(sorted(run.values()) == [0, 1, 2, 3, 4] and run["eve-CT"] == 4 for run in runs)
    assert {run["ana-CT"] for run in runs} == {0, 1, 2, 3}
    assert runs[3] == hours(plans, 3, day(0) + 4 * HOUR)


def test_a_plan_is_booked_whole_or_not_at_all():
    assert set(hours({"ana": ["MRI"], "bea": ["MRI"], "cal": ["CT", "MRI"]})) == {"ana-MRI", "bea-MRI"}
