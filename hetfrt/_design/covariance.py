"""The covariance of an estimate over the design's assignments."""

import numpy as np

from hetfrt._core.linalg import sums_by
from hetfrt._design.layout import Layout


def small_strata(layout: Layout) -> np.ndarray:
    """Strata with a single unit in an arm, whose variance cannot be estimated on their own."""
    return np.minimum(layout.n_treated, layout.sizes - layout.n_treated) == 1


def design_covariance(influence: np.ndarray, layout: Layout) -> np.ndarray:
    """The covariance of a sum of the rows' contributions, over the design's assignments.

    It is Neyman's, from the spread of the units within each stratum and arm. Small strata, such
    as pairs, contribute the spread of their totals instead. Both are conservative.
    """
    units = influence if layout.clusters is None else sums_by(influence, layout.clusters)
    cells, small = 2 * layout.strata + layout.observed, small_strata(layout)
    sizes = np.bincount(cells)[cells]
    deviations = units - sums_by(units, cells)[:, cells] / sizes
    deviations *= ~small[layout.strata] * np.sqrt(sizes / np.maximum(sizes - 1, 1))
    totals = sums_by(units, layout.strata)[:, small]
    return deviations @ deviations.T + totals @ totals.T * small.sum() / max(small.sum() - 1, 1)
