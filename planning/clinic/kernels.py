"""The compiled simulators. Both serve first come, first served, and break ties by place in the schedule.

`run_queues` is the fast one, for stages whose servers are all alike. `run_rooms` also knows surgeons, rooms that suit
only some patients, and blocking. Both write (mean wait, completion) to `scores[schedule, day]`.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sooner.planning.clinic.days import Floats
from sooner.planning.clinic.model import COMPLETION, MINUTE, TYPE, WAIT, Schedule

Ints = NDArray[np.int64]

NOBODY = -1
READY, START, END, SERVER = range(4)
"""The columns of the log that `run_rooms` keeps for each visit."""


class Layout(NamedTuple):
    """A clinic as flat arrays. Each `first_...` has one entry more than its subject, so that [i + 1] ends item i."""

    first_patient: Ints  # by type
    first_visit: Ints  # by patient
    first_server: Ints  # by stage
    stage: Ints  # by visit
    surgeon: Ints  # by visit, or NOBODY
    first_choice: Ints  # by visit, into `choices`
    choices: Ints  # the servers that suit, best first
    waiting_room: Ints  # by stage, 0 or 1


@njit(cache=True, nogil=True)
def _identify(layout: Layout, schedule: Schedule, patient: Ints) -> None:
    """Give the k-th arrival of a type the draws of that type's k-th patient."""
    following = layout.first_patient.copy()
    for place in range(len(patient)):
        patient[place] = following[schedule[TYPE, place]]
        following[schedule[TYPE, place]] += 1


@njit(cache=True, nogil=True, inline="always")
def _file(times: Floats, places: Ints, head: int, size: int, time: float, place: int) -> None:
    """Fill the gap at `head` of a list that is sorted by time and then by place."""
    at, following = np.uint64(head), np.uint64(head + 1)  # Unsigned, to spare the test for a negative index.
    while following < np.uint64(size) and (
        times[following] < time or (times[following] == time and places[following] < place)
    ):
        times[at], places[at] = times[following], places[following]
        at, following = following, following + np.uint64(1)
    times[at], places[at] = time, place


@njit(cache=True, nogil=True, error_model="numpy")
def run_queues(layout: Layout, schedules: Schedule, service: Floats, lateness: Floats, scores: Floats) -> None:
    """With like servers a visit's start is known once the patient is ready, so there is one event for each visit."""
    size = schedules.shape[2]
    patient, places, next_visit = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    times, free_at = np.empty(size), np.empty(layout.first_server[-1])
    first_visit, first_server, stage = layout.first_visit, layout.first_server, layout.stage
    for s in range(len(schedules)):
        _identify(layout, schedules[s], patient)
        for day in range(len(service)):
            free_at[:] = 0.0
            head = size
            for place in range(size - 1, -1, -1):
                if lateness[day, patient[place]] < np.inf:
                    head -= 1
                    next_visit[place] = first_visit[patient[place]]
                    _file(times, places, head, size, schedules[s, MINUTE, place] + lateness[day, patient[place]], place)
            came, waited, completion = size - head, 0.0, 0.0
            while head < size:
                ready, who = times[head], np.uint64(places[head])
                visit = np.uint64(next_visit[who])
                here = np.uint64(stage[visit])
                first, last = np.uint64(first_server[here]), np.uint64(first_server[here + np.uint64(1)] - 1)
                start = max(ready, free_at[first])
                end = start + service[day, visit]
                waited += float(start - ready)
                # A stage's servers stay sorted by when they fall free. This merge has no branch to mispredict.
                for server in range(first, last):
                    free_at[server] = min(max(free_at[server], end), free_at[server + np.uint64(1)])
                free_at[last] = max(free_at[last], end)
                next_visit[who] += 1
                if next_visit[who] < first_visit[np.uint64(patient[who] + 1)]:
                    _file(times, places, head, size, end, int(places[head]))
                else:
                    completion = max(completion, end)
                    head += 1
            scores[s, day, WAIT] = waited / max(came, 1)
            scores[s, day, COMPLETION] = completion


@njit(cache=True, nogil=True, error_model="numpy")
def run_rooms(
    layout: Layout, schedules: Schedule, service: Floats, lateness: Floats, scores: Floats, log: Floats
) -> None:
    """At each instant, end what ends and then start whoever can. `log` is left holding the last day that was run."""
    size = schedules.shape[2]
    patient, places, visit_of = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    room_of, queue, times = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    # Nothing is held when a day ends, so these need no resetting. NOBODY indexes a spare last entry.
    taken, operating = np.zeros(layout.first_server[-1] + 1, np.int64), np.zeros(len(layout.surgeon) + 1, np.int64)
    first_visit, stage, surgeon = layout.first_visit, layout.stage, layout.surgeon
    first_choice, choices = layout.first_choice, layout.choices
    for s in range(len(schedules)):
        _identify(layout, schedules[s], patient)
        for day in range(len(service)):
            head = size
            for place in range(size - 1, -1, -1):
                if lateness[day, patient[place]] < np.inf:
                    head -= 1
                    visit_of[place], room_of[place] = first_visit[patient[place]], NOBODY
                    _file(times, places, head, size, schedules[s, MINUTE, place] + lateness[day, patient[place]], place)
            came, queued, waited, now = size - head, 0, 0.0, 0.0
            while head < size:
                now = float(times[head])
                while head < size and times[head] == now:
                    place = int(places[head])
                    head += 1
                    if room_of[place] != NOBODY:
                        operating[surgeon[visit_of[place]]] = 0
                        visit_of[place] += 1
                    visit = visit_of[place]
                    leaves = visit == first_visit[patient[place] + 1]
                    if leaves or layout.waiting_room[stage[visit]]:
                        taken[room_of[place]], room_of[place] = 0, NOBODY
                    if not leaves:
                        log[visit, READY], queue[queued] = now, place
                        queued += 1
                turn = 0
                while turn < queued:
                    place = queue[turn]
                    visit, room = visit_of[place], NOBODY
                    if surgeon[visit] == NOBODY or not operating[surgeon[visit]]:
                        for choice in range(first_choice[visit], first_choice[visit + 1]):
                            if not taken[choices[choice]]:
                                room = choices[choice]
                                break
                    if room == NOBODY:
                        turn += 1
                        continue
                    queued -= 1
                    for behind in range(turn, queued):
                        queue[behind] = queue[behind + 1]
                    if room_of[place] != NOBODY:
                        # The room that was blocked may be what someone further ahead is waiting for.
                        taken[room_of[place]], turn = 0, 0
                    taken[room], room_of[place], operating[surgeon[visit]] = 1, room, 1
                    waited += now - log[visit, READY]
                    log[visit, START], log[visit, END], log[visit, SERVER] = now, now + service[day, visit], room
                    head -= 1
                    _file(times, places, head, size, log[visit, END], place)
            scores[s, day, WAIT] = waited / max(came, 1)
            scores[s, day, COMPLETION] = now
