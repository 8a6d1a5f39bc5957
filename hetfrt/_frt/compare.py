"""Several tests side by side."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from hetfrt._frt.report import METHODS
from hetfrt._frt.results import FRTResults
from hetfrt._report.content import Report, Table, probability

if TYPE_CHECKING:
    from hetfrt._report.summary import Comparison


def compare(results: Iterable[FRTResults] | Mapping[str, FRTResults]) -> "Comparison":
    """Lay randomization tests side by side, as the paper's Table 3 does.

    Parameters
    ----------
    results : list or dict
        Results of :meth:`hetfrt.FRT.fit`. A dict's keys name the columns, which are otherwise
        numbered.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        The table, in the formats of any summary. Its ``to_frame()`` has one row for each test.

    Examples
    --------
    >>> import hetfrt
    >>> data = hetfrt.datasets.simulate_head_start(rng=0)
    >>> formulas = ["y ~ z | center", "y ~ z * age + pretest | center"]
    >>> fits = [hetfrt.frt(f, data).fit(n_resamples=100, rng=0) for f in formulas]
    >>> print(hetfrt.compare(fits))
    Tests for unexplained treatment effect variation
    ...
    Effect varies by   -   age
    Covariates         -   pretest
    ...
    """
    from hetfrt._report.summary import Comparison

    if not isinstance(results, Iterable):
        raise TypeError("compare takes a list or dict of results, as in compare([first, second]).")
    if isinstance(results, Mapping):
        named = {str(name): result for name, result in results.items()}
    else:
        named = {f"({place})": result for place, result in enumerate(results, 1)}
    if not named:
        raise ValueError("compare needs at least one result.")
    for name, result in named.items():
        if not isinstance(result, FRTResults):
            raise TypeError(
                f"compare takes results of hetfrt.frt(...).fit(), but {name} is a "
                f"{type(result).__name__}. Stack other results' to_frame() rows instead."
            )

    columns = [_entries(result) for result in named.values()]
    rows = []
    for label in columns[0]:
        entries = [column[label] for column in columns]
        if label == "Clusters" and not any(entries):
            continue
        for line in range(max(1, *map(len, entries))):
            cells = (entry[line] if line < len(entry) else "" if line else "-" for entry in entries)
            rows.append(("" if line else label, *cells))
    notes = ["Each null hypothesis is that effects vary with nothing but the terms listed."]
    if any(result._procedure.method == "plugin" for result in named.values()):
        notes.append("FRT-PI has no guarantee of validity.")
    if any(result._procedure.method == "known" for result in named.values()):
        notes.append("With a known effect, the null hypothesis also states the coefficients.")
    title = "Tests for unexplained treatment effect variation"
    frame = pd.DataFrame([result._tidy() for result in named.values()], index=list(named))
    return Comparison(Report(title, [Table(rows, header=("", *named))], notes), frame)


def _entries(result: FRTResults) -> dict[str, tuple[str, ...]]:
    study, procedure = result._study, result._procedure
    return {
        "p-value": (probability(result.pvalue),),
        "Monte Carlo s.e.": (f"{result.pvalue_se:.4f}",),
        "Outcome": (study.outcome,),
        "Effect varies by": study.modifiers,
        "Covariates": study.covariates,
        "Strata": study.strata,
        "Clusters": (study.cluster,) if study.cluster else (),
        "Statistic": (procedure.statistic,),
        "Method": (METHODS[procedure.method],),
        "N": (f"{result.nobs:,}",),
        "Draws": (f"{'all ' if result._draws.exact else ''}{len(result._draws):,}",),
    }
