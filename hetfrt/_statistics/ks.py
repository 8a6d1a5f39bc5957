"""Kolmogorov-Smirnov distances between the arms' residuals."""

import numpy as np

from hetfrt import _kernels as kernels
from hetfrt._experiment import Experiment, Study
from hetfrt._parallel import BLOCK, chunks
from hetfrt._statistics import residuals
from hetfrt._statistics.base import ResidualStatistic


class RegressionKS(ResidualStatistic):
    description = "KS distance between the arms' residuals"
    # Distances are ratios of integers, so equal ones are equal as floats.
    unit = 0

    def values(self, assignments: np.ndarray, effects: np.ndarray) -> np.ndarray:
        exact = np.full((len(assignments), len(effects)), -1)
        return self._gaps(assignments, effects, exact) / self._pairs(assignments)

    def reaches(
        self, assignments: np.ndarray, effects: np.ndarray, cutoffs: np.ndarray
    ) -> np.ndarray:
        thresholds = self._thresholds(assignments, cutoffs)
        thresholds = np.broadcast_to(thresholds, (len(assignments), len(effects)))
        return self._gaps(assignments, effects, thresholds) >= thresholds

    def judge(
        self,
        assignments: np.ndarray,
        cutoffs: np.ndarray,
        draws: np.ndarray,
        intervals: np.ndarray,
        merge_ties: bool,
    ) -> np.ndarray:
        """For pairs of a draw and an interval of one coefficient, a verdict of ``bounds.py``."""
        verdicts = np.empty(len(draws), dtype=np.int8)
        kernels.bounds.judge_intervals(
            *self.residuals.lines(assignments),
            assignments,
            assignments.sum(axis=1, dtype=np.int64),
            self._thresholds(assignments, cutoffs).ravel(),
            draws,
            self.residuals.points(intervals.reshape(-1, 1)).reshape(-1, 3),
            merge_ties,
            *self.binning,
            kernels.ks.workspace(self.size),
            np.empty((2, self.size)),
            np.empty(3),
            verdicts,
        )
        return verdicts

    def _pairs(self, assignments: np.ndarray) -> np.ndarray:
        n_treated = assignments.sum(axis=1, dtype=np.int64, keepdims=True)
        return n_treated * (self.size - n_treated)

    def _thresholds(self, assignments: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
        """The least gap whose distance reaches the cutoff. Arm sizes may differ between draws."""
        pairs = self._pairs(assignments)
        least = np.rint(cutoffs * pairs).astype(np.int64)
        return least + (least / pairs < cutoffs)

    def _gaps(
        self, assignments: np.ndarray, effects: np.ndarray, thresholds: np.ndarray
    ) -> np.ndarray:
        lines, points = self.residuals.lines(assignments), self.residuals.points(effects)
        n_treated = assignments.sum(axis=1, dtype=np.int64)
        scratch, values, found = kernels.ks.workspace(self.size), np.empty(self.size), []
        for part in chunks(len(points), assignments.size, BLOCK):
            wanted = thresholds[:, part].copy()
            found.append(np.empty_like(wanted))
            kernels.ks.largest_gaps(
                *lines,
                points[part],
                assignments,
                n_treated,
                wanted,
                *self.binning,
                scratch,
                values,
                found[-1],
            )
        return np.hstack(found)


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
