"""Search the unit ball for the largest count, where no proof is available.

The search is deterministic: it has a generator of its own, so the draws do not depend on it.
"""

from collections.abc import Callable

import numpy as np

Evaluate = Callable[[np.ndarray], np.ndarray]

_GRID, _ZOOMS, _PEAKS = 101, 2, 4
_STEPS = (0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05)


def planned_points(k: int) -> int:
    if k == 1:
        return _GRID + _ZOOMS * _PEAKS * 4
    first, later = _budget(k)
    return first + later * len(_STEPS)


def search(evaluate: Evaluate, k: int) -> None:
    """Call ``evaluate`` with batches of points, one a row; it returns their counts."""
    if k == 1:
        _search_interval(evaluate)
    else:
        _search_ball(evaluate, k, *_budget(k))


def _search_interval(evaluate: Evaluate) -> None:
    points, step = np.linspace(-1, 1, _GRID), 2 / (_GRID - 1)
    counts = evaluate(points[:, None])
    for _ in range(_ZOOMS):
        step /= 3
        peaks = points[np.argsort(-counts, kind="stable")[:_PEAKS]]
        new = np.setdiff1d((peaks[:, None] + step * np.array([-2, -1, 1, 2])).round(12), points)
        new = new[np.abs(new) <= 1]
        if len(new):
            points, counts = np.r_[points, new], np.r_[counts, evaluate(new[:, None])]


def _budget(k: int) -> tuple[int, int]:
    """The points in the first round, and in each later one."""
    return min(80 + 25 * k, 240), min(24 + 8 * k, 72)


def screen(score: Evaluate, k: int, most: int = 12) -> np.ndarray:
    """The best of several times as many points, by a score that is cheap to compute."""
    first, later = _budget(k)
    return _spread_out(_search_ball(score, k, 10 * first, 3 * later, seed=1), 0.02, most)


def _search_ball(evaluate: Evaluate, k: int, first: int, later: int, seed: int = 0) -> np.ndarray:
    """Cover the boundary and the inside, then take shrinking steps from the best points.

    Returns the points evaluated, best first.
    """
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((first // 2, k))
    radii = np.where(np.arange(first // 2) % 2, 1, rng.random(first // 2) ** (1 / min(k, 3)))
    points = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    points = np.vstack([points, -points])
    counts = evaluate(points)
    for step in _STEPS:
        parents = _spread_out(points[np.argsort(-counts, kind="stable")], step, 6)
        chances = 0.7 ** np.arange(len(parents))
        chosen = parents[rng.choice(len(parents), later, p=chances / chances.sum())]
        new = chosen + step * rng.standard_normal((later, k)) / np.sqrt(k)
        new /= np.maximum(np.linalg.norm(new, axis=1, keepdims=True), 1)
        points, counts = np.vstack([points, new]), np.r_[counts, evaluate(new)]
    return points[np.argsort(-counts, kind="stable")]


def _spread_out(ranked: np.ndarray, distance: float, most: int) -> np.ndarray:
    """The best points, skipping any that lies close to a better one."""
    chosen = ranked[:1]
    for point in ranked[1:100]:
        if len(chosen) < most and np.linalg.norm(chosen - point, axis=1).min() > distance:
            chosen = np.vstack([chosen, point])
    return chosen
