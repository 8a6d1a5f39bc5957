"""Find the ties that rounding has broken, from the outcome's values alone.

A difference of two large numbers keeps their rounding error, which can be far above its own last
bit. The operands may be gone, as when a gain score was computed beforehand. So their rounding is
read from its traces: values that come in tight groups, far apart.
"""

from dataclasses import dataclass

import numpy as np

from hetfrt._core.linalg import cross

#: Groups must be this many times as far apart as they are wide: if their values are all multiples
#: of a power of two, as a subtraction leaves them; if not; and if no value in them is repeated.
_APART_IN_BITS, _APART, _APART_UNREPEATED = 4, 50, 1e9
#: Rounding takes few values: at least this share of the pairs in a split group are exactly equal.
_REPEATED = 0.02
#: Continuous values would fall in such groups with a chance below this.
_BY_CHANCE = 1e-6
#: Rounding that leaves no trace is taken to be below this share of the smallest gap.
_TRACELESS = 1e-3


@dataclass(frozen=True, eq=False)
class Ties:
    #: With each group of values made one. Missing ones stay NaN.
    outcome: np.ndarray
    #: The most that rounding can have moved a difference of two outcomes.
    rounding: float
    #: The width of the widest group; zero if none was found.
    width: float = 0.0


def restore_ties(outcome: np.ndarray, strata: np.ndarray) -> Ties:
    seen = ~np.isnan(outcome)
    values, codes, counts = np.unique(outcome[seen], return_inverse=True, return_counts=True)
    gap, last_bits = float(np.diff(values).min()), _last_bits(outcome[seen], values)
    if _are_as_typed(values):
        return Ties(outcome, last_bits)

    if width := _group_width(outcome[seen], strata[seen]):
        restored = outcome.copy()
        restored[seen] = _joined(values, width)[codes]
        # A group's middle is within a width of the truth, and its decimal within a width of that.
        return Ties(restored, max(last_bits, min(4 * width, 0.75 * _least_gap(restored))), width)

    # Some continuous values, such as imputed ones, would hide the groups among the others.
    repeated = counts[codes] > 1
    if width := _group_width(outcome[seen][repeated], strata[seen][repeated]):
        return Ties(outcome, max(last_bits, 2 * width), width)

    # Equal values can all carry the same error, as when the baseline is the same for all.
    grain = _grain(values) if repeated.mean() > 0.5 else 0.0
    in_bits = 2 * grain if _APART_IN_BITS * grain <= gap else 0.0
    return Ties(outcome, max(last_bits, _TRACELESS * gap, in_bits))


def _least_gap(outcome: np.ndarray) -> float:
    return float(np.nanmin(np.diff(np.unique(outcome))))


def _last_bits(outcome: np.ndarray, values: np.ndarray) -> float:
    """The rounding of the outcomes themselves. An outlier's counts only while it blurs nothing."""
    usual = np.quantile(np.abs(outcome[outcome != 0]), 0.9, method="lower")
    largest = min(8 * np.spacing(np.abs(values).max()), _TRACELESS * _least_gap(values))
    return float(max(8 * np.spacing(usual), largest))


def _are_as_typed(values: np.ndarray) -> bool:
    """Whether the distinct values are whole numbers or short decimals, which need no repair.

    Short is five digits, or three past the smallest gap; and three before the last bit.
    """
    # Very large operands leave whole numbers too, but only even ones.
    if not np.any(values % 1) and np.any(values % 2):
        return True
    sizes = np.abs(values)
    step = max(
        min(1e-5 * sizes.max(), 1e-3 * _least_gap(values)), 1e3 * np.spacing(np.median(sizes))
    )
    typed = _rounded(values, int(np.floor(-np.log10(step))))
    return bool(np.all(np.abs(values - typed) <= 4 * np.spacing(sizes)) and np.diff(typed).all())


def _rounded(values: np.ndarray, decimals: int) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.round(values, decimals)


def _group_width(outcome: np.ndarray, strata: np.ndarray) -> float:
    """The width of the widest groups that can be put down to rounding; zero if there are none."""
    values, codes = np.unique(outcome, return_inverse=True)
    gaps = np.diff(values)
    ordered = np.sort(gaps)
    for cut in np.flatnonzero(ordered[1:] / _APART_IN_BITS >= ordered[:-1])[::-1]:
        groups = np.r_[0, np.cumsum(gaps > ordered[cut])]
        lows, highs = _ends(values, groups)
        width = float(np.max(highs - lows))
        apart = float(ordered[cut + 1]) / width
        if _repeated_share(codes, groups) < _REPEATED:
            needed = _APART_UNREPEATED
        else:
            needed = _APART_IN_BITS if width <= 4 * _grain(values) else _APART
        # Of continuous values' gaps, the m smallest are r times below the rest with chance r ** -m.
        is_clear = apart >= needed and (cut + 1) * np.log(apart) >= -np.log(_BY_CHANCE)
        if is_clear and _keeps_most_differences(codes, groups[codes], strata):
            return width
    return 0.0


def _ends(values: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's least and greatest value."""
    sizes = np.bincount(groups)
    return values[np.cumsum(sizes) - sizes], values[np.cumsum(sizes) - 1]


def _pairs(*labels: np.ndarray) -> int:
    """The number of pairs of units that share all these labels."""
    sizes = np.bincount(cross(*labels))
    return int(sizes @ (sizes - 1) // 2)


def _repeated_share(codes: np.ndarray, groups: np.ndarray) -> float:
    """Of the pairs of units within groups of several values, the share that are exactly equal."""
    split = codes[np.bincount(groups)[groups[codes]] > 1]
    return _pairs(split) / _pairs(groups[split])


def _keeps_most_differences(codes: np.ndarray, groups: np.ndarray, strata: np.ndarray) -> bool:
    """Beside an outlier, or strata at very different levels, real variation looks like a group."""
    in_one_group = _pairs(strata, groups)
    return in_one_group - _pairs(strata, codes) <= _pairs(strata) - in_one_group


def _grain(values: np.ndarray) -> float:
    """The largest power of two of which all the values are multiples."""
    fractions, exponents = np.frexp(values[values != 0])
    digits = np.ldexp(fractions, 53).astype(np.int64)
    return float(np.ldexp((digits & -digits).astype(float), exponents - 53).min())


def _joined(values: np.ndarray, width: float) -> np.ndarray:
    """For each distinct value, its group's middle, in the fewest decimals that are that close."""
    groups = np.r_[0, np.cumsum(np.diff(values) > width)]
    lows, highs = _ends(values, groups)
    middles, finest = lows + (highs - lows) / 2, int(np.ceil(-np.log10(width)))
    for decimals in range(finest - 20, finest + 1):
        typed = _rounded(middles, decimals)
        if np.all(np.abs(typed - middles) <= width):
            return typed[groups]
    return middles[groups]
