"""Runs schedules through a clinic's days, on as many threads as it is given."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from sooner.planning.clinic import kernels
from sooner.planning.clinic.days import Days, mean_day
from sooner.planning.clinic.model import TYPE, Clinic, Schedule, Scores

# Handing work to a thread costs about as much as simulating this many visits.
_WORTH_A_THREAD = 30_000


@dataclass(frozen=True)
class Stay:
    """One visit as it turned out. `left` is later than `end` where the patient blocked the room."""

    place: int
    stage: str
    server: int
    ready: float
    start: float
    end: float
    left: float


class Simulator:
    def __init__(self, clinic: Clinic, threads: int = 1) -> None:
        self.clinic = clinic
        self.threads = threads
        self._layout = _lay_out(clinic)
        self._workers = ThreadPoolExecutor(threads)

    def run(self, schedules: Schedule, days: Days) -> Scores:
        """The scores of a batch, by schedule and day."""
        schedules = np.ascontiguousarray(schedules, dtype=np.int32)
        scores = np.empty((len(schedules), days.size, 2))
        shares = min(self.threads, len(schedules), len(schedules) * days.service.size // _WORTH_A_THREAD)
        if shares <= 1:
            self._run_share(schedules, days, scores)
            return scores
        mine, *others = (slice(*ends) for ends in pairwise(len(schedules) * i // shares for i in range(shares + 1)))
        running = [self._workers.submit(self._run_share, schedules[part], days, scores[part]) for part in others]
        self._run_share(schedules[mine], days, scores[mine])
        for share in running:
            share.result()
        return scores

    def means(self, schedules: Schedule, days: Days) -> Scores:
        return np.asarray(np.einsum("sdo->so", self.run(schedules, days)) / days.size)

    def timeline(self, schedule: Schedule) -> list[Stay]:
        """Every visit of the day on which all goes as expected."""
        layout, names = self._layout, list(self.clinic.stages)
        log = np.empty((len(layout.stage), 4))
        kernels.run_rooms(layout, np.array([schedule], np.int32), *mean_day(self.clinic), np.empty((1, 1, 2)), log)
        stays = []
        for patient, place in enumerate(np.argsort(schedule[TYPE], kind="stable").tolist()):
            visits = range(layout.first_visit[patient], layout.first_visit[patient + 1])
            for visit in visits:
                ready, start, end, server = log[visit].tolist()
                blocks = visit + 1 in visits and not layout.waiting_room[layout.stage[visit + 1]]
                left = float(log[visit + 1, kernels.START]) if blocks else end
                stage = layout.stage[visit]
                stays.append(
                    Stay(place, names[stage], int(server - layout.first_server[stage]), ready, start, end, left)
                )
        return stays

    def _run_share(self, schedules: Schedule, days: Days, scores: Scores) -> None:
        if self.clinic.has_rooms:
            kernels.run_rooms(self._layout, schedules, *days, scores, np.empty((len(self._layout.stage), 4)))
        else:
            kernels.run_queues(self._layout, schedules, *days, scores)


def _lay_out(clinic: Clinic) -> kernels.Layout:
    routes = [kind.route for kind in clinic.types for _ in range(kind.count)]
    visits = [visit for route in routes for visit in route]
    stage_index = {name: index for index, name in enumerate(clinic.stages)}
    surgeon_index = {name: index for index, name in enumerate(clinic.surgeons)}
    # Servers beyond one for each patient are never used.
    servers = [len(stage.rooms) or min(stage.servers, clinic.patients) for stage in clinic.stages.values()]
    first_server = [0, *accumulate(servers)]
    choices = []
    for visit in visits:
        index, rooms = stage_index[visit.stage], clinic.stages[visit.stage].rooms
        suitable = [rooms.index(room) for room in visit.rooms] or range(servers[index])
        choices.append([first_server[index] + server for server in suitable])
    columns = (
        [0, *accumulate(kind.count for kind in clinic.types)],
        [0, *accumulate(map(len, routes))],
        first_server,
        [stage_index[visit.stage] for visit in visits],
        [surgeon_index[visit.surgeon] if visit.surgeon else kernels.NOBODY for visit in visits],
        [0, *accumulate(map(len, choices))],
        [server for suitable in choices for server in suitable],
        [stage.waiting_room for stage in clinic.stages.values()],
    )
    return kernels.Layout(*(np.array(column, dtype=np.int64) for column in columns))
