"""Each assignment's rank among all of them, by one part of the omnibus statistic."""

import numpy as np

from hetfrt._kernels.jit import kernel


@kernel()
def rank(
    values: np.ndarray, order: np.ndarray, weights: np.ndarray, tie: float, out: np.ndarray
) -> None:
    """In each row, the weight of the values at least as large. ``order`` sorts the rows.

    Values within ``tie`` of their neighbour, times their size if above 1, are equal.
    """
    total = weights.sum()
    for row in range(len(values)):
        left, level, last = total, total, -np.inf
        for place in order[row]:
            value = values[row, place]
            if value - last > tie * max(last, 1.0):
                level = left
            out[row, place], left, last = level, left - weights[place], value
