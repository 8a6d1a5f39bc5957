"""Several tests side by side."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from hetfrt._core.messages import check_choice, counted
from hetfrt._frt.reporting.report import METHODS
from hetfrt._frt.results import FRTResults
from hetfrt._report.content import Report, Table, number, probability
from hetfrt._statistics.omnibus import Omnibus

if TYPE_CHECKING:
    from hetfrt._report.summary import Comparison

_PARTS = {name: f"  {name}" for name in Omnibus.wanted}
#: Rows that are left out when no result has an entry.
_IF_ANY = (
    "Holm-adjusted p",
    *_PARTS.values(),
    "Effect",
    "Clusters",
    "Limits",
    "Received",
    "Rows dropped",
)


def compare(
    results: Iterable[FRTResults] | Mapping[str, FRTResults], *, adjust: str | None = None
) -> "Comparison":
    """Lay randomization tests side by side, as the paper's Table 3 does.

    Parameters
    ----------
    results : list or dict
        Results of :meth:`hetfrt.FRT.fit`. A dict's keys name the columns, which are otherwise
        numbered.
    adjust : {"holm"}, optional
        Add p-values adjusted by Holm's method, as for several outcomes. The chance of any false
        rejection in the table is then at most the level, however the tests depend on each other.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        The table, in the formats of any summary. Its ``to_frame()`` has one row for each test,
        with ``pvalue_adjusted`` if asked for.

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
    frame = pd.DataFrame([result._tidy() for result in named.values()], index=list(named))
    notes = ["Each null hypothesis is that effects vary with nothing but the terms listed."]
    if adjust is not None:
        from statsmodels.stats.multitest import multipletests

        check_choice("adjust", adjust, ("holm",))
        adjusted = multipletests(frame["pvalue"], method=adjust)[1]
        frame.insert(frame.columns.get_loc("pvalue") + 1, "pvalue_adjusted", adjusted)
        for column, pvalue in zip(columns, adjusted, strict=True):
            column["Holm-adjusted p"] = (probability(pvalue),)
        notes.append(f"Holm's adjustment allows for the {counted(len(named), 'test')} shown.")
    rows = []
    for label in columns[0]:
        entries = [column[label] for column in columns]
        if label in _IF_ANY and not any(entries):
            continue
        for line in range(max(1, *map(len, entries))):
            cells = (entry[line] if line < len(entry) else "" if line else "-" for entry in entries)
            rows.append(("" if line else label, *cells))
    if any(result._procedure.method == "plugin" for result in named.values()):
        notes.append("FRT-PI has no guarantee of validity.")
    if any(result._procedure.method == "known" for result in named.values()):
        notes.append("With a known effect, the null hypothesis also states the coefficients.")
    if any(result._study.limits for result in named.values()):
        notes.append("With limits, the effects are those on the latent outcome.")
    if blind := sorted({r._procedure.statistic for r in named.values() if r._procedure.blind_spot}):
        notes.append(
            f"The statistic {' or '.join(blind)} can miss effects that vary with covariates or "
            "between strata. omnibus sees them."
        )
    if any(result.parts is not None for result in named.values()):
        notes.append("The indented rows are the omnibus parts' p-values, adjusted for each other.")
    if any(not result._study.modifiers for result in named.values()):
        notes.append("A constant effect's estimate has its standard error in parentheses.")
    if least := [name for name, result in named.items() if result._findings.is_smallest]:
        notes.append(f"In {', '.join(least)}, the p-value is the smallest that the draws can give.")
    if doubted := [name for name, result in named.items() if result._study.notes]:
        notes.append(f"For {', '.join(doubted)}, the summary has a caution about the data.")
    title = "Tests for unexplained treatment effect variation"
    return Comparison(Report(title, [Table(rows, header=("", *named))], notes), frame)


def _entries(result: FRTResults) -> dict[str, tuple[str, ...]]:
    study, procedure = result._study, result._procedure
    parts = {} if result.parts is None else result.parts["pvalue_adjusted"]
    is_constant = not study.modifiers
    return {
        "p-value": (probability(result.pvalue),),
        "Holm-adjusted p": (),
        "Monte Carlo s.e.": (f"{result.pvalue_se:.4f}",),
        **{row: (probability(parts[n]),) if n in parts else () for n, row in _PARTS.items()},
        "Effect": (number(result.params.iloc[0]), f"({number(result.bse.iloc[0])})") * is_constant,
        "Outcome": (study.outcome,),
        "Limits": tuple(f"{name} {value:g}" for name, value, *_ in study.limits),
        "Received": (study.received,) if study.received else (),
        "Effect varies by": study.modifiers,
        "Covariates": study.covariates,
        "Strata": study.strata,
        "Clusters": (study.cluster,) if study.cluster else (),
        "Statistic": (procedure.statistic,),
        "Method": (METHODS[procedure.method],),
        "N": (f"{result.nobs:,}",),
        "Rows dropped": (f"{study.n_dropped:,}",) * bool(study.n_dropped),
        "Draws": (f"{'all ' if result._draws.exact else ''}{len(result._draws):,}",),
    }
