from dataclasses import replace
from datetime import date
from itertools import permutations, product

import pytest

from sooner.harness.baselines.bounds import lb_equal, lower_bound
from sooner.harness.baselines.dispatch import first_come_first_served, first_come_randomly_served, least_increment
from sooner.harness.baselines.exact import book_optimum, open_shop_optimum
from sooner.harness.baselines.local_search import anneal, hill_climb
from sooner.harness.bench.experiment import Settings
from sooner.harness.experiments.exchanges import amc_book
from sooner.harness.instances.open_shop import SCHEMES, OpenShop, generate
from sooner.runtime.local.improve import improve
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital


def test_least_increment_lets_the_short_plans_pass_the_long_one():
    shop = OpenShop((1, 3), ((0, 1), (0,), (0,)))
    assert least_increment(shop) == [{1: 0, 0: 3}, {0: 0}, {0: 1}]
    assert first_come_first_served(shop) == [{0: 0, 1: 1}, {0: 1}, {0: 2}]


def test_lb_equal_queues_each_plan_once_on_its_busiest_resource():
    shop = OpenShop((1, 1), ((0,), (0, 1), (0,), (1,)))
    assert lb_equal(shop) == (1 + 2 + 3) + 1


def test_the_solver_agrees_with_trying_every_schedule():
    shop = OpenShop((1, 2), ((0, 1), (0, 1), (0,), (1,)))
    totals = []
    for (a, b, c), (d, e, f) in product(permutations(range(7), 3), permutations(range(4), 3)):
        if a // 2 != d and b // 2 != e:
            totals.append(max(a + 1, 2 * d + 2) + max(b + 1, 2 * e + 2) + c + 1 + 2 * f + 2)
    solved = open_shop_optimum(shop)
    assert solved.proved
    assert shop.total(solved.schedule) == min(totals)


@pytest.mark.parametrize(("seed", "scheme"), list(enumerate([*SCHEMES] * 2)))
def test_no_bound_passes_the_optimum_and_no_heuristic_beats_it(seed, scheme):
    shop = generate(seed, scheme, 5, resources=4)
    first = first_come_randomly_served(shop, seed)
    optimum = shop.total(open_shop_optimum(shop).schedule)
    assert max(lb_equal(shop), lower_bound(shop)) <= optimum
    for placement in (first, least_increment(shop), hill_climb(shop, first, seed), anneal(shop, first, seed)):
        assert shop.book(placement).breaches() == []
        assert optimum <= shop.total(placement)

    promised = open_shop_optimum(shop, not_worse_than=first).schedule
    annealed = anneal(shop, first, seed, not_worse=True)
    assert lower_bound(shop, first) <= shop.total(promised) <= shop.total(annealed)
    for placement in (promised, annealed):
        assert shop.book(first).objections(shop.book(placement).appointments) == []


def test_the_promise_of_first_booking_raises_the_bound():
    shop = OpenShop((1, 1), ((0, 1),) * 2 + ((0,), (1,)) * 2)
    assert lower_bound(shop) == 2 + 4 + 3 + 4
    assert lower_bound(shop, first_come_first_served(shop)) == 2 + 2 + 6 + 8


def test_local_search_comes_close_to_least_increment():
    shop = generate(1, "small", 30)
    first = first_come_randomly_served(shop, 1)
    assert shop.total(anneal(shop, first, 1)) < 1.02 * shop.total(least_increment(shop)) < shop.total(first)


def _day_book(*rows):
    def visit(patient, resource, day, step=1, gap=0, earliest=1):
        start, opens = (Clock().midnight(date(2024, 1, d).toordinal()) for d in (day, earliest))
        slot = Slot(resource, start, start)
        return Appointment(f"{patient}-{resource}", patient, slot, step=step, min_gap_days=gap, earliest=opens)

    appointments = [visit(*row) for row in rows]
    return Book(appointments, Hospital().with_slots(a.slot for a in appointments))


@pytest.mark.parametrize("day_by_day", [True, False])
def test_the_optimum_of_a_book_finds_a_chain_and_keeps_the_gaps(day_by_day):
    book = _day_book(
        ("ana", "CT", 1), ("ana", "theatre", 6, 2, 2), ("ben", "CT", 4), ("ben", "MRI", 9, 1, 0, 9), ("cy", "CT", 8)
    )
    solved = book_optimum(book, day_by_day=day_by_day)
    assert solved.proved and book.objections(solved.schedule) == []
    days = {a.id: Clock().local(a.slot.start).day for a in solved.schedule}
    assert days == {"ana-CT": 4, "ana-theatre": 6, "ben-CT": 8, "ben-MRI": 9, "cy-CT": 1}


def test_the_optimum_of_a_book_leaves_a_pinned_appointment():
    book = _day_book(("ana", "CT", 1), ("ana", "MRI", 9), ("ben", "CT", 4))
    book = replace(book, appointments=[replace(book.appointments[0], pinned=True), *book.appointments[1:]])
    assert book_optimum(book).schedule == book.appointments


def test_best_leaves_the_solver_nothing_to_gain_on_the_real_book(shared_data):
    result = improve(amc_book(Settings(data=shared_data)))
    solved = book_optimum(result.after)
    ends = [
        [diary.completions for diary in replace(result.before, appointments=rows).diaries()]
        for rows in (result.before.appointments, result.appointments, solved.schedule)
    ]
    assert solved.proved and ends[0] != ends[1] == ends[2]
