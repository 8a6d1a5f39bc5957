"""The Kolmogorov-Smirnov distance without a full sort.

A gap is N1 * N0 times the difference between the arms' CDFs, so it is an integer. Counting each
arm into bins gives the gap at every bin edge, and bounds it inside every bin. Only the bins
whose bound matters are sorted.
"""

import numpy as np

from hetfrt._kernels.arguments import Binning, Doubts, Lines, Question, Tallies
from hetfrt._kernels.jit import kernel
from hetfrt._kernels.lines import fill, tolerance
from hetfrt._kernels.sorting import BIN_OFFSET, bin_of, bin_of_scaled, shell_sort

_NEVER = np.iinfo(np.int64).max
#: Several points take turns on a tile of units, while its columns are in the fastest cache.
_POINTS_IN_HAND, TILE = 4, 512
#: With more units than this, residuals overflow the cache. They are then counted without being
#: stored, and made again for the few draws that the counts leave in doubt.
_MOST_KEPT = 200_000
#: Bins, as multiples of N ** 0.5, N ** 0.75 and N ** 0.5. The distance varies by about
#: 1 / sqrt(N) between draws, so a multiple of sqrt(N) leaves the same share of draws in doubt at
#: any N. The multiple rises with N, as a doubt costs more, until the counts fill the cache.
_FEWEST_BINS, _RISING_BINS, _MOST_BINS = 5, 0.65, 14
#: Single precision moves a bin's edge by less than this, with its rounding errors added up.
_BLUR = 2e-6
#: Halving that this often leaves a band that seldom holds a value.
_HALVINGS = 12
#: Shell's sort starts with a step of this share of a bin, so small bins get insertion sort.
_SHELL_DIVISOR = 12


def workspace(size: int, n_points: int) -> tuple[Tallies, Doubts]:
    wanted = max(_FEWEST_BINS * size**0.5, _RISING_BINS * size**0.75)
    n_bins = 2 * int(min(wanted, _MOST_BINS * size**0.5, size / 3 + 1)) + 1
    rows, empty = min(n_points, _POINTS_IN_HAND), np.empty
    return Tallies(
        empty((rows, size)), empty((rows, size), np.uint32), empty((rows, 2 * n_bins), np.uint32),
        empty(TILE, np.float32),
    ), Doubts(
        empty(n_bins + 1, np.int64), empty(2 * n_bins, np.bool_), empty(n_bins, np.int64),
        empty(size, np.uint32), empty(size), empty(size, np.uint32),
    )  # fmt: skip


@kernel(inline=True)
def tally(
    tallies: Tallies, row: int, place: int, arms: np.ndarray, is_first: bool, binning: Binning
) -> None:
    """Count the tile of a row that starts at ``place``. The first tile starts afresh."""
    values, slots = tallies.values[row, place:], tallies.slots[row, place:]
    counts, scaled = tallies.counts[row], tallies.scaled
    half = len(counts) // 4
    if is_first:
        for slot in range(len(counts)):
            counts[slot] = 0
    # A loop in single precision alone takes twice as many values at a time.
    for i in range(len(arms)):
        scaled[i] = (values[i] - binning.centre) * binning.per_spread
    for i in range(len(arms)):
        slots[i] = np.uint32(2) * bin_of_scaled(scaled[i], half) + arms[i]
    for i in range(len(arms)):
        counts[slots[i]] += 1


@kernel(inline=True)
def tally_points(
    tallies: Tallies, lines: Lines, draw: int, points: np.ndarray, keep: bool, binning: Binning
) -> None:
    """Tally one draw's residuals, a row for each point. Unless kept, only the counts last."""
    assignment = lines.assignments[draw]
    for start in range(0, len(assignment), TILE):
        arms, place = assignment[start : start + TILE], start if keep else 0
        for row in range(len(points)):
            fill(tallies.values[row, place : place + len(arms)], lines, draw, points[row], start)
            tally(tallies, row, place, arms, start == 0, binning)


@kernel(inner=True)
def _has_value_within(values: np.ndarray, low: float, high: float) -> bool:
    count = 0
    for i in range(len(values)):
        count += (values[i] > low) & (values[i] <= high)
    return count > 0


@kernel(inner=True)
def _edge_is_clear(values: np.ndarray, b: int, tie: float, binning: Binning, half: int) -> bool:
    """Whether no tie can reach across the upper edge of bin ``b``."""
    # Single precision blurs the edge, so find it by bisection.
    position = b + 1 - BIN_OFFSET - half
    x = position / (half - abs(position))
    centre, per_spread = binning
    margin = _BLUR * (1 + abs(x)) ** 2
    low, high = centre + (x - margin) / per_spread, centre + (x + margin) / per_spread
    if not bin_of(low, binning, half) <= b < bin_of(high, binning, half):
        return False
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if bin_of(middle, binning, half) <= b:
            low = middle
        else:
            high = middle
    return not _has_value_within(values, low - tie, high + tie)


@kernel(inner=True)
def largest_gap(
    tallies: Tallies, doubts: Doubts, row: int, has_values: bool, asked: Question, binning: Binning
) -> int:
    """The answer for a tallied row; -1 if the counts do not settle it and no values were kept."""
    values, slots, counts = tallies.values[row], tallies.slots[row], tallies.counts[row]
    gaps, in_doubt, ends, units = doubts.gaps, doubts.in_doubt, doubts.ends, doubts.units
    doubtful, doubtful_slots = doubts.values, doubts.slots
    n_treated, tie, least, enough = asked.n_treated, asked.tie, asked.least, asked.enough
    size, n_bins = len(values), len(gaps) - 1
    half, n_control = n_bins // 2, size - n_treated
    mirror = -1 if asked.two_sided else 0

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
        has_break = (held + 1) * tie * binning.per_spread * half < 0.5
        if has_break and at_edge - held * max(n_treated, n_control) >= enough:
            return enough
        if has_values and _edge_is_clear(values, b, tie, binning, half):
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
        shell_sort(doubtful, doubtful_slots, start, stop, (stop - start) // _SHELL_DIVISOR | 1)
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
                is_inside = bin_of(reach, binning, half) == b
                is_break = is_inside or not _has_value_within(values, doubtful[i], reach)
            if is_break:
                best = reached
        start = stop
    return best


@kernel()
def largest_gaps(
    lines: Lines, points: np.ndarray, thresholds: np.ndarray, binning: Binning, tallies: Tallies,
    doubts: Doubts, out: np.ndarray,
) -> None:  # fmt: skip
    """For every draw and point, a gap on the right side of its threshold; exact for -1."""
    in_hand, size = tallies.values.shape
    keep = size <= _MOST_KEPT
    for draw in range(len(out)):
        for p in range(len(points)):
            row, least = p % in_hand, thresholds[draw, p]
            if row == 0:
                tally_points(tallies, lines, draw, points[p : p + in_hand], keep, binning)
            tie, enough = tolerance(lines, draw, points[p]), _NEVER if least < 0 else least
            asked = Question(lines.n_treated[draw], tie, max(least, 0), enough, np.bool_(True))
            out[draw, p] = largest_gap(tallies, doubts, row, keep, asked, binning)
            if out[draw, p] < 0:
                tally_points(tallies, lines, draw, points[p : p + 1], not keep, binning)
                out[draw, p] = largest_gap(tallies, doubts, np.int64(0), not keep, asked, binning)
