"""Scores that no assignment changes, and the parts of the omnibus statistic made from them.

Under the null hypothesis a unit's untreated outcome is the same whatever was assigned. Anything
made from it, W, X, the strata and the probabilities gives an exact test at the true coefficients,
so every centre and scale here is found again at each point, and the observed arms are never used.
docs/omnibus.md has the definition, which released figures depend on.
"""

from typing import NamedTuple

import numpy as np

from hetfrt import _kernels as kernels
from hetfrt._core.experiment import Experiment
from hetfrt._core.linalg import demean, orthonormalize
from hetfrt._core.parallel import chunks
from hetfrt._kernels.arguments import Frame, Moments, Tamed

#: The skew is capped, or one side's scale could vanish; and it is shrunk as if this many more
#: units had shown none, since in small samples its noise costs more power than it gains.
_MOST_SKEW, _SKEW_PRIOR = 0.75, 20
#: With this share of the units at one value, or clipped, no skew is allowed for.
_PILE = 0.25
#: A direction with less than this share of the scores' sum of squares is rounding error.
_DEGENERATE = 1e-9
#: In a smaller stratum, the treated units' sum says little more than the spread does.
LEAST_STRATUM = 4


class Units:
    """The units that were assigned, in order of stratum, and their rows in order of unit."""

    def __init__(self, experiment: Experiment, probabilities: np.ndarray) -> None:
        labels = np.arange(experiment.size) if experiment.clusters is None else experiment.clusters
        self.rows = np.lexsort((labels, experiment.strata))
        self.strata, self.chances = experiment.strata[self.rows], probabilities[self.rows]
        self.starts = np.flatnonzero(np.diff(labels[self.rows], prepend=-1))
        #: A row of each unit, in the data's numbering.
        self.leaders = self.rows[self.starts]
        self.stratum_edges = np.r_[0, np.cumsum(np.bincount(self.strata))]
        self.sizes = np.bincount(self.strata[self.starts])
        #: For each row, the variance of its assignment; and each stratum's sum of those.
        self.variances = self.chances * (1 - self.chances)
        self.information = np.bincount(self.strata, self.variances)
        self.compared = _compared_strata(experiment, self)

    def frame(self, variables: np.ndarray, effect_basis: np.ndarray) -> Frame:
        shares = self.variances / np.where(self.information > 0, self.information, 1)[self.strata]
        finite = self.sizes / np.maximum(self.sizes - 1, 1)
        return Frame(
            variables, effect_basis, self.variances, shares, self.stratum_edges,
            np.r_[self.starts, len(self.rows)], self.chances[self.starts],
            (self.variances * finite[self.strata])[self.starts],
        )  # fmt: skip

    def by_stratum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.stratum_edges[:-1], axis=-1)


class Measured(NamedTuple):
    #: For each part, its value by point and assignment.
    values: dict[str, np.ndarray]
    #: For the first point and assignment: the signed, standardized sums behind each part.
    departures: dict[str, np.ndarray]


class Scores:
    """The parts that share one regression."""

    def __init__(
        self, experiment: Experiment, units: Units, absorb: bool, parts: list[str]
    ) -> None:
        self._units, self._parts, self._tolerance = units, parts, experiment.tolerance
        effect_model = experiment.effect_model[:, units.rows]
        covariates = experiment.covariates[:, units.rows]
        groups = units.strata if absorb else experiment.pooled
        sizes = np.bincount(groups)
        regressors = np.vstack([effect_model, covariates, units.chances * effect_model])
        fixed = orthonormalize(regressors, groups)[0].copy()
        self._regression = 1 / sizes[groups], np.r_[0, np.cumsum(sizes)], fixed
        effect_basis = orthonormalize(effect_model)[0]
        covariates = demean(covariates[: None if "covariates" in parts else 0], experiment.pooled)
        covariate_basis = orthonormalize(covariates)[0]
        self._to_covariates = covariates @ covariate_basis.T
        # The scores are the powers, the location score alone, and its products with X and W.
        n_powers = 3 if "shape" in parts else int("spread" in parts)
        alone = np.ones((int("strata" in parts), experiment.size))
        self._frame = units.frame(np.vstack([alone, covariate_basis, effect_basis]), effect_basis)
        self.width, self._alone = n_powers + len(self._frame.variables), n_powers
        self._blocks = {
            "spread": slice(0, 1),
            "shape": slice(0, 3),
            "covariates": slice(n_powers + len(alone), self.width - len(effect_basis)),
        }

    def residuals(self, untreated: np.ndarray) -> np.ndarray:
        residuals = untreated.copy()
        kernels.scores.residualize(residuals, *self._regression)
        return residuals

    def measure(self, untreated: np.ndarray, free: np.ndarray, bits: np.ndarray) -> Measured:
        """The parts, from a row for each point of untreated outcomes and of who is not clipped."""
        tamed, frame = self._tame(untreated, free), self._frame
        k, shape = len(frame.effect_basis), (len(untreated), self.width)
        ends = (len(frame.weights),), (), (self.width,), (k,), ()
        moments = Moments(*(np.empty(shape + end) for end in ends))
        kernels.scores.score_units(tamed, frame, moments)
        scores, means, covariance, slopes, magnitudes = moments
        sums = _treated_sums(bits, scores) - means[..., None]

        # An error in the coefficients would shift every sum. The last k sums estimate that error,
        # so each score gives up what the error would add to it (Neyman's C(alpha) device).
        inverse = np.linalg.pinv(slopes[:, -k:], _DEGENERATE, hermitian=True)
        correction = np.tile(np.eye(self.width), (len(scores), 1, 1))
        correction[:, :, -k:] -= slopes @ inverse
        found = Measured({}, {})
        for part in (part for part in self._parts if part != "strata"):
            rows = correction[:, self._blocks[part]]
            own = rows @ covariance @ rows.transpose(0, 2, 1)
            noise = _DEGENERATE * magnitudes[:, self._blocks[part]].sum(axis=1, keepdims=True)
            spreads, axes = np.linalg.eigh(own)
            axes /= np.sqrt(np.where(spreads > noise, spreads, np.inf))[:, None]
            found.values[part] = np.sum((axes.transpose(0, 2, 1) @ rows @ sums) ** 2, axis=1)
            shown = self._to_covariates if part == "covariates" else np.eye(len(own[0]))[:1]
            variances = np.sum(shown @ own[0] * shown, axis=1)
            variances[variances <= noise[0] * np.sum(shown**2, axis=1)] = np.inf
            found.departures[part] = shown @ rows[0] @ sums[0, :, 0] / np.sqrt(variances)
        if "strata" in self._parts:
            self._compare_strata(tamed, moments, inverse @ sums[:, -k:], bits, found)
        return found

    def _tame(self, untreated: np.ndarray, free: np.ndarray) -> Tamed:
        residuals, size = self.residuals(untreated), untreated.shape[1]
        residuals -= np.median(residuals, axis=1, keepdims=True)
        residuals *= np.abs(residuals) > self._tolerance
        residuals /= np.maximum(np.abs(residuals).mean(axis=1, keepdims=True), self._tolerance)
        # A skewed outcome has a short side and a long one, and each gets its own scale.
        skew = residuals.mean(axis=1, keepdims=True).clip(-_MOST_SKEW, _MOST_SKEW)
        # A pile only looks like skew, and a steep short side would magnify the noise within it.
        pile = np.maximum(_largest_pile(untreated, self._tolerance), 1 - free.mean(axis=1))
        skew *= np.maximum(1 - pile[:, None] / _PILE, 0) * size / (size + _SKEW_PRIOR)
        sides = 1 + skew * np.sign(residuals)
        residuals /= sides
        values = np.arcsinh(residuals)
        rates = free * self._units.variances / (sides * np.sqrt(1 + residuals**2))
        return Tamed(values, rates, values / sides, rates / sides)

    def _compare_strata(
        self, tamed: Tamed, moments: Moments, errors: np.ndarray, bits: np.ndarray, found: Measured
    ) -> None:
        """``errors`` has each assignment's estimate of the error in the coefficients."""
        units, frame, compared, alone = self._units, self._frame, self._units.compared, self._alone
        variances = moments.covariance[:, alone, alone]
        variances = np.where(
            variances > _DEGENERATE * moments.magnitudes[:, alone], variances, np.inf
        )
        shares = np.where(units.information > 0, units.information / units.variances.sum(), np.inf)
        scales = 1 / np.sqrt(np.outer(variances, shares))
        scores = moments.scores[:, alone] * np.repeat(scales, units.sizes, axis=1)
        edges = np.c_[np.cumsum(units.sizes) - units.sizes, np.cumsum(units.sizes)]
        means = np.add.reduceat(scores * frame.chances, edges[:, 0], axis=1)
        slopes = [units.by_stratum(tamed.responses * row) * scales for row in frame.effect_basis]
        loadings = -np.stack([means, *slopes], axis=2)[:, compared]
        found.values["strata"] = _squared_sums(bits, scores, edges[compared], loadings, errors)

        first = np.unpackbits(bits[:, :1].copy().view(np.uint8), bitorder="little")
        sums = np.add.reduceat(scores[0] * first[: scores.shape[1]], edges[:, 0])[compared]
        found.departures["strata"] = sums + loadings[0] @ np.r_[1, errors[0, :, 0]]


def _largest_pile(values: np.ndarray, tolerance: float) -> np.ndarray:
    """In each row, the share of units that repeat its commonest value."""
    places = np.arange(1, values.shape[1])
    starts = places * (np.diff(np.sort(values, axis=1), axis=1) > tolerance)
    return np.max(places - np.maximum.accumulate(starts, axis=1), axis=1) / values.shape[1]


def _compared_strata(experiment: Experiment, units: Units) -> np.ndarray:
    """The strata that are large enough, have both arms, and have no effect of their own in W."""
    root = np.sqrt(units.variances)
    basis = orthonormalize(experiment.effect_model[:, units.rows] * root)[0]
    modelled = np.sum(units.by_stratum(basis * root) ** 2, axis=0)
    return np.flatnonzero(
        (units.sizes >= LEAST_STRATUM) & (modelled < units.information * 0.999999)
    )


def _treated_sums(bits: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each score's sum over the treated, with the last axis turned from units to assignments."""
    rows = scores.reshape(-1, scores.shape[-1])
    parts, aligned = chunks(len(rows), 1, kernels.lanes.LANES), kernels.lanes.aligned
    tables, totals = aligned(kernels.subsets.TABLE_ROWS), aligned(len(parts), bits.shape[1])
    for part, own in zip(parts, totals, strict=True):
        kernels.subsets.treated_sums(bits, rows[part], tables, own)
    sums = totals.transpose(0, 2, 1).reshape(-1, bits.shape[1])[: len(rows)]
    return sums.reshape(*scores.shape[:-1], -1)


def _squared_sums(
    bits: np.ndarray,
    scores: np.ndarray,
    edges: np.ndarray,
    loadings: np.ndarray,
    errors: np.ndarray,
) -> np.ndarray:
    """The strata part by point and assignment. The kernel takes a point in each lane."""
    aligned, values = kernels.lanes.aligned, np.empty((len(scores), bits.shape[1]))
    for part in chunks(len(scores), 1, kernels.lanes.LANES):
        n = len(scores[part])
        own, shifts = aligned(*loadings.shape[1:]), aligned(*errors.shape[:0:-1])
        own[..., :n], shifts[..., :n] = loadings[part].transpose(1, 2, 0), errors[part].T
        room = map(aligned, (kernels.subsets.TABLE_ROWS, bits.shape[1]))
        out = aligned(bits.shape[1])
        kernels.subsets.squared_stratum_sums(bits, scores[part], edges, own, shifts, *room, out)
        values[part] = out.T[:n]
    return values
