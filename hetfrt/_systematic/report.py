"""The summary of systematic variation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetfrt._core.experiment import Study
from hetfrt._report.content import (
    Report,
    Row,
    Table,
    in_prose,
    number,
    p_equals,
    probability,
    sample_notes,
    sample_rows,
    verdict,
)


@dataclass(frozen=True, eq=False)
class Figures:
    study: Study
    #: The column of the treatment taken, and the share of compliers; None without ``received``.
    received: str | None
    compliers: float | None
    effect: float
    effect_se: float
    sd: pd.Series
    r2: pd.DataFrame
    statistic: float
    df: float | None
    pvalue: float


def summarize(
    figures: Figures, design: Sequence[Row], coefficients: Table, notes: Sequence[str]
) -> Report:
    study, compliers = figures.study, figures.compliers
    sample = [*sample_rows(study), *design]
    if compliers is not None:
        sample.append(
            ("Compliers", f"{compliers:.1%}, with a mean effect of {number(figures.effect)}")
        )
    bounds = Table(
        [(name, *(f"{value:.4f}" for value in row)) for name, row in figures.r2.iterrows()],
        header=("explained by", "lower", "lower, if rho >= 0", "upper"),
        caption="Bounds on the treatment-effect R-squared.",
    )
    finding = Table([*_sizes(figures), *_test(figures)])
    return Report(
        "Systematic treatment effect variation",
        [finding, Table(sample), coefficients, bounds],
        [*_caveats(figures), *notes, *sample_notes(study)],
    )


def answer(figures: Figures) -> str:
    """How much is explained, and whether that is more than chance."""
    if figures.pvalue <= 0.05:
        return f"{_explained(figures)} That is more than chance ({p_equals(figures.pvalue)})."
    return (
        f"No part of the variation{_among(figures)} is shown to go with "
        f"{', '.join(figures.study.modifiers)} ({p_equals(figures.pvalue)}). That part has an "
        f"estimated SD of {in_prose(figures.sd['explained'])}, which chance alone could give."
    )


def _among(figures: Figures) -> str:
    return "" if figures.received is None else " among compliers"


def _explained(figures: Figures) -> str:
    row = "covariates" if figures.received is None else "covariates among compliers"
    shares = figures.r2.loc[row].fillna(0)
    span = " to ".join(dict.fromkeys(f"{shares[end]:.0%}" for end in ("lower", "upper")))
    return (
        f"The part of the effects{_among(figures)} that goes with "
        f"{', '.join(figures.study.modifiers)} has an estimated SD of "
        f"{in_prose(figures.sd['explained'])}, which is {span} of their variance."
    )


def _sizes(figures: Figures) -> Iterator[Row]:
    """How large the effects are, and how far they vary."""
    average = f"{number(figures.effect)}{_among(figures)}"
    if np.isnan(figures.effect):
        average = "Not stored by the release that saved this result. Fit again to get it."
    elif np.isnan(figures.effect_se):
        average += ". Fit again to get its standard error."
    else:
        average += f" (standard error {number(figures.effect_se)})"
    sd = figures.sd.map(number)
    yield "Average effect", average
    yield (
        "SD of effects",
        f"Between {sd['lower']} and {sd['upper']}; at most {sd['upper_nonnegative']} if rho >= 0.",
    )
    yield "Explained", _explained(figures)


def _test(figures: Figures) -> Iterator[Row]:
    study = figures.study
    modifiers, tested = ", ".join(study.modifiers), len(study.coefficients) - 1
    effect = f"The effect of {figures.received or study.treatment} on {study.outcome}"
    referred = "" if figures.df is None else f", referred to F({tested}, {figures.df:.0f})"
    unrelated = "effects are unrelated to these terms"
    yield "Null hypothesis", f"{effect}{_among(figures)} has no linear relation to {modifiers}."
    yield "p-value", probability(figures.pvalue)
    yield "Reading", verdict(figures.pvalue, f"effects vary with {modifiers}", unrelated)
    yield "Statistic", f"Wald chi2({tested}) = {number(figures.statistic)}{referred}"


def _caveats(figures: Figures) -> Iterator[str]:
    study = figures.study
    if study.coefficients[0] == study.treatment:
        yield (
            f"The first coefficient, {study.treatment}, is the effect where all the other terms "
            "are zero. It is not the average effect."
        )
    yield (
        "The SD and R-squared depend on rho, the correlation between a unit's residuals under "
        "treatment and under control, which no experiment shows. The bounds are estimates, not "
        "confidence limits, and chance alone makes the explained part and the least SD above zero. "
        "The test holds in large samples."
    )
