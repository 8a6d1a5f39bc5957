"""One projection for each draw, which serves every effect.

Each kernel fills ``columns[draw]`` so that the draw's residuals are linear in the effect, in the
form that ``residuals.py`` reads. ``targets`` are the outcome, then the observed z times each
variable of the effect model.
"""

import numpy as np

from hetfrt._kernels.jit import kernel
from hetfrt._kernels.regression.linear_algebra import (
    demean,
    dot,
    mask,
    orthonormalize,
    project_within,
    rescale,
    subtract,
    sweep,
)


@kernel(allocates=True)
def regression(
    assignments: np.ndarray,
    targets: np.ndarray,
    effect_basis: np.ndarray,
    fixed: np.ndarray,
    strata: np.ndarray,
    sizes: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Residuals on z * W, the orthonormal ``fixed`` and the strata, whose ``sizes`` may be empty.

    ``targets`` has one entry for all draws or one for each, free of ``fixed`` and the strata.
    """
    treated, sums = np.empty(effect_basis.shape), np.empty((len(effect_basis), len(sizes)))
    for draw in range(len(assignments)):
        for j in range(len(treated)):
            mask(treated[j], effect_basis[j], assignments[draw], np.int64(1))
        if len(sizes):
            demean(treated, strata, sizes, sums)
        orthonormalize(treated, fixed, treated[:0])
        for t in range(targets.shape[1]):
            column = columns[draw, t]
            rescale(column, 1.0, targets[draw % len(targets), t])
            sweep(column, treated)


@kernel(allocates=True)
def shifted(
    assignments: np.ndarray,
    targets: np.ndarray,
    effect_basis: np.ndarray,
    fixed: np.ndarray,
    columns: np.ndarray,
) -> None:
    """The imputed outcome less the effects estimated from it, for the treated units.

    Where a draw leaves effects unidentified, the smallest that fit are taken.
    """
    treated, effects = np.empty(effect_basis.shape), np.empty(effect_basis.shape)
    unidentified = np.empty(effect_basis.shape)
    for draw in range(len(assignments)):
        rescale(columns[draw, 0], 1.0, targets[0])
        for j in range(len(treated)):
            mask(treated[j], effect_basis[j], assignments[draw], np.int64(1))
            rescale(effects[j], 1.0, treated[j])
            rescale(columns[draw, j + 1], 1.0, targets[j + 1])
            subtract(columns[draw, j + 1], 1.0, treated[j])
        orthonormalize(treated, fixed, effects)
        lost = 0
        for j in range(len(treated)):
            if dot(treated[j], treated[j]) == 0:
                rescale(unidentified[lost], 1.0, effects[j])
                lost += 1
        orthonormalize(unidentified[:lost], fixed[:0], effects[:0])
        for j in range(len(treated)):
            sweep(effects[j], unidentified[:lost])
        slopes = np.empty(len(treated))
        for column in columns[draw]:
            for j in range(len(treated)):
                slopes[j] = dot(column, treated[j])
            for j in range(len(treated)):
                subtract(column, slopes[j], effects[j])


@kernel(allocates=True)
def control_adjusted(
    assignments: np.ndarray,
    targets: np.ndarray,
    regressors: np.ndarray,
    strata: np.ndarray,
    n_strata: int,
    swept_targets: np.ndarray,
    swept_regressors: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Targets less their prediction from a fit among the draw's controls.

    The result is expressed through the ``swept`` copies, from which the next regression's fixed
    part has been removed.
    """
    controls, carried = np.empty(regressors.shape), np.empty(regressors.shape)
    is_control, means = np.empty(len(strata)), np.empty((2, n_strata))
    for draw in range(len(assignments)):
        for i in range(len(strata)):
            is_control[i] = assignments[draw, i] == 0
        for j in range(len(regressors)):
            mask(controls[j], regressors[j], assignments[draw], np.int64(0))
            project_within(controls[j], is_control, strata, means)
            rescale(carried[j], 1.0, swept_regressors[j])
        orthonormalize(controls, controls[:0], carried)
        for t in range(len(targets)):
            rescale(columns[draw, t], 1.0, swept_targets[t])
            for j in range(len(regressors)):
                subtract(columns[draw, t], dot(targets[t], controls[j]), carried[j])


@kernel(allocates=True)
def cellwise(
    assignments: np.ndarray,
    variables: np.ndarray,
    groups: np.ndarray,
    n_groups: int,
    cells: np.ndarray,
    columns: np.ndarray,
    mixing: np.ndarray,
) -> None:
    """Residuals when each cell has its own effect, at a cost that ignores the number of cells.

    ``variables`` are the outcome, the covariates and the observed z, all free of the means of
    ``groups``, each of which lies within one cell.
    """
    size = len(cells)
    ones, direction = np.ones(size), np.empty(size)
    means, slopes = np.empty((2, n_groups)), np.empty((2, mixing.shape[2]))
    for draw in range(len(assignments)):
        mask(direction, ones, assignments[draw], np.int64(1))
        project_within(direction, ones, groups, means)
        for j in range(len(variables)):
            rescale(columns[draw, j], 1.0, variables[j])
            project_within(columns[draw, j], direction, cells, slopes)
        outcome, covariates, observed = columns[draw, 0], columns[draw, 1:-1], columns[draw, -1]
        orthonormalize(covariates, covariates[:0], covariates[:0])
        for j in range(len(covariates)):
            subtract(outcome, dot(outcome, covariates[j]), covariates[j])
            mixing[draw, j] = 0.0
            for i in range(size):
                mixing[draw, j, cells[i]] -= covariates[j, i] * observed[i]


@kernel(allocates=True)
def cellwise_shifted(
    assignments: np.ndarray,
    variables: np.ndarray,
    cells: np.ndarray,
    n_cells: int,
    columns: np.ndarray,
) -> None:
    """``shifted`` when each cell has its own effect. ``variables`` are the outcome and z."""
    size = len(cells)
    ones, direction, rest = np.ones(size), np.empty(size), np.empty(size)
    slopes = np.empty((2, n_cells))
    for draw in range(len(assignments)):
        mask(direction, ones, assignments[draw], np.int64(1))
        project_within(direction, ones, cells, slopes)
        for j in range(2):
            for i in range(size):
                rest[i] = columns[draw, j, i] = variables[j, i] - j * assignments[draw, i]
            project_within(rest, direction, cells, slopes)
            for i in range(size):
                columns[draw, j, i] -= assignments[draw, i] * slopes[0, cells[i]]
