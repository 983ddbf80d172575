"""What the exchange experiments share: running the agents on a book, and the figures that such a run yields."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from sooner.agents.patient import Need
from sooner.formats.book.reading import read_book
from sooner.harness.bench.experiment import Settings
from sooner.harness.instances.open_shop import ORIGIN, OpenShop
from sooner.harness.instances.saving import save
from sooner.runtime.local.gains import summarise
from sooner.runtime.local.improve import Result, book_first
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import Book
from sooner.schedule.hospital import Order
from sooner.schedule.rules import Rules

AMC = "amc-oncology"
PROTOCOLS = ("mpaex", "bidding", "best")
ORDER: Order = "lightest"
"""The order of turns in `best`. A protocol that stands beside it gets the same."""
_FIGURES = ("plans", "plans_sooner", "plans_later", "days_saved", "moved", "longest_delay_days", "deals", "messages")


def amc_book(settings: Settings, quick: int = 12) -> Book:
    """The public book as a what-if study. The quick size has its first patients only."""
    source = read_book(settings.data_set(AMC) / "appointments.csv")
    if not settings.quick and not settings.size:
        return Book(source.appointments, source.hospital, Rules())
    kept = list(dict.fromkeys(a.patient for a in source.appointments))[: settings.patients(0, quick)]
    appointments = [appointment for appointment in source.appointments if appointment.patient in kept]
    return Book(appointments, replace(source.hospital, resources={}).with_slots(a.slot for a in appointments))


def first_booked(shop: OpenShop, first: str, seed: int, settings: Settings) -> Book:
    """The book that the agents make by `fcfs` or `fcrs`. FCRS draws from as many slots as a resource has activities."""
    unbooked = shop.book()
    needs = [
        Need(a, ORIGIN + shop.counts[resource] * a.slot.seconds if first == "fcrs" else None)
        for a, resource in zip(unbooked.appointments, (r for plan in shop.plans for r in plan), strict=True)
    ]
    return booked(unbooked, needs, seed, settings)


def booked(unbooked: Book, needs: Sequence[Need], seed: int, settings: Settings) -> Book:
    book = book_first(replace(unbooked, appointments=[]), needs, run=settings.run, seed=seed).after
    # A plan that found no room would flatter every total.
    assert len(book.appointments) == len(needs), "the instance has too few slots"
    return book


def keep(book: Book, settings: Settings, *name: object) -> Book:
    """Save the book if --save-books asks for it."""
    if settings.books:
        save(book, settings.books / "-".join(map(str, name)).replace(" ", "-"))
    return book


def figures(result: Result) -> dict[str, Any]:
    """Time is left out, so that one seed gives one rows.csv."""
    summary = asdict(summarise(result))
    return {name: summary[name] for name in _FIGURES}


def days_saved(book: Book, after: Sequence[Appointment]) -> float:
    slots = {appointment.id: appointment.slot for appointment in after}
    return sum(
        diary.clock.days_between(diary.completion(plan, slots), completion)
        for diary in book.diaries()
        for plan, completion in diary.completions.items()
    )
