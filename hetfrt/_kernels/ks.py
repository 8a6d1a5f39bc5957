"""The Kolmogorov-Smirnov distance without a full sort.

A gap is N1 * N0 times the difference between the arms' CDFs, so it is an integer. Counting each
arm into bins gives the gap at every bin edge, and bounds it inside every bin. Only the bins
whose bound matters are sorted.
"""

import numpy as np

from hetfrt._kernels.jit import kernel
from hetfrt._kernels.lines import fill, tolerance
from hetfrt._kernels.sorting import BIN_OFFSET, bin_of, bin_of_scaled, shell_sort

#: Values, their slots (twice the bin, plus the arm) and the count in each slot, with a row for
#: each point in hand; then values in single precision, the gap at each bin's lower edge, the
#: slots in doubt, and room to gather their contents by bin.
Workspace = tuple[np.ndarray, ...]

_NEVER = np.iinfo(np.int64).max
#: Several points take turns on a tile of units, while its columns are in the fastest cache.
_POINTS_IN_HAND, TILE = 4, 512
#: With more units than this, residuals overflow the cache. They are then counted without being
#: stored, and made again for the few draws that the counts leave in doubt.
_MOST_KEPT = 200_000


def workspace(size: int, n_points: int) -> Workspace:
    """Scratch space for the kernels below.

    The distance varies by about 1 / sqrt(N) between draws, so a multiple of sqrt(N) bins leaves
    the same share of draws in doubt at any N. The multiple rises with N, as a doubt costs more.
    """
    n_bins = 2 * int(min(max(5 * size**0.5, 0.65 * size**0.75), 14 * size**0.5, size / 3 + 1)) + 1
    rows = min(n_points, _POINTS_IN_HAND)
    return (
        np.empty((rows, size)),
        np.empty((rows, size), np.uint32),
        np.empty((rows, 2 * n_bins), np.uint32),
        np.empty(TILE, np.float32),
        np.empty(n_bins + 1, np.int64),
        np.empty(2 * n_bins, np.bool_),
        np.empty(n_bins, np.int64),
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty(size, np.uint32),
    )


@kernel(inner=True)
def tally(
    values: np.ndarray,
    slots: np.ndarray,
    counts: np.ndarray,
    scaled: np.ndarray,
    arms: np.ndarray,
    is_first: bool,
    centre: float,
    per_spread: float,
) -> None:
    """Count a tile of values into their slots. The first tile starts afresh."""
    half = len(counts) // 4
    if is_first:
        for slot in range(len(counts)):
            counts[slot] = 0
    # A loop in single precision alone takes twice as many values at a time.
    for i in range(len(arms)):
        scaled[i] = (values[i] - centre) * per_spread
    for i in range(len(arms)):
        slots[i] = np.uint32(2) * bin_of_scaled(scaled[i], half) + arms[i]
    for i in range(len(arms)):
        counts[slots[i]] += 1


@kernel(inner=True)
def tally_points(
    scratch: Workspace,
    columns: np.ndarray,
    mixing: np.ndarray,
    cells: np.ndarray,
    points: np.ndarray,
    assignment: np.ndarray,
    keep: bool,
    centre: float,
    per_spread: float,
) -> None:
    """Tally one draw's residuals, a row for each point. Unless kept, only the counts last."""
    values, slots, counts, scaled = scratch[:4]
    for start in range(0, len(assignment), TILE):
        arms, place = assignment[start : start + TILE], start if keep else 0
        for row in range(len(points)):
            out = values[row, place : place + len(arms)]
            fill(out, columns, mixing, cells, points[row], start)
            tally(
                out, slots[row, place:], counts[row], scaled, arms, start == 0, centre, per_spread
            )


@kernel(inner=True)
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
    # Single precision blurs the edge, so find it by bisection.
    position = b + 1 - BIN_OFFSET - half
    x = position / (half - abs(position))
    margin = 2e-6 * (1 + abs(x)) ** 2
    low, high = centre + (x - margin) / per_spread, centre + (x + margin) / per_spread
    if not bin_of(low, centre, per_spread, half) <= b < bin_of(high, centre, per_spread, half):
        return False
    for _ in range(12):
        middle = (low + high) / 2
        if bin_of(middle, centre, per_spread, half) <= b:
            low = middle
        else:
            high = middle
    return not _has_value_within(values, low - tie, high + tie)


@kernel(inner=True)
def largest_gap(
    scratch: Workspace,
    row: int,
    has_values: bool,
    n_treated: int,
    tie: float,
    two_sided: bool,
    least: int,
    enough: int,
    centre: float,
    per_spread: float,
) -> int:
    """The largest gap in a tallied row, treating values within ``tie`` of their neighbour as equal.

    The answer is exact when it lies from ``least`` up to ``enough``. Otherwise it is only on
    the right side of that range. One-sided, the treated arm's CDF must be the higher.
    It is -1 if the counts do not settle it and the values were not kept.
    """
    values, slots, counts = scratch[0][row], scratch[1][row], scratch[2][row]
    gaps, in_doubt, ends, units, doubtful, doubtful_slots = scratch[4:]
    size, n_bins = len(values), len(gaps) - 1
    half, n_control = n_bins // 2, size - n_treated
    mirror = -1 if two_sided else 0

    # Two loops, since only the running total must go in order; the extremes use vectors.
    gap = gaps[0] = highest = lowest = ceiling = floor = np.int64(0)
    for b in range(n_bins):
        gap += counts[2 * b + 1] * n_control - counts[2 * b] * n_treated
        gaps[b + 1] = gap
    for b in range(n_bins):
        highest, lowest = max(highest, gaps[b]), min(lowest, gaps[b])
        ceiling = max(ceiling, gaps[b] + counts[2 * b + 1] * n_control)
        floor = min(floor, gaps[b] - counts[2 * b] * n_treated)
    if max(ceiling, mirror * floor) < least:
        return 0

    best, at_edge = np.int64(0), max(highest, mirror * lowest)
    if at_edge >= max(least, 1):
        b = 0
        while max(gaps[b + 1], mirror * gaps[b + 1]) != at_edge:
            b += 1
        # A bin much wider than its values' ties holds a break somewhere, close to the edge's gap.
        held = np.int64(counts[2 * b] + counts[2 * b + 1])
        has_break = (held + 1) * tie * per_spread * half < 0.5
        if has_break and at_edge - held * max(n_treated, n_control) >= enough:
            return enough
        if has_values and _edge_is_clear(values, b, tie, centre, per_spread, half):
            if at_edge >= enough:
                return at_edge
            best, least = at_edge, at_edge + 1

    if not has_values:
        return -1
    filled = np.int64(0)
    for b in range(n_bins):
        up, down = counts[2 * b + 1] * n_control, counts[2 * b] * n_treated
        matters = max(gaps[b] + up, mirror * (gaps[b] - down)) >= least
        in_doubt[2 * b] = in_doubt[2 * b + 1] = matters
        ends[b] = filled
        filled += matters * np.int64(counts[2 * b] + counts[2 * b + 1])
    found = np.uint64(0)
    for i in range(size):
        # Always writing, and advancing only sometimes, avoids an unpredictable branch.
        units[found] = i
        found += np.uint64(in_doubt[slots[i]])
    for unit in units[:filled]:
        b = np.int64(slots[unit]) >> 1
        doubtful[ends[b]], doubtful_slots[ends[b]] = values[unit], slots[unit]
        ends[b] += 1

    start = np.int64(0)
    while start < filled and best < enough:
        b = np.int64(doubtful_slots[start]) >> 1
        stop, gap = ends[b], gaps[b]
        shell_sort(doubtful, doubtful_slots, start, stop, (stop - start) // 12 | 1)
        for i in range(start, stop):
            gap += size * np.int64(doubtful_slots[i] & 1) - n_treated
            reached = max(gap, mirror * gap)
            if reached <= best or reached < least:
                continue
            reach = doubtful[i] + tie
            if i + 1 < stop:
                is_break = doubtful[i + 1] - doubtful[i] > tie
            else:
                # The next value up lies in another bin, which may not have been gathered.
                is_inside = bin_of(reach, centre, per_spread, half) == b
                is_break = is_inside or not _has_value_within(values, doubtful[i], reach)
            if is_break:
                best = reached
        start = stop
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
    out: np.ndarray,
) -> None:
    """For every draw and point, a gap on the right side of its threshold; exact for -1."""
    in_hand, size = scratch[0].shape
    keep = size <= _MOST_KEPT
    for draw in range(len(columns)):
        lines, mix, sums, assignment = columns[draw], mixing[draw], moments[draw], assignments[draw]
        for p in range(len(points)):
            row, has_values = p % in_hand, keep
            if row == 0:
                group = points[p : p + in_hand]
                tally_points(
                    scratch, lines, mix, cells, group, assignment, keep, centre, per_spread
                )
            tie = tolerance(sums, points[p], len(cells) > 0, size, variance, floor)
            least = thresholds[draw, p]
            enough = _NEVER if least < 0 else least
            while True:
                out[draw, p] = largest_gap(
                    scratch, row, has_values, n_treated[draw], tie, np.bool_(True), max(least, 0),
                    enough, centre, per_spread,
                )  # fmt: skip
                if out[draw, p] >= 0:
                    break
                row, has_values, group = 0, True, points[p : p + 1]
                tally_points(
                    scratch, lines, mix, cells, group, assignment, has_values, centre, per_spread
                )
