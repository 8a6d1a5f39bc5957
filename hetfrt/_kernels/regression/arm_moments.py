"""Each arm's variance and kurtosis."""

import numpy as np

from hetfrt._kernels.arguments import Lines
from hetfrt._kernels.jit import kernel
from hetfrt._kernels.regression.residuals import fill, tolerance


@kernel(vectorized=True, allocates=True)
def arm_moments(lines: Lines, points: np.ndarray, out: np.ndarray, tolerances: np.ndarray) -> None:
    """``out[:, arm, draw, point]``: the sums of squares and of fourth powers about the mean."""
    row = np.empty(lines.columns.shape[2])
    for draw in range(len(tolerances)):
        treated, n_treated = lines.assignments[draw].astype(np.float64), lines.n_treated[draw]
        for p in range(len(points)):
            fill(row, lines, draw, points[p], np.int64(0))
            sum0 = sum1 = second0 = second1 = fourth0 = fourth1 = 0.0
            for i in range(len(row)):
                sum0 += (1 - treated[i]) * row[i]
                sum1 += treated[i] * row[i]
            mean0, mean1 = sum0 / (len(row) - n_treated), sum1 / n_treated
            for i in range(len(row)):
                square = (row[i] - (mean1 if treated[i] else mean0)) ** 2
                own0, own1 = (0.0, square) if treated[i] else (square, 0.0)
                second0, second1 = second0 + own0, second1 + own1
                fourth0, fourth1 = fourth0 + own0 * own0, fourth1 + own1 * own1
            out[0, 0, draw, p], out[0, 1, draw, p] = second0, second1
            out[1, 0, draw, p], out[1, 1, draw, p] = fourth0, fourth1
            tolerances[draw, p] = tolerance(lines, draw, points[p])
