"""The limits for individual effects, and their summary."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetfrt._core.messages import warn
from hetfrt._core.records import record
from hetfrt._report.base import Results
from hetfrt._report.content import Report, Row, Table, draws_row, number, sample_notes, sample_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PERCENTS = np.array([0, 1, 5, 10, 25, 50, 75, 90, 95, 99, 100])


@record(
    "individual", "entropy", study="_study", lower="_lower", upper="_upper", alpha="_alpha",
    alternative="_alternative", stephenson="_stephenson", pooled="_pooled", n_draws="_n_draws",
    exact="_exact", design="_design", lost="_lost", rounding="_rounding", notes="_notes",
)  # fmt: skip
@dataclass(frozen=True, eq=False, repr=False)
class IndividualResults(Results):
    """The immutable result of fitting :func:`hetfrt.individual_effects`.

    Every limit and count holds at once, with probability at least ``1 - alpha``.

    Attributes
    ----------
    entropy : int or None
        Pass it as ``rng`` to repeat the fit.

    Examples
    --------
    >>> import hetfrt
    >>> data = hetfrt.simulation.simulate(100, rng=0)
    >>> list(hetfrt.individual_effects("y ~ z", data).fit(rng=0).limits.columns)
    ['quantile', 'lower', 'upper']
    """

    _lower: np.ndarray
    _upper: np.ndarray
    _alpha: float
    _alternative: str
    _stephenson: int
    _pooled: bool
    _n_draws: int
    _exact: bool
    _design: tuple[tuple[str, str], ...]
    #: The treated and the controls who were kept without an outcome.
    _lost: tuple[int, int]
    #: A limit is a difference of outcomes, and is known only to their last bits.
    _rounding: float
    _notes: tuple[str, ...]
    entropy: int | None

    @property
    def limits(self) -> pd.DataFrame:
        """For the k-th smallest effect: its ``quantile`` k / N, and ``lower`` and ``upper`` limits.

        A limit is infinite where nothing can be shown, or its side was not asked for.
        """
        index = pd.RangeIndex(1, self.nobs + 1, name="k")
        columns = {"quantile": index / self.nobs, "lower": self._lower, "upper": self._upper}
        return pd.DataFrame(columns, index=index, copy=True)

    @property
    def range_limit(self) -> float | None:
        """A lower limit for the largest effect less the smallest; None unless two-sided."""
        if self._alternative != "two-sided":
            return None
        spread = float(self._lower[-1] - self._upper[0])
        return spread if spread > 2 * self._rounding else 0.0

    def n_above(self, c: float = 0) -> int:
        """At least this many units have an effect above ``c``.

        Parameters
        ----------
        c : float
            The threshold. With 0, these units gained.

        Returns
        -------
        int
            The count. Without lower limits it is 0, with a warning.

        Examples
        --------
        >>> import hetfrt
        >>> data = hetfrt.simulation.simulate(200, effect=2, rng=0)
        >>> result = hetfrt.individual_effects("y ~ z", data).fit(rng=0)
        >>> result.n_above(0) > result.n_above(1) > 0
        True
        """
        self._expect("lower", "greater")
        return int(np.sum(self._lower > _threshold(c) + self._rounding))

    def n_below(self, c: float = 0) -> int:
        """At least this many units have an effect below ``c``.

        It is as :meth:`n_above`, from the upper limits, which the default fit does not give.

        Examples
        --------
        >>> import hetfrt
        >>> data = hetfrt.simulation.simulate(200, effect=-2, rng=0)
        >>> hetfrt.individual_effects("y ~ z", data).fit(alternative="less", rng=0).n_below(0) > 50
        True
        """
        self._expect("upper", "less")
        return int(np.sum(self._upper < _threshold(c) - self._rounding))

    def _expect(self, side: str, alternative: str) -> None:
        if side not in self._sides:
            warn(
                f"This count is 0 only because the fit has no {side} limits. Fit with "
                f"alternative={alternative!r} or 'two-sided'."
            )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the limits against the quantile.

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
        >>> data = hetfrt.simulation.simulate(100, rng=0)
        >>> figure = hetfrt.individual_effects("y ~ z", data).fit(rng=0).plot()
        """
        from hetfrt._individual import plots

        sides = {side: self.limits[side].to_numpy() for side in self._sides}
        return plots.plot_limits(sides, self._level, self._study.outcome, ax)

    @property
    def _sides(self) -> list[str]:
        return ["lower"] * (self._alternative != "less") + ["upper"] * (
            self._alternative != "greater"
        )

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self._alpha):.10g}%"

    def _row(self) -> dict[str, Any]:
        return {
            "alpha": self._alpha,
            "alternative": self._alternative,
            "stephenson": self._stephenson,
            "pooled": self._pooled,
            "n_above_zero": self.n_above(0) if "lower" in self._sides else np.nan,
            "n_below_zero": self.n_below(0) if "upper" in self._sides else np.nan,
            "largest_at_least": self._lower[-1],
            "smallest_at_most": self._upper[0],
            "range_limit": np.nan if self.range_limit is None else self.range_limit,
            "n_resamples": self._n_draws,
            "enumerated": self._exact,
        }

    def _report(self) -> Report:
        study, limits = self._study, self.limits
        sample = [
            *sample_rows(study),
            *self._design,
            draws_row(self._n_draws, self._exact, self.entropy),
        ]
        if any(self._lost):
            kept = f"{self._lost[0]:,} treated, {self._lost[1]:,} control: kept, at the worst case"
            sample.insert(3, ("No outcome", kept))
        pooled = "both arms' limits pooled" if self._pooled else "from the treated arm"
        sample.append(("Method", f"Stephenson's rank scores with s = {self._stephenson}, {pooled}"))
        first, last = 5 * ("upper" not in self._sides), 11 - 5 * ("lower" not in self._sides)
        places = np.unique(np.maximum(-(-_PERCENTS[first:last] * self.nobs // 100), 1))
        table = Table(
            [
                (f"{k / self.nobs:.0%}", f"{k:,}", *map(number, limits.loc[k, self._sides]))
                for k in places
            ],
            header=("quantile", "k", *self._sides),
            caption=f"Limits for the k-th smallest effect, jointly at {self._level}.",
        )
        notes = [*self._caveats(), *self._notes, *sample_notes(study)]
        title = "Confidence limits for individual effects"
        return Report(title, [Table(list(self._finding())), Table(sample), table], notes)

    def _finding(self) -> Iterator[Row]:
        study = self._study
        for side, counter, verb, change, extreme, limit in (
            (
                "lower",
                self.n_above,
                "gained",
                "raised",
                "largest effect is at least",
                self._lower[-1],
            ),
            (
                "upper",
                self.n_below,
                "lost",
                "lowered",
                "smallest effect is at most",
                self._upper[0],
            ),
        ):
            if side not in self._sides:
                continue
            count = counter(0)
            shown = (
                f"With {self._level} confidence, at least {count:,} of {self.nobs:,} units "
                f"({count / self.nobs:.1%}) {verb}: {study.treatment} {change} their "
                f"{study.outcome}."
                if count
                else f"No unit can be shown to have {verb}, with {self._level} confidence."
            )
            yield (
                verb.capitalize(),
                shown + f" The {extreme} {number(limit)}." * bool(np.isfinite(limit)),
            )
        if self.range_limit is not None:
            spread = f"Effects differ between units by at least {number(self.range_limit)}."
            yield "Range", spread if self.range_limit else "Effects cannot be shown to differ."
        verbs = " or ".join({"lower": "gained", "upper": "lost"}[side] for side in self._sides)
        yield (
            "Reading",
            (
                f"A small count does not show that few {verbs}. It is only what the randomization "
                "can vouch for, and the true number may be far larger."
            ),
        )

    def _caveats(self) -> Iterator[str]:
        yield (
            "The limits are about the units in this experiment, and do not say which of them "
            "gained or lost. They assume that units were assigned one by one, not in clusters."
        )
        if np.isinf([self._lower[-1], self._upper[0]]).all():
            yield (
                "No limit is finite. The level is beyond what this design, these draws and the "
                "outcomes seen can reach, or stephenson is too large for so few units."
            )


def _threshold(c: Any) -> float:
    if not isinstance(c, numbers.Real) or np.isnan(float(c)):
        raise ValueError(f"c must be a number, in the outcome's units, not {c!r}.")
    return float(c)
