"""Statistics of the ranks of the residuals."""

import numpy as np

from hetfrt import _kernels as kernels
from hetfrt._core.experiment import Experiment
from hetfrt._statistics.base import ResidualStatistic, Settings


class CramerVonMises(ResidualStatistic):
    description = "Cramer-von Mises distance between the arms' residuals"
    cost = 10

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._weights = self._weight(np.arange(1, self.size) / self.size) / self.size**2

    def _weight(self, pooled_cdf: np.ndarray) -> np.ndarray:
        return np.ones_like(pooled_cdf)

    def _measure(
        self, residuals: np.ndarray, tolerances: np.ndarray, *context: np.ndarray
    ) -> np.ndarray:
        order, out = self._sort(residuals), np.empty_like(tolerances)
        kernels.ranks.squared_gaps(residuals, order, tolerances, *context, self._weights, out)
        return out


class AndersonDarling(CramerVonMises):
    description = "Anderson-Darling distance between the arms' residuals"

    def _weight(self, pooled_cdf: np.ndarray) -> np.ndarray:
        return 1 / (pooled_cdf * (1 - pooled_cdf))


class Klotz(ResidualStatistic):
    description = "Klotz's normal-scores statistic for the spread of the arms' residuals"
    cost = 15

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        from scipy.special import ndtri

        super().__init__(experiment, settings)
        midranks = np.arange(2, 2 * self.size + 1) / 2
        self._scores = ndtri(midranks / (self.size + 1)) ** 2

    def _measure(
        self, residuals: np.ndarray, tolerances: np.ndarray, *context: np.ndarray
    ) -> np.ndarray:
        order, out = self._sort(residuals), np.empty_like(tolerances)
        kernels.ranks.centred_scores(residuals, order, tolerances, *context, self._scores, out)
        return out
