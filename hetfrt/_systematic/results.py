"""The result of estimating systematic variation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetfrt._core.records import record
from hetfrt._report.base import CoefficientResults
from hetfrt._report.content import (
    Report,
    Table,
    number,
    probability,
    sample_notes,
    sample_rows,
    verdict,
)
from hetfrt._systematic.decomposition import Decomposition

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@record(
    "systematic", "statistic", study="_study", estimate="_estimate", method="_method",
    received="_received", design="_design", decomposition="_decomposition",
)  # fmt: skip
@dataclass(frozen=True, eq=False, repr=False)
class SystematicResults(CoefficientResults):
    """The immutable result of fitting :func:`hetfrt.systematic`.

    Attributes
    ----------
    statistic : float
        The Wald chi-squared statistic for all coefficients but the constant being zero.

    Examples
    --------
    >>> import hetfrt
    >>> data = hetfrt.datasets.simulate_head_start(rng=0)
    >>> list(hetfrt.systematic("y ~ z * dll", data).fit().bse.index)
    ['z', 'z:dll']
    """

    _method: str
    _received: str | None
    _design: tuple[tuple[str, str], ...]
    _decomposition: Decomposition
    statistic: float

    @property
    def pvalue(self) -> float:
        """The p-value of the omnibus test: chi-squared, or F with clusters or only small strata."""
        from scipy import special

        tested, df = len(self._study.coefficients) - 1, self._estimate.df
        if df is None:
            return float(special.chdtrc(tested, self.statistic))
        # Hotelling's scaling, for a covariance that is estimated from few sums.
        return float(special.fdtrc(tested, df, self.statistic * df / (tested * (df + tested - 1))))

    @property
    def r2(self) -> pd.DataFrame:
        """Estimated bounds on the share of the effects' variance that is explained.

        ``lower`` and ``upper`` assume nothing. ``lower_nonnegative`` assumes that a unit's two
        residuals are not negatively correlated. There is one row, or three with ``received``.
        """
        parts = self._decomposition
        bounds = parts.r2(np.array([parts.most, parts.independent, parts.least]))
        return pd.DataFrame(bounds, index=["lower", "lower_nonnegative", "upper"]).T

    def sensitivity(self, rho: Any = None) -> pd.DataFrame:
        """R-squared as the correlation between a unit's two residuals runs from none to full.

        Parameters
        ----------
        rho : float or array_like, optional
            From 0 (independent) to 1 (the same ranks). By default 101 values.

        Returns
        -------
        DataFrame
            A row for each ``rho``, and a column for each row of ``r2``.

        Examples
        --------
        >>> import hetfrt
        >>> data = hetfrt.datasets.simulate_head_start(rng=0)
        >>> hetfrt.systematic("y ~ z * dll", data).fit().sensitivity([0, 0.5, 1]).shape
        (3, 1)
        """
        rho = np.linspace(0, 1, 101) if rho is None else np.array(rho, dtype=float).ravel()
        if not np.all((rho >= 0) & (rho <= 1)):
            raise ValueError("rho must lie from 0 (independent residuals) to 1 (the same ranks).")
        parts = self._decomposition
        curves = parts.r2(rho * parts.least + (1 - rho) * parts.independent)
        return pd.DataFrame(curves, index=pd.Index(rho, name="rho"))

    def plot_sensitivity(self, ax: "Axes | None" = None) -> "Figure":
        """Plot :meth:`sensitivity`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hetfrt
        >>> data = hetfrt.datasets.simulate_head_start(rng=0)
        >>> figure = hetfrt.systematic("y ~ z * dll", data).fit().plot_sensitivity()
        """
        from hetfrt._systematic import plots

        return plots.plot_sensitivity(self.sensitivity(), ax)

    def _row(self) -> dict[str, Any]:
        row = {"method": self._method, "statistic": self.statistic, "pvalue": self.pvalue}
        row["complier_share"] = self._decomposition.compliers or np.nan
        prefixes = ["r2"] if self._received is None else ["r2_compliance", "r2", "r2_both"]
        for prefix, (_, bounds) in zip(prefixes, self.r2.iterrows(), strict=True):
            row |= {f"{prefix}_{name}": value for name, value in bounds.items()}
        return row

    def _report(self) -> Report:
        study, parts = self._study, self._decomposition
        modifiers = ", ".join(study.modifiers)
        effect = f"The effect of {self._received or study.treatment} on {study.outcome}"
        among = "" if self._received is None else " among compliers"
        tested = len(study.coefficients) - 1
        referred = (
            "" if self._estimate.df is None else f", referred to F({tested}, {self._estimate.df})"
        )
        unrelated = "effects are unrelated to these terms"
        finding = [
            ("Null hypothesis", f"{effect}{among} has no linear relation to {modifiers}."),
            ("p-value", probability(self.pvalue)),
            ("Reading", verdict(self.pvalue, f"effects vary with {modifiers}", unrelated)),
            ("Statistic", f"Wald chi2({tested}) = {number(self.statistic)}{referred}"),
        ]
        sample = [*sample_rows(study), *self._design]
        if parts.compliers is not None and parts.complier_effect is not None:
            mean = number(parts.complier_effect)
            sample.append(("Compliers", f"{parts.compliers:.1%}, with a mean effect of {mean}"))
        bounds = Table(
            [(name, *(f"{value:.4f}" for value in row)) for name, row in self.r2.iterrows()],
            header=("explained by", "lower", "lower, if rho >= 0", "upper"),
            caption="Bounds on the treatment-effect R-squared.",
        )
        note = (
            "R-squared depends on rho, the correlation between a unit's residuals under treatment "
            "and under control, which no experiment shows. The bounds are estimates, not "
            "confidence limits."
        )
        return Report(
            "Systematic treatment effect variation",
            [Table(finding), Table(sample), self._coefficient_table(), bounds],
            [note, *self._estimate.notes, *sample_notes(study)],
        )
