import math
import statistics
from collections import Counter

import pytest

from sooner.formats.book.reading import read_book
from sooner.formats.settings.hospital import read_hospital
from sooner.harness.baselines.dispatch import first_come_randomly_served
from sooner.harness.instances import cohort, open_shop, waiting_list
from sooner.harness.instances.case_mixes import BREAST_CANCER, GALLBLADDER, GENERAL
from sooner.harness.instances.saving import save
from sooner.schedule.clock import Clock


def test_theil_index_runs_from_nothing_to_the_log_of_the_resources():
    assert open_shop.theil_index([5] * 8) == 0
    assert open_shop.theil_index([40] + [0] * 7) == pytest.approx(math.log(8))
    assert open_shop.theil_index([1, 3]) == pytest.approx((0.5 * math.log(0.5) + 1.5 * math.log(1.5)) / 2)


def test_demand_follows_the_papers_formulas():
    assert open_shop.exponential_demand(3, alpha=2, beta=1.4) == pytest.approx([0.2, 0.4, 0.8])
    assert open_shop.step_demand(4, gamma=1, delta=2, beta=1.2) == pytest.approx([0.2, 0.2, 0.2, 0.6])


def test_a_chance_above_one_is_shared_out():
    assert open_shop.step_demand(8, gamma=1, delta=6, beta=2.5) == pytest.approx([1.5 / 7] * 7 + [1])
    assert open_shop.exponential_demand(8, alpha=1.6, beta=8) == pytest.approx([1] * 8)


@pytest.mark.parametrize("scheme", open_shop.SCHEMES)
def test_every_scheme_reaches_every_theil_bin(scheme):
    for seed, (low, high) in enumerate(open_shop.THEIL_BINS):
        shop = open_shop.generate(seed, scheme, theil=(low, high))
        assert low <= shop.theil < high
        assert len(shop.plans) == 200 and all(shop.plans)
        assert 2.2 < shop.activities_per_patient < 2.9


def test_every_range_of_activities_is_reached():
    for low in range(1, 8):
        assert low <= open_shop.generate(low, "large", activities=(low, low + 1)).activities_per_patient <= low + 1


def test_a_placement_survives_the_trip_through_a_book():
    shop = open_shop.generate(3, "reasonable", 40)
    placement = first_come_randomly_served(shop, 3)
    book = shop.book(placement)
    assert book.breaches() == []
    assert shop.placement(book.appointments) == placement


def test_the_cohort_has_the_papers_shape():
    journeys = cohort.generate(seed=11)
    book = cohort.after_deaths(journeys, cohort.recorded(journeys))
    ends = cohort.journey_ends(book.appointments)
    assert len(journeys) == 5819
    assert journeys[-1].admitted - journeys[0].admitted == 181
    assert Counter(Counter(r.site for r in book.hospital.resources.values()).values()) == {3: 7}
    assert statistics.mean(ends[j.patient] - j.admitted for j in journeys if j.patient in ends) == pytest.approx(
        90, abs=3
    )


def test_a_death_releases_only_the_slots_after_it():
    day = cohort.generate(1, 1)[0].admitted
    # The journey ends on day 71, so the patient dies between the two treatments.
    dies = cohort.Journey("ana", "C1", day, ("surgery", "chemotherapy"), (day + 10, day + 50), survives=0.5)
    book = cohort.after_deaths([dies], cohort.recorded([dies]))
    assert book.appointments == []
    released = Clock().midnight(day + 50)
    assert {name: r.slots for name, r in book.hospital.resources.items()} == {
        "C1 chemotherapy": ((released, released),)
    }


def test_extra_capacity_counts_even_where_a_unit_has_less_than_a_slot_a_day():
    journeys = cohort.generate(2, 300)
    plain, more = (
        sum(len(r.slots) for r in cohort.waiting(journeys, 1, extra).hospital.resources.values()) for extra in (0, 0.1)
    )
    assert more / plain == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize(("mix", "patients"), [(GENERAL, 10), (GENERAL, 600), (GALLBLADDER, 60), (BREAST_CANCER, 60)])
def test_a_waiting_list_has_its_size_and_breaks_no_rule(mix, patients):
    book = waiting_list.generate(mix, patients, seed=5)
    assert len(book.by_patient()) == patients
    assert book.breaches() == []


def _shop():
    shop = open_shop.generate(1, "large", 15)
    return shop.book(first_come_randomly_served(shop, 1))


def _cohort():
    journeys = cohort.generate(1, 80)
    return cohort.after_deaths(journeys, cohort.recorded(journeys))


@pytest.mark.parametrize("make", [_shop, _cohort, lambda: waiting_list.generate(GENERAL, 80, 1)])
def test_a_saved_instance_reads_back_the_same(make, tmp_path):
    book = make()
    save(book, tmp_path)
    read = read_book(tmp_path / "appointments.csv", read_hospital(tmp_path / "hospital.toml"))

    def facts(appointments):
        return [
            (a.id, a.patient, a.plan, a.slot, a.days, a.step, a.min_gap_days or 0, a.referred, a.earliest)
            for a in appointments
        ]

    def calendars(hospital):
        return {
            n: (r.kind, r.site, r.slots or (r.slot_minutes, r.capacity, r.hours)) for n, r in hospital.resources.items()
        }

    assert facts(read.appointments) == facts(book.appointments)
    assert calendars(read.hospital) == calendars(book.hospital)
    assert read.hospital.nearby == book.hospital.nearby
