"""What every statistic must do, and what those made from residuals share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hetfrt import _kernels as kernels
from hetfrt._core.experiment import Experiment, Study
from hetfrt._core.parallel import chunks
from hetfrt._kernels.arguments import Binning
from hetfrt._statistics.residuals import Residuals, evaluate, regression


@dataclass(frozen=True, eq=False)
class Settings:
    absorb: bool
    quantiles: np.ndarray | None
    #: The coefficients at which the observed statistic is reported.
    effect: np.ndarray


class Statistic(ABC):
    """A function of the imputed outcome and the assignment, large when they are extreme."""

    description: str
    #: Time for one unit at one point, in multiples of the KS kernel's. It sizes blocks of work.
    cost: float = 1
    #: Values closer than 1e-9 times this (or times their size) are tied. With 0 they must be
    #: equal; with None the scale is taken from the draws.
    unit: float | None = 1
    #: Whether the observed value depends on the hypothesised effect.
    moves = False
    #: Whether ``judge`` bounds it over an interval of one coefficient (docs/certified.md).
    provable = False
    #: Whether a fit may take long enough that its cost is measured first.
    slow = False
    #: Whether it runs Python code, which threads would not speed up.
    interpreted = False
    #: Whether it uses the covariates, and whether it can absorb strata.
    adjusts, absorbs = True, True
    #: Groups of rows whose treated counts the draws must keep.
    groups: np.ndarray | None = None

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        self.absorbed = settings.absorb and self.absorbs
        self.size = experiment.size
        self.residuals = self._residuals(experiment)
        self.observed_residuals = self.residuals.observed(settings.effect)
        self.notes: list[str] = []
        if experiment.study.covariates and not self.adjusts:
            self.notes.append(
                "This statistic does not adjust for covariates. They enter only the estimate of "
                "the effect model and its confidence region."
            )

    def _residuals(self, experiment: Experiment) -> Residuals:
        return regression(experiment, self.absorbed)

    def regression(self, study: Study) -> str:
        """The regression behind the statistic, as a formula."""
        return regression_in_words(study, self.adjusts, self.absorbed)

    @abstractmethod
    def values(self, assignments: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The statistic for each assignment (a row) under each effect (a column)."""

    def sides(
        self, assignments: np.ndarray, effects: np.ndarray, cutoffs: np.ndarray
    ) -> np.ndarray:
        """Stand-ins for those values on the same side of each cutoff; exact where it is -inf."""
        return self.values(assignments, effects)


class ResidualStatistic(Statistic):
    """A statistic of the residuals that ``_residuals`` makes."""

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        ordered = np.sort(self.observed_residuals)
        low, centre, high = (ordered[quarter * self.size // 4] for quarter in (1, 2, 3))
        spread = high - low if high - low > experiment.tolerance else experiment.centred.std()
        self.binning = Binning(float(centre), float(1 / spread))

    def values(self, assignments: np.ndarray, effects: np.ndarray) -> np.ndarray:
        lines, points = self.residuals.lines(assignments), self.residuals.points(effects)
        out = np.empty((len(assignments), len(points)))
        for draws in chunks(len(assignments), self.size * len(points)):
            context = self._context(assignments[draws])
            for part in chunks(len(points), self.size):
                out[draws, part] = self._measure(*evaluate(lines, draws, points[part]), *context)
        return out

    def _context(self, assignments: np.ndarray) -> tuple[np.ndarray, ...]:
        """What ``_measure`` needs to know of the draws, worked out once for all points."""
        return (assignments,)

    def _measure(
        self, residuals: np.ndarray, tolerances: np.ndarray, *context: np.ndarray
    ) -> np.ndarray:
        """The statistic by draw and point, from residuals by draw, point and unit."""
        raise NotImplementedError

    def _sort(self, residuals: np.ndarray) -> np.ndarray:
        """Sort the residuals in place, and return which unit each belongs to."""
        order = np.empty(residuals.shape, dtype=np.uint32)
        kernels.sorting.sort_rows(
            residuals.reshape(-1, self.size), self.binning, order.reshape(-1, self.size)
        )
        return order


def regression_in_words(study: Study, covariates: bool, absorbed: bool) -> str:
    modifiers = " + ".join(study.modifiers)
    if len(study.modifiers) > 1:
        modifiers = f"({modifiers})"
    if not modifiers:
        effect = study.treatment
    elif study.treatment in study.coefficients:
        effect = f"{study.treatment} * {modifiers}"
    else:
        effect = f"{study.treatment}:{modifiers} + {' + '.join(study.modifiers)}"
    formula = " + ".join([f"{study.outcome} ~ {effect}", *(study.covariates if covariates else ())])
    if not study.strata:
        return formula
    return f"{formula}, strata {'absorbed' if absorbed else 'not absorbed'}"
