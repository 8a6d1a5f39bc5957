"""Statistics of sorted residuals.

``values[draw, point]`` is sorted, ``order`` says which unit each value belongs to, and values
within ``tolerances[draw, point]`` of their neighbour are tied.
"""

import numpy as np

from hetfrt._kernels.jit import kernel


@kernel()
def squared_gaps(
    values: np.ndarray,
    order: np.ndarray,
    tolerances: np.ndarray,
    assignments: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """N1 * N0 times the sum over units of (F1 - F0) ** 2, weighted by the units at or below."""
    size = values.shape[2]
    for draw in range(len(values)):
        assignment = assignments[draw]
        n_treated = np.int64(assignment.sum())
        for p in range(values.shape[1]):
            row, units, tie = values[draw, p], order[draw, p], tolerances[draw, p]
            gap, tied, total = 0, 0, 0.0
            for i in range(size - 1):
                gap += size * np.int64(assignment[units[i]]) - n_treated
                tied += 1
                if row[i + 1] - row[i] > tie:
                    total += tied * weights[i] * float(gap) ** 2
                    tied = 0
            out[draw, p] = total / (n_treated * (size - n_treated))


@kernel(allocates=True)
def centred_scores(
    values: np.ndarray,
    order: np.ndarray,
    tolerances: np.ndarray,
    assignments: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
) -> None:
    """The treated units' centred sum of scores, after centring each arm at its median.

    ``scores`` has an entry for every whole and half rank, so that ties share their mid-rank.
    """
    size = values.shape[2]
    arms, merged, treated_below = np.empty((2, size + 1)), np.empty(size + 1), np.zeros(size + 1)
    for draw in range(len(values)):
        assignment = assignments[draw]
        for p in range(values.shape[1]):
            row, units, tie = values[draw, p], order[draw, p], tolerances[draw, p]
            n1 = np.uint64(0)
            for i in range(size):
                # Writing to both arms and advancing one avoids an unpredictable branch.
                arms[0, np.uint64(i) - n1] = arms[1, n1] = row[i]
                n1 += assignment[units[i]]
            for arm, n in enumerate((size - np.int64(n1), np.int64(n1))):
                median = (arms[arm, (n - 1) // 2] + arms[arm, n // 2]) / 2
                for i in range(n):
                    arms[arm, i] -= median
                arms[arm, n] = np.inf
            taken = np.uint64(0)
            for i in range(size):
                control, treated = arms[0, np.uint64(i) - taken], arms[1, taken]
                merged[i] = min(control, treated)
                taken += np.uint64(treated < control)
                treated_below[i + 1] = taken
            merged[size] = np.inf
            start, share, total = 0, n1 / size, 0.0
            for i in range(size):
                if merged[i + 1] - merged[i] > tie:
                    excess = treated_below[i + 1] - treated_below[start] - share * (i + 1 - start)
                    total += scores[start + i] * excess
                    start = i + 1
            out[draw, p] = abs(total)


@kernel(allocates=True)
def grouped_gaps(
    values: np.ndarray,
    order: np.ndarray,
    tolerances: np.ndarray,
    steps: np.ndarray,
    groups: np.ndarray,
    n_groups: int,
    out: np.ndarray,
) -> None:
    """The sum over groups of the largest running total of ``steps[draw, unit]``."""
    last, gap, best = np.empty(n_groups), np.empty(n_groups), np.empty(n_groups)
    for draw in range(len(values)):
        for p in range(values.shape[1]):
            row, units, tie = values[draw, p], order[draw, p], tolerances[draw, p]
            for group in range(n_groups):
                last[group] = gap[group] = best[group] = 0.0
            for i in range(len(row)):
                unit = units[i]
                group = groups[unit]
                if row[i] - last[group] > tie:
                    best[group] = max(best[group], abs(gap[group]))
                gap[group] += steps[draw, unit]
                last[group] = row[i]
            out[draw, p] = best.sum()


@kernel(allocates=True)
def quantile_gaps(
    values: np.ndarray,
    order: np.ndarray,
    assignments: np.ndarray,
    weights: np.ndarray,
    quantiles: np.ndarray,
    out: np.ndarray,
) -> None:
    """The largest distance between a weighted quantile effect and the weighted mean effect.

    ``weights[draw]`` sums to 1 in each arm. A quantile is the first value that reaches its level.
    """
    n = len(quantiles)
    found, mass, mean, done = np.empty((2, n)), np.empty(2), np.empty(2), np.empty(2, np.int64)
    for draw in range(len(values)):
        for p in range(values.shape[1]):
            row, units = values[draw, p], order[draw, p]
            for arm in range(2):
                mass[arm], mean[arm], done[arm] = 0.0, 0.0, 0
            for i in range(len(row)):
                arm, weight = assignments[draw, units[i]], weights[draw, units[i]]
                mass[arm] += weight
                mean[arm] += weight * row[i]
                while done[arm] < n and mass[arm] >= quantiles[done[arm]] - 1e-10:
                    found[arm, done[arm]] = row[i]
                    done[arm] += 1
            best = 0.0
            for q in range(n):
                best = max(best, abs(found[1, q] - found[0, q] - mean[1] + mean[0]))
            out[draw, p] = best
