"""Decide whether a draw reaches its threshold anywhere, or everywhere, in an interval of effects.

With one effect coefficient each residual moves along a line, so over an interval it stays within
a known range. Putting one arm at the low end of its ranges and the other at the high end bounds
the gap between their CDFs.
"""

import numpy as np

from hetfrt._kernels.jit import kernel
from hetfrt._kernels.ks import TILE, Workspace, largest_gap, tally, tally_points
from hetfrt._kernels.lines import tolerance
from hetfrt._kernels.sorting import bucket_sort

#: Verdicts. The middle two leave the interval undecided, and say what holds at its midpoint.
NOWHERE, NOT_AT_MIDPOINT, AT_MIDPOINT, EVERYWHERE = 0, 1, 2, 3

#: The share of the tie tolerance that is given up to cover rounding in the bounds.
_SLACK = 1e-3


@kernel(allocates=True, inner=True)
def _may_reach_with_lasting_ties(
    middle: np.ndarray,
    slopes: np.ndarray,
    assignment: np.ndarray,
    n_treated: int,
    radius: float,
    tie: float,
    threshold: int,
    centre: float,
    per_spread: float,
) -> bool:
    """The upper bound again, with residuals that stay tied over the interval moving as one.

    Discrete outcomes give such ties across arms, and the plain bound never closes on them.
    """
    size = len(middle)
    bins, starts = np.empty(size, np.uint32), np.empty(2 * size + 1, np.uint32)
    ordered, order = np.empty(size), np.empty(size, np.uint32)
    weights, moved = np.empty(size, np.int64), np.empty(size)
    bucket_sort(middle, centre, per_spread, bins, starts, ordered, order)
    leader = order[0]
    for place in range(size):
        unit, below = order[place], order[max(place - 1, 0)]
        if middle[unit] - middle[below] + radius * abs(slopes[unit] - slopes[below]) > tie:
            leader = unit
        weights[unit] = 0
        weights[leader] += size - n_treated if assignment[unit] else -n_treated
    for side in (1, -1):
        for i in range(size):
            reach = radius * abs(slopes[i])
            moved[i] = side * middle[i] + (-reach if weights[i] > 0 else reach - tie)
        bucket_sort(moved, side * centre, per_spread, bins, starts, ordered, order)
        gap = 0
        for place in range(size):
            gap += weights[order[place]]
            if gap >= threshold:
                return True
    return False


@kernel()
def judge_intervals(
    columns: np.ndarray,
    mixing: np.ndarray,
    cells: np.ndarray,
    moments: np.ndarray,
    variance: float,
    floor: float,
    assignments: np.ndarray,
    n_treated: np.ndarray,
    thresholds: np.ndarray,
    draws: np.ndarray,
    intervals: np.ndarray,
    midpoints: np.ndarray,
    merge_ties: bool,
    centre: float,
    per_spread: float,
    scratch: Workspace,
    ties: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """A verdict for each draw in ``draws`` on its row (low, middle, high) of ``intervals``.

    ``midpoints`` is the middle column alone. ``scratch`` needs two rows,
    and ``ties`` is room for three numbers.
    """
    size = columns.shape[2]
    zero, one = np.int64(0), np.int64(1)
    middle, moved = scratch[0][zero], scratch[0][one]
    slots, counts, scaled = scratch[1][one], scratch[2][one], scratch[3]
    for pair in range(len(draws)):
        draw, ends = draws[pair], intervals[pair]
        assignment, slopes = assignments[draw], columns[draw, 1]
        treated, threshold = n_treated[draw], thresholds[draw]
        for e in range(3):
            ties[e] = tolerance(
                moments[draw], ends[e : e + 1], len(cells) > 0, size, variance, floor
            )
        # The tolerance is convex in the effect, which bounds it over the interval.
        most = max(ties[0], ties[2])
        least = max(min(ties[1], 2 * ties[1] - most), 0.0) - _SLACK * most
        radius = max(ends[1] - ends[0], ends[2] - ends[1])

        point, yes = midpoints[pair : pair + 1], np.bool_(True)
        tally_points(
            scratch, columns[draw], mixing[draw], cells, point, assignment, yes, centre, per_spread
        )
        at_midpoint = threshold <= largest_gap(
            scratch, zero, yes, treated, ties[1], yes, threshold, threshold, centre, per_spread
        )
        # Move the arms against the gap to show that it lasts, or with it to show that it cannot
        # open. Negating the values turns the gap in one direction into the other.
        against = radius if at_midpoint else -radius
        offset = most * (1 + _SLACK) if at_midpoint else least
        reached = False
        for side in (1.0, -1.0):
            for start in range(0, size, TILE):
                arms = assignment[start : start + TILE]
                here, speeds, out = middle[start:], slopes[start:], moved[start:]
                for i in range(len(arms)):
                    reach = against * abs(speeds[i])
                    out[i] = side * here[i] + (reach if arms[i] else -reach - offset)
                tally(
                    out, slots[start:], counts, scaled, arms, start == 0, side * centre, per_spread
                )
            reached = threshold <= largest_gap(
                scratch, one, yes, treated, 0.0, np.bool_(False), threshold, threshold,
                side * centre, per_spread,
            )  # fmt: skip
            if reached:
                break

        if at_midpoint:
            verdicts[pair] = EVERYWHERE if reached else AT_MIDPOINT
            continue
        if reached and merge_ties:
            reached = _may_reach_with_lasting_ties(
                middle, slopes, assignment, treated, radius, least, threshold, centre, per_spread
            )
        verdicts[pair] = NOT_AT_MIDPOINT if reached else NOWHERE
