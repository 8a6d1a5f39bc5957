"""Scores for robust covariances: HC2 for units, and CR2 with its degrees of freedom for clusters.

``influence`` turns outcomes into coefficients. ``basis`` is the regression's orthonormal basis
within strata, and ``absorbed`` the leverage that each row gets from its stratum's mean.
"""

import numpy as np

from hetfrt._core.linalg import first_rows, sums_by

#: A unit or cluster whose leverage is within this of 1 is fitted exactly.
_EXACT_FIT = 1e-9


def unit_scores(
    influence: np.ndarray, residuals: np.ndarray, basis: np.ndarray, absorbed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """HC2 scores, and the influence of the units that are fitted exactly."""
    free = 1 - absorbed - np.einsum("ji,ji->i", basis, basis)
    exact = free < _EXACT_FIT
    return influence * (residuals / np.sqrt(np.where(exact, np.inf, free))), influence[:, exact]


def cluster_scores(
    influence: np.ndarray,
    residuals: np.ndarray,
    basis: np.ndarray,
    strata: np.ndarray,
    clusters: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for clusters, each scaled by (I - H) ** -0.5; and the degrees of freedom."""
    order, absorbed = np.argsort(clusters, kind="stable"), 1 / np.bincount(strata)[strata]
    scaled, unseen = np.empty_like(influence), []
    for rows in np.split(order, np.cumsum(np.bincount(clusters))[:-1]):
        # The cluster's block of the hat matrix has low rank, so it is never formed.
        factor = np.vstack([basis[:, rows], np.sqrt(absorbed[rows])])
        _, roots, directions = np.linalg.svd(factor, full_matrices=False)
        free = 1 - roots**2
        exact = free < _EXACT_FIT
        stretch = 1 / np.sqrt(np.where(exact, np.inf, free)) - 1
        along = influence[:, rows] @ directions.T
        scaled[:, rows] = influence[:, rows] + (along * stretch) @ directions
        unseen.append(along[:, exact])
    df = [_bell_mccaffrey(row, basis, np.sqrt(absorbed), strata, clusters) for row in scaled]
    return sums_by(scaled * residuals, clusters), np.hstack(unseen), np.array(df)


def _bell_mccaffrey(
    weights: np.ndarray,
    basis: np.ndarray,
    level: np.ndarray,
    strata: np.ndarray,
    clusters: np.ndarray,
) -> float:
    """Satterthwaite's degrees of freedom for one variance, were errors independent and alike.

    The clusters' scores then have covariance G = diag(own) - B B', where a cluster's row of B is
    its weights on the basis and on its stratum's mean. The answer is tr(G) ** 2 / tr(G G).
    """
    shared, homes = sums_by(basis * weights, clusters), strata[first_rows(clusters)]
    means = np.bincount(clusters, weights * level)
    lengths = np.sum(shared**2, axis=0) + means**2
    diagonal = np.bincount(clusters, weights**2) - lengths
    products = (
        np.sum((shared @ shared.T) ** 2)
        + 2 * np.sum(sums_by(shared * means, homes) ** 2)
        + np.sum(np.bincount(homes, means**2) ** 2)
    )
    squares = diagonal @ diagonal + max(products - lengths @ lengths, 0)
    return max(1.0, float(diagonal.sum() ** 2 / squares)) if squares > 0 else 1.0
