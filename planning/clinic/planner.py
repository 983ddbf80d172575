"""From a clinic to its front: starting points, rounds of search, and figures from days that no search has seen.

The paper's settings start from the program and the current schedule, and the rest at random. Ten agents in turn swap
and insert, simulate 5 of 100 neighbours as screened on mean service times, and take new seeds by crowding distance
whenever the front changes. They stop at 500 evaluations, or 50 stalled iterations.

The default adds 24 greedy packings, and moves that shift arrivals or stretch the day. Eight agents at once simulate 3
of 80 neighbours, screened by their difference from the seed on a few days, and draw a new seed after two fruitless
steps. Rounds have 16, 48, 128 and 512 days, or fewer in a large clinic, and end with their share of a budget of
simulated visits or after 100 stalled iterations. A clinic with nothing random gets one round with wider neighbourhoods,
and ten fruitless steps before a new seed.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sooner.planning.clinic.days import balanced_days, random_days
from sooner.planning.clinic.memory import MEMORY_SIZE
from sooner.planning.clinic.model import (
    COMPLETION,
    DECIMALS,
    WAIT,
    Clinic,
    Estimate,
    Grid,
    Schedule,
    Scores,
    patient_types,
)
from sooner.planning.clinic.moves import ALL_MOVES
from sooner.planning.clinic.packing import arrival_grid, packed_schedules
from sooner.planning.clinic.program import aims, solve_program
from sooner.planning.clinic.ranking import front_of, thinned
from sooner.planning.clinic.search import Search, Tactics
from sooner.planning.clinic.simulator import Simulator

# Each round's (days to judge on, days to screen on, share of the budget). Few days find the broad shape cheaply; more
# days then take out what only suited those few.
_ROUNDS = ((16, 2, 0.2), (48, 4, 0.25), (128, 8, 0.3), (512, 24, 0.25))
_CERTAIN_ROUNDS = ((1, 1, 1.0),)
_DAYS_AT_ONCE = 500
_FRONT_SIZE = 50
_Z_95 = 1.96

Progress = Callable[[float], None]
"""Is told the share of the search that is done."""


@dataclass(frozen=True)
class Settings:
    rounds: tuple[Tactics, ...] = (Tactics(),)
    """Each round draws its own days, and starts from what the last one remembered."""
    program_limit: float = 0.002
    """For each run of the program, in the solver's deterministic seconds. With 0 it is not run."""
    packings: int = 0


PAPER = Settings()


def thorough(clinic: Clinic, effort: float = 1.0) -> Settings:
    """The default. The budget counts simulated visits, not seconds, so that a seed gives one answer on any machine."""
    size = clinic.visits / 100
    visits = effort * (1.5e8 if clinic.is_certain else 6e8) * min(size, size**0.3)
    if clinic.has_rooms:
        visits /= 2  # Each takes two to three times as long to simulate.
    rounds = []
    for replications, screening_days, share in _CERTAIN_ROUNDS if clinic.is_certain else _ROUNDS:
        # In a large clinic a day costs more, and the search tries too few of the schedules to overfit a sample.
        fewer = min(1, math.sqrt(2 / size))
        tactics = Tactics(
            replications=math.ceil(replications * fewer),
            screening_days=math.ceil(screening_days * fewer),
            stall_limit=math.ceil(effort * (1000 if clinic.is_certain else 100)),
            agents=8,
            together=8,
            neighbours=256 if clinic.is_certain else 80,
            promising=2 if clinic.is_certain else 3,
            timeout=10 if clinic.is_certain else 2,
            moves=tuple(ALL_MOVES.items()),
        )
        days_each = tactics.replications + tactics.screening_days * tactics.neighbours / tactics.promising
        rounds.append(replace(tactics, evaluations=MEMORY_SIZE + int(share * visits / clinic.visits / days_each)))
    return Settings(tuple(rounds), program_limit=0.05 * effort, packings=24)


@dataclass(frozen=True)
class Found:
    """What the search remembers, its front first. The scores flatter, since the search chose by them."""

    schedules: Schedule
    scores: Scores
    front_size: int
    evaluations: int
    stopped_by: str


@dataclass(frozen=True)
class DayPlan:
    front: list[Estimate]
    """Shortest day first."""
    current: Estimate | None
    fresh_days: int
    evaluations: int
    stopped_by: str


def plan_day(
    clinic: Clinic,
    settings: Settings,
    seed: int,
    current: Schedule | None = None,
    threads: int = 1,
    progress: Progress = lambda share: None,
) -> DayPlan:
    search_rng, selection_rng, fresh_rng = np.random.default_rng(seed).spawn(3)
    simulator, grid = Simulator(clinic, threads), arrival_grid(clinic)
    starts = program_starts(clinic, grid, settings.program_limit, threads)
    if current is not None:
        starts.append(grid.snap(*current))
    found = search_front(simulator, grid, settings, starts, search_rng, progress)

    scores = simulator.means(found.schedules, balanced_days(clinic, max(1, fresh_days(clinic) // 8), selection_rng))
    front = _front_in_time(scores, clinic)
    if not clinic.is_certain:
        front = front[_without_flat_ends(scores[front])]
    schedules = [*found.schedules[front[thinned(scores[front], _FRONT_SIZE)]]]

    estimates = estimate(simulator, np.array(schedules if current is None else [*schedules, current]), fresh_rng)
    # Near neighbours can change places on fresh days, and a front lists nothing that is beaten.
    unbeaten = _front_in_time(np.array([(each.wait, each.completion) for each in estimates[: len(schedules)]]), clinic)
    return DayPlan(
        front=[estimates[index] for index in unbeaten],
        current=None if current is None else estimates[-1],
        fresh_days=fresh_days(clinic),
        evaluations=found.evaluations,
        stopped_by=found.stopped_by,
    )


def program_starts(clinic: Clinic, grid: Grid, time_limit: float, threads: int = 1) -> list[Schedule]:
    if not time_limit:
        return []
    with ThreadPoolExecutor(threads) as solvers:
        return list(solvers.map(lambda aim: solve_program(clinic, grid, aim, time_limit), aims(clinic, grid)))


def search_front(
    simulator: Simulator,
    grid: Grid,
    settings: Settings,
    starts: list[Schedule],
    rng: np.random.Generator,
    progress: Progress = lambda share: None,
) -> Found:
    """Run the rounds. Agents for whom there is no start begin at random."""
    clinic = simulator.clinic
    starts = [*starts, *(packed_schedules(clinic, grid, settings.packings, rng) if settings.packings else [])]
    while len(starts) < settings.rounds[0].agents:
        starts.append(grid.snap(patient_types(clinic), rng.uniform(0, grid.last + grid.step, clinic.patients)))
    schedules, evaluations = np.array(starts), 0
    for done, tactics in enumerate(settings.rounds):
        search = Search(simulator, grid, tactics, balanced_days(clinic, tactics.replications, rng), schedules, rng)
        for share in search.run():
            progress((done + share) / len(settings.rounds))
        schedules = search.memory.schedules
        evaluations += search.evaluations
    return Found(schedules, search.memory.scores, search.memory.front_size, evaluations, search.stopped_by or "")


def fresh_days(clinic: Clinic) -> int:
    """How many days the reported figures rest on. A large clinic's days cost more and vary less."""
    if clinic.is_certain:
        return 1
    return _DAYS_AT_ONCE * int(np.clip(2_000_000 / clinic.visits // _DAYS_AT_ONCE, 4, 40))


def estimate(simulator: Simulator, schedules: Schedule, rng: np.random.Generator) -> list[Estimate]:
    clinic = simulator.clinic
    batches = math.ceil(fresh_days(clinic) / _DAYS_AT_ONCE)
    scores = np.hstack([simulator.run(schedules, random_days(clinic, _DAYS_AT_ONCE, rng)) for _ in range(batches)])
    means, margins = scores.mean(axis=1), _Z_95 * scores.std(axis=1) / math.sqrt(max(scores.shape[1] - 1, 1))
    bad_days = np.quantile(scores[:, :, COMPLETION], 0.9, axis=1)
    return [
        Estimate(schedule, mean[WAIT], margin[WAIT], mean[COMPLETION], margin[COMPLETION], bad_day)
        for schedule, mean, margin, bad_day in zip(
            schedules, means.tolist(), margins.tolist(), bad_days.tolist(), strict=True
        )
    ]


def _front_in_time(scores: Scores, clinic: Clinic) -> NDArray[np.intp]:
    """The front, to the precision that is reported, up to closing time. If every day overruns, the shortest."""
    rounded = scores.round(DECIMALS)
    front = front_of(rounded)
    return front[: max(1, int(np.searchsorted(rounded[front, COMPLETION], clinic.closes, side="right")))]


def _without_flat_ends(front: Scores) -> slice:
    """Leave out ends that pay minutes on one objective for a second or two on the other."""
    first = int(np.searchsorted(front[:, COMPLETION], front[0, COMPLETION] + 0.05, side="right")) - 1
    last = int(np.argmax(front[:, WAIT] <= front[-1, WAIT] + 0.01))
    return slice(min(first, last), last + 1)
