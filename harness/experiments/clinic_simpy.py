"""A clinic's day as a plain SimPy model, to check the compiled simulator's answers and to time it against."""

import math
from collections.abc import Generator, Sequence
from typing import Any

import simpy

from sooner.planning.clinic.model import Clinic, Schedule, Visit

Process = Generator[simpy.Event, Any, None]
Room = tuple[str, str | int]


def simulate_day(
    clinic: Clinic, schedule: Schedule, service: Sequence[float], lateness: Sequence[float]
) -> tuple[float, float]:
    """The mean wait and the completion time, given one row of `Days`."""
    env = simpy.Environment()
    plain = all(stage.waiting_room and not stage.rooms for stage in clinic.stages.values()) and not clinic.surgeons
    floor = _Queues(env, clinic) if plain else _Rooms(env, clinic)
    waits: list[float] = []

    def patient(arrival: float, route: list[tuple[Visit, float]]) -> Process:
        yield env.timeout(arrival)
        yield from floor.follow(route)
        waits.append(env.now - arrival - sum(minutes for _, minutes in route))

    lengths, delays = iter(service), iter(lateness)
    draws = [
        [(next(delays), [(visit, next(lengths)) for visit in kind.route]) for _ in range(kind.count)]
        for kind in clinic.types
    ]
    for kind, minute in schedule.T.tolist():
        delay, route = draws[kind].pop(0)
        if math.isfinite(delay):
            env.process(patient(minute + delay, route))
    env.run()
    return sum(waits) / max(len(waits), 1), env.now


class _Queues:
    def __init__(self, env: simpy.Environment, clinic: Clinic) -> None:
        self._env = env
        self._stages = {name: simpy.Resource(env, stage.servers) for name, stage in clinic.stages.items()}

    def follow(self, route: list[tuple[Visit, float]]) -> Process:
        for visit, minutes in route:
            with self._stages[visit.stage].request() as turn:
                yield turn
                yield self._env.timeout(minutes)


class _Rooms:
    """SimPy has no resource that takes a room and a surgeon at once, so this keeps a waiting list of its own."""

    def __init__(self, env: simpy.Environment, clinic: Clinic) -> None:
        self._env, self._stages = env, clinic.stages
        self._taken: set[Room | None] = set()
        self._operating: set[str | None] = set()
        self._waiting: list[tuple[Visit, Room | None, simpy.Event]] = []

    def follow(self, route: list[tuple[Visit, float]]) -> Process:
        room = None
        for visit, minutes in route:
            if self._stages[visit.stage].waiting_room:
                self._taken.discard(room)
                room = None
            called = self._env.event()
            self._waiting.append((visit, room, called))
            self._call_in()
            room = yield called
            yield self._env.timeout(minutes)
            self._operating.discard(visit.surgeon)
        self._taken.discard(room)
        self._call_in()

    def _call_in(self) -> None:
        for entry in self._waiting:
            visit, blocked, called = entry
            stage = self._stages[visit.stage]
            suitable: Sequence[str | int] = visit.rooms or stage.rooms or range(stage.servers)
            free = next(((visit.stage, room) for room in suitable if (visit.stage, room) not in self._taken), None)
            if free and not (visit.surgeon and visit.surgeon in self._operating):
                self._waiting.remove(entry)
                self._taken.discard(blocked)
                self._taken.add(free)
                self._operating.add(visit.surgeon)
                called.succeed(free)
                self._call_in()
                return
