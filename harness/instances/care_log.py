"""A synthetic day-level book like those made from a log of past care: only the slots that were used exist.

Several tests of a plan often share a day, which is what makes such books hard. All figures are invented, and each seed
draws its own, so that constants tuned on these books suit more than one hospital.
"""

from random import Random

from sooner.harness.instances.waiting_list import TODAY
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.hospital import Hospital


def generate(plans: int, seed: int) -> Book:
    random, clock = Random(seed), Clock()
    days = max(round(plans / random.uniform(1, 5)), 1)
    tests = {f"Test {n + 1}": random.uniform(3, 14) for n in range(random.randint(4, 9))}
    treatments = {f"Treatment {n + 1}": random.uniform(5, 20) for n in range(random.randint(1, 3))}
    popularity = [random.uniform(0.1, 1) ** 2 for _ in tests]
    another_test, same_day, treated = random.uniform(0.2, 0.6), random.uniform(0.2, 0.7), random.uniform(0.15, 0.5)

    def after(day: int, mean_wait: float) -> int:
        day += 1 + int(random.expovariate(1 / mean_wait))
        return day + (7 - weekday(day) if weekday(day) > 4 else 0)

    appointments: list[Appointment] = []
    for number in range(plans):
        referred, visits = TODAY + random.randrange(days), dict[str, int]()
        while not visits or random.random() < another_test:
            [test] = random.choices(list(tests), popularity)
            shared = visits and random.random() < same_day
            visits[test] = random.choice(list(visits.values())) if shared else after(referred, tests[test])
        if random.random() < treated:
            treatment = random.choice(list(treatments))
            visits[treatment] = after(max(visits.values()), treatments[treatment])
        appointments += [
            Appointment(
                id=f"P{number + 1}-{count}",
                patient=f"P{number + 1}",
                slot=Slot(resource, clock.midnight(day), clock.midnight(day)),
                plan="1",
                step=1 + (resource in treatments),
                min_gap_days=int(resource in treatments),
                referred=clock.midnight(referred),
                earliest=clock.midnight(referred + 1),
            )
            for count, (resource, day) in enumerate(visits.items(), 1)
        ]
    return Book(appointments, Hospital(clock).with_slots(appointment.slot for appointment in appointments))
