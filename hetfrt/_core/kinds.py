"""The kind of an outcome, which decides what can sensibly be asked of it."""

from typing import Literal

import numpy as np

Kind = Literal["binary", "short scale", "count", "continuous"]
#: To follow "The outcome is".
KINDS_IN_WORDS = {"binary": "binary", "short scale": "on a short scale", "count": "a count"}

#: An outcome with at most this many values, each held by two units on average, is a short scale.
_MOST_LEVELS = 11
#: More whole numbers than that are a count when this share of units has the lowest three.
_LOW_SHARE = 0.05


def outcome_kind(outcome: np.ndarray) -> Kind:
    """Judged from the values alone, without the arms. Missing ones are passed over."""
    values, counts = np.unique(outcome[~np.isnan(outcome)], return_counts=True)
    size = counts.sum()
    if len(values) == 2:
        return "binary"
    # Amounts such as earnings are whole and pile at zero too, but hardly ever equal 1, 2 or 3.
    is_countable = not np.any(values % 1) and values[0] in (0, 1) and np.all(values[:3] <= 3)
    if len(values) <= min(_MOST_LEVELS, size / 2):
        # A count thins out toward its top, where a scale ends abruptly.
        thins_out = is_countable and values[0] == 0 and counts[0] > 4 * counts[-1]
        return "count" if thins_out else "short scale"
    is_low = counts[:3].sum() >= _LOW_SHARE * size and size >= 1.5 * len(values)
    return "count" if is_countable and is_low else "continuous"
