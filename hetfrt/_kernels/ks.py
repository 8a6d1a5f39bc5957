"""The Kolmogorov-Smirnov distance without a full sort.

A gap is N1 * N0 times the difference between the arms' CDFs, so it is an integer. Counting each
arm into bins gives the gap at every bin edge, and bounds it inside every bin. Only the bins
whose bound matters are sorted.
"""

import numpy as np

from hetfrt._kernels.jit import kernel
from hetfrt._kernels.lines import fill, tolerance
from hetfrt._kernels.sorting import bin_of, shell_sort

Workspace = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_NEVER = np.iinfo(np.int64).max


def workspace(size: int) -> Workspace:
    """Scratch space for ``largest_gap``.

    The distance varies by about 1 / sqrt(N) between draws, so a multiple of sqrt(N) bins leaves
    the same share of draws in doubt at any N.
    """
    n_bins = 2 * int(min(4 * size**0.5, size / 3 + 1)) + 1
    return (
        np.empty(size, np.uint32),
        np.empty(2 * n_bins, np.uint32),
        np.empty(n_bins, np.int64),
        np.empty(n_bins, np.bool_),
        np.empty(size),
        np.empty(size, np.uint32),
    )


@kernel(vectorized=True, inner=True)
def _has_value_within(values: np.ndarray, low: float, high: float) -> bool:
    count = 0
    for i in range(len(values)):
        count += (values[i] > low) & (values[i] <= high)
    return count > 0


@kernel(inner=True)
def _edge_is_clear(
    values: np.ndarray, b: int, tie: float, centre: float, per_spread: float, half: int
) -> bool:
    """Whether no tie can reach across the upper edge of bin ``b``."""
    position = b + 1 - 0.37 - half
    x = position / (half - abs(position))
    # Single precision blurs the edge, so look a little to each side and check the bins there.
    margin = 2e-6 * (1 + abs(x)) ** 2 / per_spread
    low, high = centre + x / per_spread - margin, centre + x / per_spread + margin
    return bin_of(low, centre, per_spread, half) <= b < bin_of(
        high, centre, per_spread, half
    ) and not _has_value_within(values, low - tie, high + tie)


@kernel(inner=True)
def largest_gap(
    values: np.ndarray,
    assignment: np.ndarray,
    n_treated: int,
    tie: float,
    two_sided: bool,
    least: int,
    enough: int,
    centre: float,
    per_spread: float,
    scratch: Workspace,
) -> int:
    """The largest gap, treating values within ``tie`` of their neighbour as equal.

    The answer is exact when it lies from ``least`` up to ``enough``. Otherwise it is only on
    the right side of that range. One-sided, the treated arm's CDF must be the higher.
    """
    slots, counts, gaps, in_doubt, doubtful, doubtful_slots = scratch
    size, n_bins = len(values), len(gaps)
    half, n_control = n_bins // 2, size - n_treated
    mirror = -1 if two_sided else 0

    for slot in range(2 * n_bins):
        counts[slot] = 0
    for i in range(size):
        slots[i] = np.uint32(2) * bin_of(values[i], centre, per_spread, half) + assignment[i]
    for i in range(size):
        counts[slots[i]] += 1

    gap = highest = lowest = ceiling = floor = np.int64(0)
    for b in range(n_bins):
        gaps[b] = gap
        up, down = counts[2 * b + 1] * n_control, counts[2 * b] * n_treated
        ceiling, floor = max(ceiling, gap + up), min(floor, gap - down)
        gap += up - down
        highest, lowest = max(highest, gap), min(lowest, gap)
    if max(ceiling, mirror * floor) < least:
        return 0

    best, at_edge = np.int64(0), max(highest, mirror * lowest)
    if at_edge >= max(least, 1):
        b = 0
        while max(gaps[b + 1], mirror * gaps[b + 1]) != at_edge:
            b += 1
        if _edge_is_clear(values, b, tie, centre, per_spread, half):
            if at_edge >= enough:
                return at_edge
            best, least = at_edge, at_edge + 1

    for b in range(n_bins):
        up, down = counts[2 * b + 1] * n_control, counts[2 * b] * n_treated
        in_doubt[b] = max(gaps[b] + up, mirror * (gaps[b] - down)) >= least
    n = np.int64(0)
    for i in range(size):
        if in_doubt[slots[i] >> np.uint32(1)]:
            doubtful[n], doubtful_slots[n] = values[i], slots[i]
            n += 1
    shell_sort(doubtful, doubtful_slots, np.int64(0), n, n // 4 | 1)

    current = -1
    for i in range(n):
        b = np.int64(doubtful_slots[i]) >> 1
        if b != current:
            current, gap = b, gaps[b]
        gap += n_control if doubtful_slots[i] & 1 else -n_treated
        reached = max(gap, mirror * gap)
        if reached <= best or (i + 1 < n and doubtful[i + 1] - doubtful[i] <= tie):
            continue
        # The next value up may lie in a bin that was not sorted.
        reach = doubtful[i] + tie
        if bin_of(reach, centre, per_spread, half) == b or not _has_value_within(
            values, doubtful[i], reach
        ):
            best = reached
    return best


@kernel()
def largest_gaps(
    columns: np.ndarray,
    mixing: np.ndarray,
    cells: np.ndarray,
    moments: np.ndarray,
    variance: float,
    floor: float,
    points: np.ndarray,
    assignments: np.ndarray,
    n_treated: np.ndarray,
    thresholds: np.ndarray,
    centre: float,
    per_spread: float,
    scratch: Workspace,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """For every draw and point, a gap on the right side of its threshold; exact for -1.

    ``values`` is scratch space for the residuals.
    """
    size = columns.shape[2]
    for draw in range(len(columns)):
        lines, mix, sums, assignment = columns[draw], mixing[draw], moments[draw], assignments[draw]
        for p in range(len(points)):
            threshold = thresholds[draw, p]
            fill(values, lines, mix, cells, points[p])
            tie = tolerance(sums, points[p], len(cells) > 0, size, variance, floor)
            out[draw, p] = largest_gap(
                values,
                assignment,
                n_treated[draw],
                tie,
                np.bool_(True),
                max(threshold, 0),
                _NEVER if threshold < 0 else threshold,
                centre,
                per_spread,
                scratch,
            )
