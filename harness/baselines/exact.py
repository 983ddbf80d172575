"""Proved optima, from CP-SAT."""

import os
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

from ortools.sat.python import cp_model

from sooner.harness.baselines.backfill import backfill
from sooner.harness.baselines.dispatch import least_increment
from sooner.harness.instances.open_shop import OpenShop, Placement
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book, with_opening
from sooner.schedule.calendar import Calendar
from sooner.schedule.diary import Diary
from sooner.schedule.errors import SoonerError

Schedule = TypeVar("Schedule")
_Ends = list[tuple[int, cp_model.IntVar]]
"""Each day on which an appointment could end, and whether it does."""


class _OutOfTimeError(SoonerError):
    """The solver was stopped before it had any schedule."""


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


def book_optimum(
    book: Book, seconds: float = 600, *, day_by_day: bool = True, start: list[Appointment] | None = None
) -> Solved[list[Appointment]]:
    """The not-worse rearrangement of a sound, day-level book that saves the most days, on all cores.

    Stating each rule `day_by_day` gives the solver a far tighter bound than the usual model, which compares dates.
    A `start` is given to it as a hint, and is the result if it finds no schedule in time.
    """
    book = with_opening(book)
    if book.rules.no_extra_trips or any(a.slot.timed or a.max_gap_days is not None for a in book.appointments):
        raise ValueError("the model has no timed appointments, longest gaps or limit on trips")
    model, clock = cp_model.CpModel(), book.hospital.clock
    calendars = {name: Calendar(resource, clock) for name, resource in book.hospital.resources.items()}
    choices: dict[str, dict[Slot, cp_model.IntVar]] = {}
    takers: dict[Slot, list[cp_model.IntVar]] = defaultdict(list)
    days_saved = []
    for diary in book.diaries():
        ends: dict[str, _Ends] = {}
        for id, appointment in diary.appointments.items():
            choices[id] = {slot: model.new_bool_var("") for slot in _candidates(diary, id, calendars)}
            model.add_exactly_one(choices[id].values())
            ends[id] = [(appointment.end_day(slot, clock), chosen) for slot, chosen in choices[id].items()]
            for slot, chosen in choices[id].items():
                takers[slot].append(chosen)
        state = _state_day_by_day if day_by_day else _state_by_dates
        days_saved += [state(model, diary, plan, ends) for plan in diary.plans]
    for slot, chosen_by in takers.items():
        model.add(sum(chosen_by) <= calendars[slot.resource].capacity(slot.start, slot.end))
    model.maximize(sum(days_saved))
    for appointment in start or ():
        for slot, chosen in choices[appointment.id].items():
            model.add_hint(chosen, slot == appointment.slot)
    try:
        solver, proved = _solve(model, seconds, workers=os.cpu_count() or 1, linear=True)
    except _OutOfTimeError:
        if start is None:
            raise
        return Solved(start, proved=False)
    return Solved(_chosen(book, choices, solver), proved)


def timed_optimum(book: Book, seconds: float = 600) -> Solved[list[Appointment]]:
    """The same for a book with timed appointments, where each resource's slots have one length and never overlap.

    Proofs reach only small books, so it starts from greedy backfill's result and uses the solver's whole portfolio.
    """
    book = with_opening(book)
    hints = {appointment.id: appointment.slot for appointment in backfill(book, swaps=True)}
    plain = all(not (a.slot.also or a.series) and a.max_gap_days is None for a in book.appointments)
    if book.rules.no_extra_trips or book.hospital.travel_minutes or not plain:
        raise ValueError("the model has no further resources, series, longest gaps, travel or limit on trips")
    model, clock = cp_model.CpModel(), book.hospital.clock
    calendars = {name: Calendar(resource, clock) for name, resource in book.hospital.resources.items()}
    choices: dict[str, dict[Slot, cp_model.IntVar]] = {}
    takers: dict[Slot, list[cp_model.IntVar]] = defaultdict(list)
    minutes_saved = []
    for diary in book.diaries():
        minutes, days, visits = dict[str, _Ends](), dict[str, _Ends](), defaultdict(list)
        for id, row in diary.appointments.items():
            choices[id] = {slot: model.new_bool_var("") for slot in _candidates(diary, id, calendars)}
            model.add_exactly_one(choices[id].values())
            minutes[id] = [(clock.wall_seconds(row.end(s, clock)) // 60, chosen) for s, chosen in choices[id].items()]
            days[id] = [(row.end_day(slot, clock), chosen) for slot, chosen in choices[id].items()]
            for slot, chosen in choices[id].items():
                model.add_hint(chosen, slot == hints[id])
                takers[slot].append(chosen)
                if slot.timed:
                    visits[id].append(model.new_optional_fixed_size_interval_var(slot.start, slot.seconds, chosen, ""))
        if len(visits) > 1:
            model.add_no_overlap(visit for theirs in visits.values() for visit in theirs)
        for plan, completion in diary.completions.items():
            last = clock.wall_seconds(completion) // 60
            minutes_saved.append(saved := model.new_int_var(0, 1 << 24, ""))
            model.add_hint(saved, last - clock.wall_seconds(diary.completion(plan, hints)) // 60)
            for id in diary.plans[plan].order:
                model.add(saved <= sum((last - end) * chosen for end, chosen in minutes[id]))
            for first, second, lead in _leads(diary, plan):
                for day in {day for day, _ in days[second]}:
                    model.add(_ended_by(days[second], day) <= _ended_by(days[first], day - lead))
                if not lead and diary.slots[first].timed and diary.slots[second].timed:
                    ends = (sum((end - last) * chosen for end, chosen in minutes[id]) for id in (first, second))
                    model.add(next(ends) <= next(ends))
    for slot, chosen_by in takers.items():
        model.add(sum(chosen_by) <= calendars[slot.resource].capacity(slot.start, slot.until))
    model.maximize(sum(minutes_saved))
    solver, proved = _solve(model, seconds, workers=max(os.cpu_count() or 1, 8))
    return Solved(_chosen(book, choices, solver), proved)


def _chosen(
    book: Book, choices: dict[str, dict[Slot, cp_model.IntVar]], solver: cp_model.CpSolver
) -> list[Appointment]:
    placed = {id: next(slot for slot, chosen in slots.items() if solver.value(chosen)) for id, slots in choices.items()}
    return [a if placed[a.id] == a.slot else a.moved_to(placed[a.id]) for a in book.appointments]


def _state_day_by_day(model: cp_model.CpModel, diary: Diary, plan: str, ends: dict[str, _Ends]) -> cp_model.LinearExpr:
    """Add a plan's rules to the model, and return the days that it saves."""
    order, saved = diary.plans[plan].order, []
    for day, next_day in pairwise(sorted({day for id in order for day, _ in ends[id]} | {_last_day(diary, plan)})):
        finished = model.new_bool_var("")
        saved.append((next_day - day) * finished)
        for id in order:
            model.add(finished <= _ended_by(ends[id], day))
    for first, second, lead in _leads(diary, plan):
        for day, _ in ends[second]:
            model.add(_ended_by(ends[second], day) <= _ended_by(ends[first], day - lead))
    return cp_model.LinearExpr.sum(saved)


def _state_by_dates(model: cp_model.CpModel, diary: Diary, plan: str, ends: dict[str, _Ends]) -> cp_model.LinearExpr:
    order, last = diary.plans[plan].order, _last_day(diary, plan)
    ahead = {id: cp_model.LinearExpr.sum([(last - day) * chosen for day, chosen in ends[id]]) for id in order}
    saved = model.new_int_var(0, last - min(day for id in order for day, _ in ends[id]), "")
    for id in order:
        model.add(saved <= ahead[id])
    for first, second, lead in _leads(diary, plan):
        model.add(ahead[first] >= ahead[second] + lead)
    return saved


def _last_day(diary: Diary, plan: str) -> int:
    return diary.clock.day(diary.completions[plan]) - 1


def _leads(diary: Diary, plan: str) -> list[tuple[str, str, int]]:
    """Pairs of appointments, and how many days before the second the first must end."""
    links = (link for id in diary.plans[plan].order for link in diary.ties(id).before)
    return [(link.first, link.second, link.gap_days + diary.appointments[link.second].days) for link in links]


def _ended_by(ends: _Ends, day: int) -> cp_model.LinearExpr:
    return cp_model.LinearExpr.sum([chosen for end, chosen in ends if end <= day])


def _candidates(diary: Diary, id: str, calendars: dict[str, Calendar]) -> list[Slot]:
    """Where it stands, and every slot that it could take if the rest of the plan made way."""
    own = diary.slots[id]
    others = (
        own.at(start, resource)
        for first, stop in diary.window(id, placed={})
        for resource in diary.resources(id)
        for start in calendars[resource].starts(own.taken_seconds, first, stop - 1)
    )
    return sorted({own, *others})


def _solve(
    model: cp_model.CpModel, seconds: float, workers: int, *, linear: bool = False
) -> tuple[cp_model.CpSolver, bool]:
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = workers
    if linear:
        # With few workers the default search leaves most constraints out of its linear relaxation.
        solver.parameters.linearization_level = 2
        solver.parameters.subsolvers.append("max_lp")
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        error = _OutOfTimeError if status == cp_model.UNKNOWN else SoonerError
        raise error(f"CP-SAT found no schedule in {seconds:g} s: it answered {solver.status_name(status)}.")
    return solver, status == cp_model.OPTIMAL
