"""Quantile regression by descent from vertex to vertex, each fit starting from the last.

A vertex is a set of as many units as there are regressors, through which the fit passes. A step
frees one of them and moves until the loss stops falling, where another unit joins. Neighbouring
effects have nearly the same solution, so most fits take a few steps.
"""

import numpy as np

from hetfrt._kernels.jit import kernel
from hetfrt._kernels.regression.linear_algebra import dot, mask, orthonormalize, rescale, subtract


@kernel(inner=True)
def _pivot(tableau: np.ndarray, j: int, unit: int) -> None:
    """Make row ``j`` the direction that moves this unit's fit and no other in the vertex."""
    row, factor = tableau[j], 1 / tableau[j, unit]
    for i in range(len(row)):
        row[i] *= factor
    for other in range(len(tableau)):
        if other != j:
            subtract(tableau[other], tableau[other, unit], tableau[j])


@kernel(vectorized=True, inner=True)
def _fill_distances(
    distances: np.ndarray, residuals: np.ndarray, direction: np.ndarray, sign: float
) -> None:
    """How far along the direction each residual reaches zero; huge if it moves away."""
    for i in range(len(distances)):
        speed = sign * direction[i]
        closing = (residuals[i] * speed > 0) & (abs(speed) > 1e-9)
        distances[i] = residuals[i] / speed if closing else 1e300


@kernel(inner=True)
def _entering_unit(
    distances: np.ndarray, direction: np.ndarray, descent: float, reach: float, near: np.ndarray
) -> int:
    """The unit at whose crossing the loss stops falling: a weighted quantile of the distances."""
    while True:
        n, weight = 0, 0.0
        for i in range(len(distances)):
            if distances[i] <= reach:
                near[n] = i
                weight += abs(direction[i])
                n += 1
        if weight >= descent:
            break
        if reach > 1e200:
            return -1
        reach *= 8
    low, high = 0, n
    while True:
        # Quickselect: gather the units nearer than a pivot, and go on in the half that matters.
        middle = (low + high) // 2
        pivot = near[middle]
        near[middle] = near[high - 1]
        split, weight = low, 0.0
        for place in range(low, high - 1):
            unit = near[place]
            if distances[unit] < distances[pivot]:
                near[place], near[split] = near[split], unit
                weight += abs(direction[unit])
                split += 1
        if weight >= descent and split > low:
            high = split
            continue
        descent -= weight + abs(direction[pivot])
        if descent <= 0 or split == high - 1:
            return pivot
        low, high = split, high - 1


@kernel(inner=True)
def _descend(
    residuals: np.ndarray,
    tableau: np.ndarray,
    vertex: np.ndarray,
    levels: np.ndarray,
    reach: float,
    scratch: np.ndarray,
    near: np.ndarray,
) -> bool:
    """Move the vertex to the optimum. ``residuals`` holds the outcome on entry."""
    size, slopes, distances = len(residuals), scratch[0], scratch[1]
    for j in range(len(vertex)):
        subtract(residuals, residuals[vertex[j]], tableau[j])
    for _ in range(200 + 20 * size):
        for i in range(size):
            slopes[i] = levels[i] - (residuals[i] < 0)
        for unit in vertex:
            slopes[unit] = residuals[unit] = 0.0
        leaving, sign, descent = -1, 0.0, 1e-11
        for j in range(len(vertex)):
            pull, level = dot(slopes, tableau[j]), levels[vertex[j]]
            if pull - (1 - level) > descent:
                leaving, sign, descent = j, 1.0, pull - (1 - level)
            if -pull - level > descent:
                leaving, sign, descent = j, -1.0, -pull - level
        if leaving < 0:
            return True
        _fill_distances(distances, residuals, tableau[leaving], sign)
        unit = _entering_unit(distances, tableau[leaving], descent, reach * (1 + descent), near)
        if unit < 0:
            return False
        _pivot(tableau, leaving, unit)
        subtract(residuals, residuals[unit], tableau[leaving])
        vertex[leaving] = unit
    return False


@kernel(allocates=True)
def quantile_effects(
    values: np.ndarray,
    assignments: np.ndarray,
    fixed: np.ndarray,
    levels: np.ndarray,
    jitter: np.ndarray,
    spread: float,
    out: np.ndarray,
) -> None:
    """``out[draw, point, q]``: the coefficient of z in a quantile regression on z and ``fixed``.

    ``levels[q]`` holds the quantile for each unit, and ``jitter`` is added to the outcome while
    the vertex is sought. Both vary a little between units, so that the optimum is unique and no
    vertex is degenerate; the answer then does not depend on where the descent starts.
    """
    size, n = values.shape[2], len(fixed) + 1
    tableau, treatment = np.empty((n, size)), np.empty((1, size))
    vertex, near = np.empty(n, np.int64), np.empty(size, np.int64)
    residuals, scratch, ones = np.empty(size), np.empty((2, size)), np.ones(size)
    for draw in range(len(values)):
        mask(treatment[0], ones, assignments[draw], np.int64(1))
        rescale(residuals, 1.0, treatment[0])
        rescale(treatment[0], size**-0.5, residuals)
        orthonormalize(treatment, fixed, treatment[:0])
        length = dot(treatment[0], residuals)
        if length == 0:
            out[draw] = 0.0  # The covariates determine this assignment.
            continue
        for j in range(n):
            rescale(tableau[j], 1.0, fixed[j] if j < n - 1 else treatment[0])
        for j in range(n):
            vertex[j] = np.argmax(np.abs(tableau[j]))
            _pivot(tableau, j, vertex[j])
        for q in range(len(levels)):
            for step in range(values.shape[1]):
                # Back and forth, so that each fit starts next to the last.
                p = values.shape[1] - 1 - step if q % 2 else step
                outcome = values[draw, p]
                rescale(residuals, 1.0, outcome)
                subtract(residuals, 1.0, jitter)
                solved = _descend(
                    residuals, tableau, vertex, levels[q], 8 * spread / size, scratch, near
                )
                effect = 0.0
                for j in range(n):
                    effect += outcome[vertex[j]] * dot(tableau[j], treatment[0]) / length
                out[draw, p, q] = effect if solved else np.nan
