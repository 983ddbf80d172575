"""What the agents share: the long-term memory of good schedules, and the tabu lists of recent moves."""

import numpy as np

from sooner.planning.clinic.days import Floats
from sooner.planning.clinic.kernels import Ints
from sooner.planning.clinic.model import COMPLETION, WAIT, Schedule, Scores
from sooner.planning.clinic.moves import mark, reversal
from sooner.planning.clinic.ranking import front_of, g_scores_against, thinned

_G_ZERO = 0.95
_FRONT_SIZE, _RUNNERS_UP = 80, 40
MEMORY_SIZE = _FRONT_SIZE + _RUNNERS_UP
# Each objective counts a little towards the other, so that a tie on one is settled by the other.
_TIE_BREAK = np.array([[1.0, 0.02], [0.02, 1.0]])


class LongTermMemory:
    """The front, shortest day first, and after it the runners-up with a G score above G0, best first."""

    def __init__(self, schedules: Schedule, scores: Scores, closes: float) -> None:
        self._closes = closes
        self._seen = {hash(schedule.tobytes()) for schedule in schedules}
        self._keep(schedules, scores)

    @property
    def front(self) -> Scores:
        return self.scores[: self.front_size]

    def is_new(self, schedule: Schedule) -> bool:
        """True only the first time, so that no schedule is simulated or stored twice."""
        key = hash(schedule.tobytes())
        if key in self._seen:
            return False
        self._seen.add(key)
        return True

    def g_scores(self, scores: Scores) -> Floats:
        """Against the front, and on its scale."""
        return g_scores_against(scores @ self._scale, self._rivals)

    def add(self, schedules: Schedule, scores: Scores) -> bool:
        """Say whether the front improved."""
        before = self.front
        self._keep(np.concatenate((self.schedules, schedules)), np.concatenate((self.scores, scores)))
        return not np.array_equal(before, self.front)

    def _keep(self, schedules: Schedule, scores: Scores) -> None:
        front = front_of(scores.round(9))
        # Of the days that overrun, only the shortest is a stepping stone.
        front = front[: np.searchsorted(scores[front, COMPLETION], self._closes, side="right") + 1]
        unbeaten, front = front, front[thinned(scores[front], _FRONT_SIZE)]
        spread = np.ptp(scores[front], axis=0)
        self._scale = np.diag([1 / max(spread[WAIT], 1.0), 1 / max(spread[COMPLETION], 5.0)]) @ _TIE_BREAK
        self._rivals = scores[front] @ self._scale
        fitness = self.g_scores(scores)
        fitness[unbeaten] = -np.inf
        fitness[scores[:, COMPLETION] > max(self._closes, scores[front[-1], COMPLETION])] = -np.inf
        runners_up = np.argsort(-fitness, kind="stable")[: min(_RUNNERS_UP, int((fitness > _G_ZERO).sum()))]
        kept = np.concatenate((front, runners_up))
        self.schedules, self.scores, self.front_size = schedules[kept], scores[kept], len(front)


class TabuLists:
    """No agent may undo a move that any agent made in the last `tenure` iterations."""

    def __init__(self, tenure: int) -> None:
        self._tenure = tenure
        self._until: dict[tuple[int, ...], int] = {}

    def record(self, move: Ints, iteration: int) -> None:
        self._until[reversal(move)] = iteration + self._tenure

    def forbids(self, move: Ints, iteration: int) -> bool:
        return iteration <= self._until.get(mark(move), -1)
