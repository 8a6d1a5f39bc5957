"""Kolmogorov-Smirnov distances between the arms' residuals."""

import numpy as np

from hetfrt import _kernels as kernels
from hetfrt._experiment import Experiment, Study
from hetfrt._parallel import BLOCK, chunks
from hetfrt._statistics import residuals
from hetfrt._statistics.base import ResidualStatistic


def _thresholds(cutoffs: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The least gap whose distance reaches each cutoff, where N1 * N0 may differ between draws."""
    least = np.rint(np.maximum(cutoffs * pairs, -1)).astype(np.int64, order="C")
    return least + (least / pairs < cutoffs)


class RegressionKS(ResidualStatistic):
    description = "KS distance between the arms' residuals"
    # Distances are ratios of integers, so equal ones are equal as floats.
    unit = 0

    def values(self, assignments: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return self.sides(assignments, effects, np.full((len(assignments), len(effects)), -np.inf))

    def sides(
        self, assignments: np.ndarray, effects: np.ndarray, cutoffs: np.ndarray
    ) -> np.ndarray:
        lines, points = self.residuals.lines(assignments), self.residuals.points(effects)
        n_treated = assignments.sum(axis=1, dtype=np.int64)
        pairs = (n_treated * (self.size - n_treated))[:, None]
        scratch, found = kernels.ks.workspace(self.size, len(points)), []
        for part in chunks(len(points), assignments.size, BLOCK):
            thresholds = _thresholds(cutoffs[:, part], pairs)
            found.append(np.empty_like(thresholds))
            kernels.ks.largest_gaps(
                *lines, points[part], assignments, n_treated, thresholds, *self.binning, scratch,
                found[-1],
            )  # fmt: skip
        return np.hstack(found) / pairs

    def judge(
        self,
        assignments: np.ndarray,
        cutoffs: np.ndarray,
        draws: np.ndarray,
        intervals: np.ndarray,
        merge_ties: bool,
    ) -> np.ndarray:
        """For pairs of a draw and an interval of one coefficient, a verdict of ``bounds.py``."""
        n_treated = assignments.sum(axis=1, dtype=np.int64)
        ends = self.residuals.points(intervals.reshape(-1, 1)).reshape(-1, 3)
        verdicts = np.empty(len(draws), dtype=np.int8)
        kernels.bounds.judge_intervals(
            *self.residuals.lines(assignments),
            assignments,
            n_treated,
            _thresholds(cutoffs, n_treated * (self.size - n_treated)),
            draws,
            ends,
            ends[:, 1:2].copy(),
            merge_ties,
            *self.binning,
            kernels.ks.workspace(self.size, 2),
            np.empty(3),
            verdicts,
        )
        return verdicts


class ShiftedKS(RegressionKS):
    description = "KS distance between the arms, less the estimated effects"
    adjusts = absorbs = False

    def _residuals(self, experiment: Experiment) -> residuals.Residuals:
        return residuals.shifted(experiment)


class HypothesisedKS(RegressionKS):
    description = "KS distance between the arms, less the hypothesised effects"
    adjusts = absorbs = False
    moves = True

    def _residuals(self, experiment: Experiment) -> residuals.Residuals:
        return residuals.Hypothesised(experiment, residuals.many_cells(experiment))

    def regression(self, study: Study) -> str:
        return "none"


class ControlKS(RegressionKS):
    description = "KS distance between the arms' residuals, adjusted by the controls' fit"

    def _residuals(self, experiment: Experiment) -> residuals.Residuals:
        return residuals.ControlAdjusted(experiment, self.absorbed)

    def regression(self, study: Study) -> str:
        fitted = "; covariates fitted among controls" if study.covariates else ""
        return super().regression(study) + fitted
