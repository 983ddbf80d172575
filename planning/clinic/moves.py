"""The ways from a schedule to its neighbours. A move is a row of (kind, i, j, amount); i and j are list places."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np
from numba import njit

from sooner.planning.clinic.kernels import Ints
from sooner.planning.clinic.model import MINUTE, TYPE, Grid, Schedule


class Kind(IntEnum):
    SWAP = 0
    """Patients i and j trade times."""
    INSERT = 1
    """Patient i takes the time of j, and those between move up by one."""
    SHIFT = 2
    """Patient i comes `amount` blocks later."""
    SLIDE = 3
    """Patients i to j all come `amount` blocks later."""
    STRETCH = 4
    """The day from patient i on grows by `amount` blocks, spread evenly."""
    TRADE = 5
    """Patients i and j trade times, and the one who is now at j comes `amount` blocks later."""


PAPER_MOVES = {Kind.SWAP: 0.5, Kind.INSERT: 0.5}
ALL_MOVES = {
    Kind.SWAP: 0.2,
    Kind.INSERT: 0.12,
    Kind.SHIFT: 0.35,
    Kind.SLIDE: 0.15,
    Kind.STRETCH: 0.03,
    Kind.TRADE: 0.15,
}


def draw_moves(shares: Mapping[Kind, float], count: int, patients: int, grid: Grid, rng: np.random.Generator) -> Ints:
    """Random moves. Short ones are the most likely to help, so distances are drawn evenly on a log scale."""
    draws = rng.random((6, count))
    moves = np.empty((count, 4), np.int64)
    limits = np.cumsum(list(shares.values()))
    moves[:, 0] = np.array(list(shares))[np.searchsorted(limits, draws[0] * limits[-1])]
    moves[:, 1] = draws[1] * patients
    reach = (patients ** draws[2]).astype(np.int64)
    moves[:, 2] = np.clip(moves[:, 1] + np.where(draws[3] < 0.5, reach, -reach), 0, patients - 1)
    blocks = ((grid.last / grid.step / 2 + 2) ** (draws[4] ** 2)).astype(np.int64)
    moves[:, 3] = np.where(draws[5] < 0.5, blocks, -blocks)
    return moves


def reversal(move: Ints) -> tuple[int, ...]:
    """The mark of the move that would undo this one, for the tabu lists."""
    kind, i, j, amount = move.tolist()
    return mark(np.array([kind, j, i, -amount] if kind == Kind.INSERT else [kind, i, j, -amount]))


def mark(move: Ints) -> tuple[int, ...]:
    """What the tabu lists know a move by."""
    kind, i, j, amount = move.tolist()
    if kind == Kind.INSERT:
        return kind, i, j
    if kind in (Kind.SWAP, Kind.TRADE):
        return Kind.SWAP, min(i, j), max(i, j)
    return kind, i, amount > 0


@njit(cache=True, nogil=True, error_model="numpy")
def apply_moves(schedules: Schedule, moves: Ints, step: int, last: int) -> None:
    """Make each move on its own schedule, in place. The results are in order, on the grid, and start at opening."""
    size = schedules.shape[2]
    for m in range(len(moves)):
        types, minutes = schedules[m, TYPE], schedules[m, MINUTE]
        kind, i, j, amount = moves[m, 0], moves[m, 1], moves[m, 2], moves[m, 3]
        if kind == Kind.SWAP or kind == Kind.TRADE:
            types[i], types[j] = types[j], types[i]
        if kind == Kind.INSERT:
            way = 1 if j > i else -1
            for place in range(i, j, way):
                types[place], types[place + way] = types[place + way], types[place]
        elif kind == Kind.SHIFT or kind == Kind.TRADE:
            minutes[i if kind == Kind.SHIFT else j] += amount * step
        elif kind == Kind.SLIDE:
            for place in range(i, j + 1 if j > i else size):
                minutes[place] += amount * step
        elif kind == Kind.STRETCH:
            for place in range(i, size):
                minutes[place] += int(np.floor(amount * (place - i + 1) / (size - i) + 0.5)) * step
        for place in range(1, size):
            at = place
            while at and minutes[at] < minutes[at - 1]:
                types[at], types[at - 1] = types[at - 1], types[at]
                minutes[at], minutes[at - 1] = minutes[at - 1], minutes[at]
                at -= 1
        # One patient moved to before opening means "first of all", not "everyone else later".
        opening = max(minutes[0], 0)
        for place in range(size):
            minutes[place] = min(max(minutes[place] - opening, 0), last)
