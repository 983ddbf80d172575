"""Proved optima, from CP-SAT."""

import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Generic, TypeVar

from ortools.sat.python import cp_model

from sooner.harness.baselines.dispatch import least_increment
from sooner.harness.instances.open_shop import OpenShop, Placement
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book, with_opening
from sooner.schedule.calendar import Calendar
from sooner.schedule.diary import Diary
from sooner.schedule.errors import SoonerError

Schedule = TypeVar("Schedule")


@dataclass(frozen=True)
class Solved(Generic[Schedule]):
    schedule: Schedule
    proved: bool
    """False if time ran out first: the schedule is then only the best that was found."""


def open_shop_optimum(
    shop: OpenShop, not_worse_than: Placement | None = None, seconds: float = 60
) -> Solved[Placement]:
    """The least total completion time. As in the paper, proofs reach about 10 patients on 4 resources."""
    model = cp_model.CpModel()
    known = not_worse_than or least_increment(shop)
    slots = [{r: model.new_int_var(0, shop.slot_count(r) - 1, "") for r in plan} for plan in shop.plans]
    completions = []
    for chosen, hint in zip(slots, known, strict=True):
        completion = model.new_int_var(0, shop.completion(hint) if not_worse_than else shop.total(known), "")
        model.add_max_equality(completion, [(slot + 1) * shop.durations[r] for r, slot in chosen.items()])
        model.add_no_overlap(
            model.new_fixed_size_interval_var(slot * shop.durations[r], shop.durations[r], "")
            for r, slot in chosen.items()
        )
        for resource, slot in chosen.items():
            model.add_hint(slot, hint[resource])
        completions.append(completion)
    for resource in range(len(shop.durations)):
        model.add_all_different(chosen[resource] for chosen in slots if resource in chosen)
    model.minimize(sum(completions))
    solver, proved = _solve(model, seconds, workers=1)
    return Solved([{r: solver.value(slot) for r, slot in chosen.items()} for chosen in slots], proved)


def book_optimum(book: Book, seconds: float = 600) -> Solved[list[Appointment]]:
    """The not-worse rearrangement of a sound, day-level book that saves the most days, on all cores."""
    book = with_opening(book)
    if book.rules.no_extra_trips or any(a.slot.timed or a.max_gap_days is not None for a in book.appointments):
        raise ValueError("the model has no timed appointments, longest gaps or limit on trips")
    model, clock = cp_model.CpModel(), book.hospital.clock
    calendars = {name: Calendar(resource, clock) for name, resource in book.hospital.resources.items()}
    choices: dict[str, dict[Slot, cp_model.IntVar]] = {}
    takers: dict[Slot, list[cp_model.IntVar]] = defaultdict(list)
    days_saved = []
    for diary in book.diaries():
        starts = {}
        for id in diary.appointments:
            choices[id] = {slot: model.new_bool_var("") for slot in _candidates(diary, id, calendars)}
            model.add_exactly_one(choices[id].values())
            starts[id] = sum(clock.day(slot.start) * chosen for slot, chosen in choices[id].items())
            for slot, chosen in choices[id].items():
                takers[slot].append(chosen)
        for name, plan in diary.plans.items():
            promised = clock.day(diary.completions[name]) - 1
            days_saved.append(model.new_int_var(0, 100_000, ""))
            for id in plan.order:
                end = starts[id] + diary.appointments[id].days
                model.add(end + days_saved[-1] <= promised)
                for link in plan.ties[id].before:
                    model.add(end + link.gap_days <= starts[link.second])
    for slot, chosen_by in takers.items():
        model.add(sum(chosen_by) <= calendars[slot.resource].capacity(slot.start, slot.end))
    model.maximize(sum(days_saved))
    solver, proved = _solve(model, seconds, workers=os.cpu_count() or 1)
    placed = {id: next(slot for slot, chosen in slots.items() if solver.value(chosen)) for id, slots in choices.items()}
    return Solved([a if placed[a.id] == a.slot else a.moved_to(placed[a.id]) for a in book.appointments], proved)


def _candidates(diary: Diary, id: str, calendars: dict[str, Calendar]) -> list[Slot]:
    """Where it stands, and every slot that it could take if the rest of the plan made way."""
    own = diary.slots[id]
    others = (
        own.at(start, resource)
        for first, stop in diary.window(id, placed={})
        for resource in diary.resources(id)
        for start in calendars[resource].starts(0, first, stop - 1)
    )
    return sorted({own, *others})


def _solve(model: cp_model.CpModel, seconds: float, workers: int) -> tuple[cp_model.CpSolver, bool]:
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = workers
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        raise SoonerError(f"CP-SAT found no schedule in {seconds:g} s: it answered {solver.status_name(status)}.")
    return solver, status == cp_model.OPTIMAL
