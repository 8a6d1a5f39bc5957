"""Warnings for data that is probably not what it seems. Ordinary data must pass in silence."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from hetfrt._core.experiment import Experiment, Study
from hetfrt._core.linalg import RANK_TOLERANCE, cross, first_rows
from hetfrt._core.messages import counted, listing
from hetfrt._input.causes import uncentred_powers
from hetfrt._input.columns import Columns
from hetfrt._input.dialects import unquoted
from hetfrt._input.factors import Factor
from hetfrt._input.request import Request
from hetfrt._input.roles import doubt_about_treatment
from hetfrt._input.rows import Rows
from hetfrt._input.variables import Labels, Variables

#: The usual codes for a missing value: -1, 9, -9, 77, 98, 99.9, -999, 9997 and so on.
_CODE = re.compile(r"9|-[1-9]|-?(9{2,}\d?|9[5-8]|8{2,}|7{2,}|6{3,})(\.9+)?|-?9{3,}\.\d+")
_MOST_CODES = 5
#: A covariate may be zero in an arm by chance. It is doubted when the chance is below this.
_BY_CHANCE = 1e-3
_FILLS = re.compile(
    r"(?i)(?<!z)fill\w*\(|(impute|is_?na|is_?null|not_?na|not_?null|nan_to_num|isfinite|"
    r"interpolate|combine_first|coalesce)\w*\(|\.nan|fill_value"
)
_ASSIGNMENT = re.compile(
    r"(?i)z|iv|itt|arm|trt|treat|treat(ed|ment)|won|win|winner|"
    r".*(assign|offer|lotter|random|instrument|encourag|invit|alloc).*"
)
_STRATUM = re.compile(
    r"(?i)s|g|.*(site|strat|block|school|cent(er|re)|region|wave|cohort|batch|sex|male|gender).*"
)


def find_doubts(
    request: Request,
    raw: Mapping[Hashable, pd.Series],
    rows: Rows,
    columns: Columns,
    variables: Variables,
    experiment: Experiment,
) -> Iterator[str]:
    roles, study = request.roles, experiment.study
    if "treatment" not in request.named and (
        doubt := doubt_about_treatment(roles, request.factors, columns.values)
    ):
        yield doubt
    # A misspelt arm is not among the rows kept.
    yield from near_labels(roles.treatment, raw[roles.treatment][rows.in_subset])
    others = {name: own for name, own in columns.values.items() if name != roles.treatment}
    yield from about_columns(study, others, request.measured)
    lost = {name for name, *_ in rows.missing} | set(map(str, rows.gaps))
    yield from idle_fills(request.factors, lost)
    for cause in uncentred_powers(roles.covariate_terms, variables, columns, RANK_TOLERANCE):
        yield f"A power of a covariate was dropped as redundant: {cause}."
    modifiers = {code for term in roles.effect_terms for code in term}
    covariates = {code: own for code, own in variables.items() if code not in modifiers}
    yield from one_arm_covariates(experiment, covariates)
    yield from assignment_as_strata(experiment)


def about_columns(
    study: Study, columns: Mapping[Hashable, pd.Series], measured: set[Hashable]
) -> Iterator[str]:
    # A stated limit, or a number that the formula names, is no surprise to its author. A single
    # digit there is more likely a power.
    known = {float(text) for text in re.findall(r"-\d+\.?\d*|\b\d{2,}\.?\d*", study.formula)}
    known |= {value for _, value, *_ in study.limits}
    for name, column in columns.items():
        yield from near_labels(name, column)
        yield from _missing_codes(name, column, known, name not in measured)


def _missing_codes(
    name: Hashable, column: pd.Series, known: set[float], is_label: bool
) -> Iterator[str]:
    """A value at an end that is repeated and far from the rest, unless it is ``known``."""
    if column.dtype.kind not in "iuf":
        return
    values, counts = np.unique(column.to_numpy(dtype=float), return_counts=True)
    if len(values) < 3 or not np.isfinite(values).all():
        return
    depths = [_depth(values[::side]) for side in (1, -1)]
    core = values[depths[0] : len(values) - depths[1]]
    found = []
    for side, depth in zip((1, -1), depths, strict=True):
        ends, sizes = values[::side], counts[::side]
        far = [n for n in range(1, depth + 1) if _is_far_code(ends[n - 1], ends[n:], core)]
        # A site may well be number 99.
        far = [n for n in far if not (is_label and 0 <= ends[n - 1] < 100)]
        if not far and not is_label:
            far = [n for n in (1, 2) if _is_remote(ends, n)]
        if far and sizes[: far[-1]].max() > 1:
            found += [
                pair for pair in zip(ends[: far[-1]], sizes, strict=False) if pair[0] not in known
            ]
    if found:
        shown = " and ".join(f"{value:.10g} in {counted(size, 'row')}" for value, size in found)
        yield (
            f"Column {name!r} holds {shown}, far from its other values. If that is a code for a "
            "missing value, replace it with NaN: it is being analysed as it stands."
        )


def _depth(ends: np.ndarray) -> int:
    """How many values at this end look like codes, leaving at least two others."""
    looks = [
        bool(_CODE.fullmatch(f"{value:.7g}")) for value in ends[: min(_MOST_CODES, len(ends) - 2)]
    ]
    return [*looks, False].index(False)


def _is_remote(ends: np.ndarray, n: int) -> bool:
    """Any whole numbers will do, if they are further still. Zero often stands for absent."""
    # With enough values, those at the other end are left out too, as they may be codes.
    rest = ends[n:-2] if len(ends) >= 20 else ends[n:]
    if len(rest) < 2 * n or np.any(ends[:n] % 1):
        return False
    times = 20 if len(rest) < 5 else 10 if ends[n - 1] else 3
    return bool(abs(ends[n - 1] - ends[n]) > times * np.ptp(rest))


def _is_far_code(code: float, rest: np.ndarray, core: np.ndarray) -> bool:
    gap, span = abs(code - rest[0]), np.ptp(core if len(core) > 1 else rest)
    if code < 0 <= rest.min():
        return bool((code <= -7 and len(rest) >= 10) or gap > max(2, span / 4))
    # A single digit is more likely to be a real count.
    return bool(gap > max(6, span * (2 if abs(code) < 10 else 0.5)))


def near_labels(name: Hashable, column: pd.Series) -> Iterator[str]:
    if column.dtype.kind != "O":
        return
    spellings: dict[str, list[str]] = {}
    for label in column.unique():
        if isinstance(label, str):
            # A space between digits stays, since "1 12" and "11 2" are two labels.
            plain = unicodedata.normalize("NFKC", label).casefold()
            plain = re.sub(r"(?<=\d)\s+(?=\d)", "\0", plain)
            spellings.setdefault(re.sub(r"[\s\u200b-\u200d\ufeff]", "", plain), []).append(label)
    groups = [group for key, group in spellings.items() if key and len(group) > 1]
    if groups:
        more = f" (and {counted(len(groups) - 1, 'more such set')})" if len(groups) > 1 else ""
        yield (
            f"Column {name!r} has labels that differ only in case, spaces or Unicode form: "
            f"{listing(groups[0])}{more}. They count as different levels. If they are one, give "
            "them one spelling."
        )


def idle_fills(factors: Mapping[str, Factor], missing: set[str]) -> Iterator[str]:
    for code, factor in factors.items():
        lost = [name for name in factor.columns if str(name) in missing]
        if lost and _FILLS.search(unquoted(code)):
            yield (
                f"The term {code!r} seems meant to fill or flag missing values, but the rows that "
                f"lack {listing(lost)} were set aside before it was evaluated. To keep them, fill "
                "the column in the data."
            )


def one_arm_covariates(experiment: Experiment, values: Variables) -> Iterator[str]:
    for code, value in values.items():
        if value.gaps.any() or not (isinstance(value, Labels) or value.width == 1):
            continue
        if isinstance(value, Labels):
            column = pd.Series(value.levels).take(value.codes).reset_index(drop=True)
        else:
            column = pd.Series(value.values[0])
        for arm, name in enumerate(("control", "treated")):
            own = column[experiment.assignment == arm]
            level = own.iloc[0]
            if not (own == level).all():
                continue
            marked, is_binary = (column != level).to_numpy(), column.nunique() == 2
            # A copy of the treatment is left to the error that says so.
            is_copy = is_binary and marked.sum() == len(column) - len(own)
            is_unlikely = _log_chance(experiment, marked, 1 - arm) < math.log(
                _BY_CHANCE / len(values)
            )
            if is_unlikely and not is_copy:
                yield (
                    f"The covariate {code!r} is {listing([level])} for every {name} unit, which "
                    "chance does not explain. If it marks another arm, that arm is being pooled "
                    "with one of these: put all arms in one column, and choose two with treated= "
                    "and control=. If it is a product with the treatment, write it as "
                    f"{experiment.study.treatment}:x. If it is the treatment taken, use received=."
                )


def _log_chance(experiment: Experiment, marked: np.ndarray, arm: int) -> float:
    """That randomization within strata would put all the marked units, or clusters, in this arm."""
    strata, inside = experiment.strata, experiment.assignment == arm
    if experiment.clusters is not None:
        leaders = first_rows(experiment.clusters)
        strata, inside = strata[leaders], inside[leaders]
        marked = np.bincount(experiment.clusters, marked) > 0
    homes = np.sort(strata[marked])
    before = np.arange(len(homes)) - np.searchsorted(homes, homes)
    places, sizes = np.bincount(strata, inside)[homes], np.bincount(strata)[homes]
    return float(np.sum(np.log((places - before) / (sizes - before))))


def assignment_as_strata(experiment: Experiment) -> Iterator[str]:
    """In hettx and fixest, what follows the bar can be an instrument."""
    study = experiment.study
    for name, values in zip(
        () if study.received else study.strata, experiment.stratum_values, strict=False
    ):
        groups = cross(values)[experiment.strata]
        sizes, treated = np.bincount(groups), np.bincount(groups, experiment.assignment)
        shares, overall = treated / sizes, study.n_treated / study.nobs
        # If it is the treatment itself, nothing can be reassigned, which is an error of its own.
        if len(sizes) != 2 or sizes.min() < 10 or np.ptp(shares) == 1:
            continue
        errors = np.ptp(shares) / np.sqrt(overall * (1 - overall) * np.sum(1 / sizes))
        # A design treats a round share of each stratum, to the nearest unit. Take-up does not.
        planned = np.r_[np.arange(1, 20) / 20, 1 / 3, 2 / 3]
        is_planned = np.all(np.abs(np.outer(sizes, planned) - treated[:, None]).min(axis=1) < 1)
        is_ordinary = is_planned or _STRATUM.fullmatch(name) or study.treatment == "z"
        if errors > 3 and (
            _ASSIGNMENT.fullmatch(name) or (np.ptp(shares) > 0.25 and not is_ordinary)
        ):
            yield (
                f"{name!r} follows the bar, so it is taken for strata, but it looks like the "
                f"assignment: {shares.max():.0%} are treated at one of its values and "
                f"{shares.min():.0%} at the other. If it is, write '{study.outcome} ~ {name}' with "
                f"received={study.treatment!r}."
            )
