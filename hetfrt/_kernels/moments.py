"""Each arm's variance and kurtosis."""

import numpy as np

from hetfrt._kernels.jit import kernel


@kernel(vectorized=True, allocates=True)
def arm_moments(values: np.ndarray, assignments: np.ndarray, out: np.ndarray) -> None:
    """``out[:, arm, draw, point]``: the sums of squares and of fourth powers about the mean."""
    for draw in range(len(values)):
        for arm in range(2):
            member = (assignments[draw] == arm).astype(np.float64)
            count = member.sum()
            for p in range(values.shape[1]):
                row, total, second, fourth = values[draw, p], 0.0, 0.0, 0.0
                for i in range(len(row)):
                    total += member[i] * row[i]
                mean = total / count
                for i in range(len(row)):
                    square = member[i] * (row[i] - mean) * (row[i] - mean)
                    second += square
                    fourth += square * square
                out[0, arm, draw, p], out[1, arm, draw, p] = second, fourth
