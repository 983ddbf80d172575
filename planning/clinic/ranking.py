"""Comparing schedules on two objectives that are both to be small."""

import numpy as np
from numpy.typing import NDArray

from sooner.planning.clinic.days import Floats
from sooner.planning.clinic.model import COMPLETION, WAIT, Scores


def scaled(scores: Scores) -> Scores:
    """Each objective from 0 at its best to 1 at its worst."""
    spread = np.ptp(scores, axis=0)
    return np.asarray((scores - scores.min(axis=0)) / np.where(spread > 0, spread, 1))


def g_scores(scores: Scores) -> Floats:
    """The paper's fitness (equation 9, with l = 1): above 1 on the front, and below 1 by the distance behind it."""
    if len(scores) == 1:
        return np.ones(1)
    points = scaled(scores)
    behind = _behind(points, points)
    np.fill_diagonal(behind, -np.inf)
    return np.asarray(1 - behind.max(axis=0))


def g_scores_against(points: Scores, rivals: Scores) -> Floats:
    """The G score that each point would get if it alone joined the rivals. Both are scaled already."""
    return np.asarray(1 - _behind(points, rivals).max(axis=0))


def _behind(points: Scores, rivals: Scores) -> Floats:
    """By rival and point: how far the point trails on the objective where it trails least."""
    return np.asarray(
        np.minimum(points[:, WAIT] - rivals[:, WAIT, None], points[:, COMPLETION] - rivals[:, COMPLETION, None])
    )


def front_of(scores: Scores) -> NDArray[np.intp]:
    """The indices of the points that no other beats or repeats, shortest day first.

    G >= 1 is not enough: it also admits a point that ties on one objective and loses on the other.
    """
    order = np.lexsort((scores[:, WAIT], scores[:, COMPLETION]))
    waits = scores[order, WAIT]
    return np.compress(waits < np.concatenate(([np.inf], np.minimum.accumulate(waits)[:-1])), order)


def crowding_distances(front: Scores) -> Floats:
    """For a front in order: the mean side of the box between each point's neighbours. The ends get infinity."""
    points = scaled(front)
    distances = np.full(len(front), np.inf)
    distances[1:-1] = np.abs(points[2:] - points[:-2]).mean(axis=1)
    return distances


def thinned(front: Scores, size: int) -> NDArray[np.intp]:
    """For a front in order: the indices left after dropping, one by one, the inner point that adds least area."""
    kept = np.arange(len(front))
    while len(kept) > max(size, 2):
        steps = np.abs(np.diff(front[kept], axis=0))
        kept = np.delete(kept, 1 + np.argmin(steps[:-1, WAIT] * steps[1:, COMPLETION]))
    return kept


def knee(front: Scores) -> int:
    """The point nearest to the ideal of the shortest wait with the shortest day."""
    return int(np.argmin(np.hypot(*scaled(front).T)))
