"""An experiment as plain arrays: what the formula layer hands to everything else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetfrt._core.linalg import cross
from hetfrt._core.records import record

#: Residuals closer than this share of the outcome's standard deviation are tied.
TIE_SHARE = 1e-9


@record(
    "study", "formula outcome treatment treated control coefficients modifiers covariates strata "
    "cluster n_treated n_control n_dropped n_other_arms n_outside_subset missing notes",
)  # fmt: skip
@dataclass(frozen=True)
class Study:
    """The names and counts that a report needs. It holds no data, and is saved with results."""

    formula: str
    outcome: str
    treatment: str
    treated: str
    control: str
    #: Labels of the effect coefficients, such as ``z`` and ``z:age``.
    coefficients: tuple[str, ...]
    #: Terms of the effect model, without the constant.
    modifiers: tuple[str, ...]
    covariates: tuple[str, ...]
    strata: tuple[str, ...]
    cluster: str | None
    n_treated: int
    n_control: int
    n_dropped: int
    n_other_arms: int
    n_outside_subset: int
    #: For each column with missing values: its name, and the count among treated units,
    #: controls, and units of unknown arm.
    missing: tuple[tuple[str, int, int, int], ...]
    notes: tuple[str, ...]

    @property
    def nobs(self) -> int:
        return self.n_treated + self.n_control


@dataclass(frozen=True, eq=False)
class Experiment:
    """The rows kept, in their original order. Matrices hold one variable a row."""

    study: Study
    outcome: np.ndarray
    #: 1 for treated, 0 for control, as ``uint8``.
    assignment: np.ndarray
    #: W, with the constant where the formula has one.
    effect_model: np.ndarray
    #: X, without the constant or anything else that W and the other covariates span.
    covariates: np.ndarray
    #: Codes from 0; all zero without strata.
    strata: np.ndarray
    clusters: np.ndarray | None
    #: The treatment actually taken, under non-compliance.
    received: np.ndarray | None
    #: Subgroups of the effect model that lack an arm, in words, to explain a failure.
    one_arm_subgroups: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.outcome)

    @cached_property
    def centred(self) -> np.ndarray:
        """The outcome less its mean. Every regression has a constant, so only precision changes."""
        shifted = self.outcome - self.outcome.mean()
        return shifted - shifted.mean()

    @cached_property
    def resolution(self) -> float:
        """An outcome far from zero is known only to its last bit, which must not break ties."""
        return 2 * float(np.spacing(np.abs(self.outcome).max()))

    @cached_property
    def tolerance(self) -> float:
        """Residuals of the observed outcome that are closer than this are tied."""
        return max(TIE_SHARE * float(self.centred.std()), self.resolution)

    @cached_property
    def pooled(self) -> np.ndarray:
        """Codes that put all units in one group."""
        return np.zeros(self.size, dtype=np.int64)

    @cached_property
    def cells(self) -> np.ndarray:
        """Codes of the distinct rows of W."""
        return cross(*self.effect_model)

    @cached_property
    def constant_effect(self) -> bool:
        return bool(np.ptp(self.effect_model, axis=1).max() == 0)

    @property
    def regressors(self) -> np.ndarray:
        """W and X: the part of the regression that no assignment changes."""
        return np.vstack([self.effect_model, self.covariates])


@dataclass(frozen=True, eq=False)
class Alignment:
    """Finds the rows kept in something with an entry for each row of the data, or each row kept."""

    positions: np.ndarray
    n_rows: int
    has_other_arms: bool

    def values(self, length: int, what: str) -> np.ndarray:
        n_kept = len(self.positions)
        if length == n_kept:
            return np.arange(n_kept)
        if length == self.n_rows:
            return self.positions
        also = f" ({n_kept:,} of them kept)" if n_kept < self.n_rows else ""
        raise ValueError(
            f"{what} covers {length:,} units, but the data has {self.n_rows:,} rows{also}."
        )

    def assignments(self, length: int, what: str) -> np.ndarray:
        if self.has_other_arms and length == self.n_rows:
            raise ValueError(
                f"{what} covers units of other arms, which 0 and 1 cannot describe. Give "
                f"assignments of the {len(self.positions):,} rows kept."
            )
        return self.values(length, what)
