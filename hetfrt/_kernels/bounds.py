"""Decide whether a draw reaches its threshold anywhere, or everywhere, in an interval of effects.

With one effect coefficient each residual moves along a line, so over an interval it stays within
a known range. Putting one arm at the low end of its ranges and the other at the high end bounds
the gap between their CDFs. docs/certified.md has the argument.
"""

import numpy as np

from hetfrt._kernels.arguments import Binning, Doubts, Intervals, Lines, Question, Tallies
from hetfrt._kernels.jit import kernel
from hetfrt._kernels.ks import TILE, largest_gap, tally, tally_points
from hetfrt._kernels.lines import tolerance
from hetfrt._kernels.sorting import bucket_sort

#: Verdicts. The middle two leave the interval undecided, and say what holds at its midpoint.
NOWHERE, NOT_AT_MIDPOINT, AT_MIDPOINT, EVERYWHERE = 0, 1, 2, 3

#: The share of the tie tolerance that is given up to cover rounding in the bounds.
_SLACK = 1e-3


@kernel(allocates=True, inner=True)
def _may_reach_with_lasting_ties(
    middle: np.ndarray, lines: Lines, draw: int, radius: float, asked: Question, binning: Binning
) -> bool:
    """The upper bound again, with residuals that stay tied over the interval moving as one.

    Discrete outcomes give such ties across arms, and the plain bound never closes on them.
    """
    size, n_treated, tie = len(middle), asked.n_treated, asked.tie
    assignment, slopes = lines.assignments[draw], lines.columns[draw, 1]
    bins, starts = np.empty(size, np.uint32), np.empty(2 * size + 1, np.uint32)
    ordered, order = np.empty(size), np.empty(size, np.uint32)
    weights, moved = np.empty(size, np.int64), np.empty(size)
    bucket_sort(middle, binning, bins, starts, ordered, order)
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
        facing = Binning(side * binning.centre, binning.per_spread)
        bucket_sort(moved, facing, bins, starts, ordered, order)
        gap = 0
        for place in range(size):
            gap += weights[order[place]]
            if gap >= asked.least:
                return True
    return False


@kernel()
def judge_intervals(
    lines: Lines, intervals: Intervals, binning: Binning, tallies: Tallies, doubts: Doubts,
    verdicts: np.ndarray,
) -> None:  # fmt: skip
    """A verdict for each pair of a draw and an interval. ``tallies`` needs two rows."""
    zero, one, yes = np.int64(0), np.int64(1), np.bool_(True)
    middle, moved = tallies.values[zero], tallies.values[one]
    for pair in range(len(verdicts)):
        draw, ends = intervals.draws[pair], intervals.ends[pair]
        assignment, slopes = lines.assignments[draw], lines.columns[draw, 1]
        treated, threshold = lines.n_treated[draw], intervals.thresholds[draw]
        # The tolerance is convex in the effect, which bounds it over the interval.
        tie = tolerance(lines, draw, ends[1])
        most = max(tolerance(lines, draw, ends[0]), tolerance(lines, draw, ends[2]))
        least = max(min(tie, 2 * tie - most), 0.0) - _SLACK * most
        radius = max(ends[1, 0] - ends[0, 0], ends[2, 0] - ends[1, 0])

        tally_points(tallies, lines, draw, ends[1:2], yes, binning)
        asked = Question(treated, tie, threshold, threshold, yes)
        at_midpoint = threshold <= largest_gap(tallies, doubts, zero, yes, asked, binning)
        # Move the arms against the gap to show that it lasts, or with it to show that it cannot
        # open. Negating the values turns the gap in one direction into the other.
        against = radius if at_midpoint else -radius
        offset = most * (1 + _SLACK) if at_midpoint else least
        asked, reached = Question(treated, 0.0, threshold, threshold, not yes), False
        for side in (1.0, -1.0):
            facing = Binning(side * binning.centre, binning.per_spread)
            for start in range(0, len(middle), TILE):
                arms = assignment[start : start + TILE]
                here, speeds, out = middle[start:], slopes[start:], moved[start:]
                for i in range(len(arms)):
                    reach = against * abs(speeds[i])
                    out[i] = side * here[i] + (reach if arms[i] else -reach - offset)
                tally(tallies, one, start, arms, start == 0, facing)
            reached = threshold <= largest_gap(tallies, doubts, one, yes, asked, facing)
            if reached:
                break

        if at_midpoint:
            verdicts[pair] = EVERYWHERE if reached else AT_MIDPOINT
            continue
        if reached and intervals.merge_ties:
            asked = Question(treated, least, threshold, threshold, yes)
            reached = _may_reach_with_lasting_ties(middle, lines, draw, radius, asked, binning)
        verdicts[pair] = NOT_AT_MIDPOINT if reached else NOWHERE
