"""The named groups of arguments that kernels take. Importing them does not import Numba."""

from typing import NamedTuple

import numpy as np


class Lines(NamedTuple):
    """A block of draws, whose residuals are linear in the effect as ``lines.py`` describes."""

    assignments: np.ndarray
    n_treated: np.ndarray
    columns: np.ndarray
    mixing: np.ndarray
    cells: np.ndarray
    #: These three give the tie tolerance: sums by draw, the outcome's variance, and its last bit.
    moments: np.ndarray
    variance: float
    floor: float


class Binning(NamedTuple):
    """The centre and inverse spread that make bins about equally full."""

    centre: float
    per_spread: float


class Tallies(NamedTuple):
    """For each point in hand: values, their slots (twice the bin, plus the arm), and counts."""

    values: np.ndarray
    slots: np.ndarray
    counts: np.ndarray
    #: One tile of values in single precision.
    scaled: np.ndarray


class Doubts(NamedTuple):
    """The gap at each bin's lower edge, the slots in doubt, and room to gather them by bin."""

    gaps: np.ndarray
    in_doubt: np.ndarray
    ends: np.ndarray
    units: np.ndarray
    values: np.ndarray
    slots: np.ndarray


class Question(NamedTuple):
    """Asks for the largest gap, exactly if it lies from ``least`` up to ``enough``."""

    n_treated: int
    #: Values within this of their neighbour are equal.
    tie: float
    least: int
    enough: int
    #: If not, the treated arm's CDF must be the higher.
    two_sided: bool | np.bool_


class Intervals(NamedTuple):
    """Pairs of a draw and three points (low, middle, high), and each draw's threshold."""

    draws: np.ndarray
    ends: np.ndarray
    thresholds: np.ndarray
    merge_ties: bool
