"""Schedules built plan by plan: the paper's benchmark, least increment, and its two ways of first booking."""

from collections import deque
from random import Random

from sooner.harness.instances.open_shop import OpenShop, Placement


def least_increment(shop: OpenShop) -> Placement:
    """Place, one at a time, the plan that would finish earliest. A tie goes to the plan with less work."""
    free = _all_slots(shop)
    waiting: dict[tuple[int, ...], deque[int]] = {}
    for patient, plan in enumerate(shop.plans):
        longest_first = tuple(sorted(plan, key=lambda resource: -shop.durations[resource]))
        waiting.setdefault(longest_first, deque()).append(patient)
    work = {plan: sum(shop.durations[resource] for resource in plan) for plan in waiting}
    trials = {plan: _earliest(shop, plan, free) for plan in waiting}
    finishes = {plan: shop.completion(slots) for plan, slots in trials.items()}
    placement: list[dict[int, int]] = [{} for _ in shop.plans]
    while waiting:
        chosen = min(waiting, key=lambda plan: (finishes[plan], work[plan], waiting[plan][0]))
        taken = placement[waiting[chosen].popleft()] = _take(trials[chosen], free)
        if not waiting[chosen]:
            del waiting[chosen]
        for plan in waiting:
            if not taken.items().isdisjoint(trials[plan].items()):
                trials[plan] = _earliest(shop, plan, free)
                finishes[plan] = shop.completion(trials[plan])
    return placement


def least_increment_total(shop: OpenShop) -> int:
    return shop.total(least_increment(shop))


def first_come_first_served(shop: OpenShop) -> Placement:
    free = _all_slots(shop)
    return [_take(_earliest(shop, plan, free), free) for plan in shop.plans]


def first_come_randomly_served(shop: OpenShop, seed: int) -> Placement:
    """A random slot among as many as the resource has activities. If all that are left clash, the first after."""
    random, free = Random(seed), _all_slots(shop)
    placement = []
    for plan in shop.plans:
        slots: dict[int, int] = {}
        for resource in plan:
            fitting = [slot for slot in free[resource] if not shop.clashes(resource, slot, slots)]
            slots[resource] = random.choice([slot for slot in fitting if slot < shop.counts[resource]] or fitting[:1])
        placement.append(_take(slots, free))
    return placement


def _all_slots(shop: OpenShop) -> list[list[int]]:
    return [list(range(shop.slot_count(resource))) for resource in range(len(shop.durations))]


def _earliest(shop: OpenShop, plan: tuple[int, ...], free: list[list[int]]) -> dict[int, int]:
    slots: dict[int, int] = {}
    for resource in plan:
        slots[resource] = next(slot for slot in free[resource] if not shop.clashes(resource, slot, slots))
    return slots


def _take(slots: dict[int, int], free: list[list[int]]) -> dict[int, int]:
    for resource, slot in slots.items():
        free[resource].remove(slot)
    return slots
