"""A draw's residuals and their tie tolerance at one hypothesised effect, the ``point``.

With no ``cells``, the residuals are ``columns[0] - point @ columns[1:]``. With cells, the point
holds each cell's effect, and they are
``columns[0] - (mixing @ point) @ columns[1:-1] - point[cells] * columns[-1]``.
"""

import numpy as np

from hetfrt._core.experiment import TIE_SHARE
from hetfrt._kernels.arguments import Lines
from hetfrt._kernels.jit import kernel
from hetfrt._kernels.regression.linear_algebra import dot, subtract


@kernel(vectorized=True, inline=True)
def fill(out: np.ndarray, lines: Lines, draw: int, point: np.ndarray, start: int) -> None:
    """Write the residuals of the units from ``start`` on, as many as ``out`` holds."""
    columns, mixing, cells = lines.columns[draw], lines.mixing[draw], lines.cells
    stop = start + len(out)
    base, first = columns[0, start:stop], columns[1, start:stop]
    k, a = len(point), point[0]
    if len(cells):
        last, own = columns[len(columns) - 1, start:stop], cells[start:stop]
        for i in range(len(out)):
            out[i] = base[i] - point[np.uint64(own[i])] * last[i]
        for j in range(len(mixing)):
            subtract(out, dot(mixing[j], point), columns[j + 1, start:stop])
    elif k == 1:
        for i in range(len(out)):
            out[i] = base[i] - a * first[i]
    else:
        # Up to four columns in one pass over the output; a column that is absent counts zero.
        b, second = point[1], columns[2, start:stop]
        c, third = point[2] if k > 2 else 0.0, columns[min(3, k), start:stop]
        d, fourth = point[3] if k > 3 else 0.0, columns[min(4, k), start:stop]
        for i in range(len(out)):
            out[i] = base[i] - a * first[i] - b * second[i] - c * third[i] - d * fourth[i]
        for j in range(4, k):
            subtract(out, point[j], columns[j + 1, start:stop])


@kernel(vectorized=True, allocates=True)
def imputation_moments(
    assignments: np.ndarray,
    observed: np.ndarray,
    outcome: np.ndarray,
    effect_basis: np.ndarray,
    cells: np.ndarray,
    moments: np.ndarray,
) -> None:
    """With D = (draw - observed) * W: the sums of D, of D * y and of D * D, for ``tolerance``."""
    change = np.empty(len(outcome))
    for draw in range(len(assignments)):
        assignment, sums = assignments[draw], moments[draw]
        if len(cells):
            for i in range(len(outcome)):
                step = np.float64(assignment[i]) - observed[i]
                sums[0, cells[i]] += step
                sums[1, cells[i]] += step * outcome[i]
                sums[2, cells[i]] += step * step
        for j in range(len(effect_basis)):
            variable, total, square = effect_basis[j], 0.0, 0.0
            for i in range(len(outcome)):
                change[i] = (np.float64(assignment[i]) - observed[i]) * variable[i]
                total += change[i]
                square += change[i] * change[i]
            sums[0, j], sums[1, j], sums[2 + j, j] = total, dot(change, outcome), square
            if j:
                for i in range(len(outcome)):
                    change[i] = variable[i] * (assignment[i] != observed[i])
            for other in range(j):
                sums[2 + j, other] = sums[2 + other, j] = dot(change, effect_basis[other])


@kernel(inline=True)
def tolerance(lines: Lines, draw: int, point: np.ndarray) -> float:
    """The tie tolerance of the outcome as imputed under this draw and effect."""
    moments, size = lines.moments[draw], lines.columns.shape[2]
    mean, square = 0.0, 0.0
    for j in range(len(point)):
        mean += moments[0, j] * point[j]
        square += 2 * moments[1, j] * point[j]
        if len(lines.cells):
            square += moments[2, j] * point[j] * point[j]
        else:
            for other in range(len(point)):
                square += moments[2 + j, other] * point[j] * point[other]
    imputed = lines.variance + square / size - (mean / size) ** 2
    return max(TIE_SHARE * max(imputed, 0.0) ** 0.5, lines.floor)


@kernel()
def residuals(
    lines: Lines, first: int, points: np.ndarray, out: np.ndarray, tolerances: np.ndarray
) -> None:
    """Residuals and tolerances at every point, for the draws from ``first`` on."""
    for row in range(len(out)):
        for p in range(len(points)):
            fill(out[row, p], lines, first + row, points[p], np.int64(0))
            tolerances[row, p] = tolerance(lines, first + row, points[p])
