"""The one way in: every entry point reads its formula and data here."""

import itertools
import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from hetfrt._core.experiment import Experiment, Study
from hetfrt._core.linalg import RANK_TOLERANCE, cross, first_rows, orthonormalize
from hetfrt._core.messages import check_choice, listing, warn
from hetfrt._input import causes, doubts, matrices
from hetfrt._input.factors import Factor, contents
from hetfrt._input.formula import Formula, parse_formula
from hetfrt._input.frame import is_missing, standardize
from hetfrt._input.outcome import apply_limits, outcome_notes
from hetfrt._input.roles import Roles, assign_roles, doubt_about_treatment
from hetfrt._input.rows import Rows, select_rows


def read_experiment(
    formula: str,
    data: Any,
    environment: patsy.EvalEnvironment,
    *,
    treatment: Hashable | None = None,
    treated: Any = None,
    control: Any = None,
    cluster: Hashable | None = None,
    received: Hashable | None = None,
    floor: Any = None,
    ceiling: Any = None,
    missing: str = "drop",
    subset: Any = None,
    by_ranks: bool = False,
) -> tuple[Experiment, Rows]:
    """An analysis ``by_ranks`` suits discrete outcomes, and may keep missing ones, as NaN."""
    check_choice("missing", missing, ("drop", "raise", "worst")[: 2 + by_ranks])
    parsed, frame = parse_formula(formula, data)
    codes = dict.fromkeys([parsed.outcome, *parsed.factors, *parsed.strata])
    factors = {code: Factor(code, frame, environment) for code in codes}
    treatment, cluster, received = (
        None if name is None else frame.require(name, f"{option}=")
        for option, name in (("treatment", treatment), ("cluster", cluster), ("received", received))
    )
    roles = assign_roles(parsed, factors, treatment, received)

    used = [name for factor in factors.values() for name in factor.columns]
    raw = {name: frame.column(name) for name in (*used, cluster, received) if name is not None}
    right = {name for code in codes if code != parsed.outcome for name in factors[code].columns}
    optional = set(factors[parsed.outcome].columns) - right if missing == "worst" else set()
    rows = select_rows(
        frame, raw, roles.treatment, treated=treated, control=control, missing=missing,
        subset=subset, optional=optional,
    )  # fmt: skip
    measured = _measured(parsed, factors)
    seen = rows.kept & ~np.any([is_missing(raw[name]) for name in optional], axis=0)
    if not seen.any():
        raise ValueError(f"The outcome {parsed.outcome!r} is missing in every row.")
    columns = {
        name: standardize(column[seen if name in optional else rows.kept], name not in measured)
        for name, column in raw.items()
    }
    assignment = rows.arms[rows.kept]
    size = len(assignment)

    def evaluate(code: str) -> Any:
        return factors[code].evaluate(columns, size)

    among = seen[rows.kept]
    observed = _outcome(factors[parsed.outcome], columns, among)
    outcome, stated = np.full(size, np.nan), {"floor": floor, "ceiling": ceiling}
    outcome[among], limits = apply_limits(parsed.outcome, observed, assignment[among], stated)
    labels = {code: matrices.stratum_labels(code, evaluate(code)) for code in parsed.strata}
    strata = cross(np.zeros(size, dtype=int), *labels.values())
    terms = roles.effect_terms + roles.covariate_terms
    values = {code: evaluate(code) for code in dict.fromkeys(c for term in terms for c in term)}
    _refuse_arithmetic(parsed, values)
    effect_model, names, covariates, covariate_names = _model_matrices(roles, values, size)

    study = Study(
        formula=parsed.text,
        outcome=parsed.outcome,
        treatment=str(roles.treatment),
        treated=rows.treated,
        control=rows.control,
        coefficients=tuple(f"{roles.treatment}{':' if name else ''}{name}" for name in names),
        modifiers=tuple(":".join(term) for term in roles.effect_terms if term),
        covariates=tuple(":".join(term) for term in roles.covariate_terms),
        strata=parsed.strata,
        cluster=None if cluster is None else str(cluster),
        n_treated=int(assignment.sum()),
        n_control=size - int(assignment.sum()),
        n_dropped=rows.n_dropped,
        n_other_arms=rows.n_other_arms,
        n_outside_subset=int(np.sum(~rows.in_subset)),
        missing=rows.missing,
        notes=tuple(outcome_notes(observed, limits, by_ranks)),
        received=None if received is None else str(received),
        limits=limits,
    )
    experiment = Experiment(
        study=study,
        outcome=outcome,
        assignment=assignment,
        effect_model=effect_model,
        covariates=covariates,
        strata=strata,
        clusters=None
        if cluster is None
        else _clusters(cluster, columns[cluster], assignment, labels),
        received=None if received is None else _received(received, columns[received]),
        one_arm_subgroups=(
            *causes.empty_cells(roles.effect_terms, values, assignment),
            *causes.uncentred_powers(roles.effect_terms, factors, values, columns),
        ),
        covariate_names=covariate_names,
        stratum_values=tuple(own.iloc[first_rows(strata)].to_numpy() for own in labels.values()),
    )
    doubt = doubt_about_treatment(roles, factors, columns) if treatment is None else None
    lost = {str(name) for name in optional if len(columns[name]) < size}
    modifiers = {code for term in roles.effect_terms for code in term}
    found = [
        *([doubt] if doubt else []),
        # A misspelt arm is not among the rows kept.
        *doubts.near_labels(roles.treatment, raw[roles.treatment][rows.in_subset]),
        *doubts.about_columns(
            study, {n: c for n, c in columns.items() if n != roles.treatment}, measured
        ),
        *doubts.idle_fills(factors, {name for name, *_ in rows.missing} | lost),
        *(
            f"A power of a covariate was dropped as redundant: {cause}."
            for cause in causes.uncentred_powers(
                roles.covariate_terms, factors, values, columns, RANK_TOLERANCE
            )
        ),
        *doubts.one_arm_covariates(
            experiment, {c: v for c, v in values.items() if c not in modifiers}
        ),
        *doubts.assignment_as_strata(experiment),
    ]
    for doubt in found:
        warn(doubt)
    return replace(experiment, study=replace(study, notes=(*study.notes, *found))), rows


def _outcome(factor: Factor, columns: Mapping[Hashable, pd.Series], seen: np.ndarray) -> np.ndarray:
    """The outcome of the rows that have one. Some of its columns may hold just those already."""
    size = int(seen.sum())
    own = {name: columns[name] for name in factor.columns}
    own |= {name: c[seen].reset_index(drop=True) for name, c in own.items() if len(c) > size}
    return matrices.outcome_vector(factor.code, factor.evaluate(own, size))


def _measured(formula: Formula, factors: Mapping[str, Factor]) -> set[Hashable]:
    """The columns whose values count as quantities somewhere, and not only as labels."""
    own = (factors[code] for code in (formula.outcome, *formula.factors))
    # After the bar, only arithmetic makes a quantity of a column.
    others = (factors[code] for code in formula.strata if re.search("[-+*/<>%]", code))
    return {name for f in (*own, *others) if not f.is_label for name in f.columns}


def _refuse_arithmetic(formula: Formula, values: Mapping[str, Any]) -> None:
    for shown, codes in formula.suspects:
        own, levels = [values.get(code) for code in codes], 2 if "/" in shown else 0
        if all(
            isinstance(v, pd.Series) and v.dtype.kind in "iuf" and v.nunique() > levels for v in own
        ):
            raise ValueError(
                f"{shown!r} is not arithmetic: operators in a formula join terms. To compute it, "
                f"write I({shown}). To nest one number in another, write a + a:b."
            )


def _model_matrices(
    roles: Roles, values: Mapping[str, Any], size: int
) -> tuple[np.ndarray, list[str], np.ndarray, tuple[str, ...]]:
    for code, value in values.items():
        matrices.check_factor(code, value)
    # The effect model enters the regression twice: alone, and times the treatment.
    matrices.check_size(2 * roles.effect_terms + roles.covariate_terms, values, size)
    effect_model, names = matrices.model_matrix(roles.effect_terms, values, size)
    if bases := [code for code, value in values.items() if np.ndim(contents(value)) == 2]:
        # Some spline bases span the constant. That column is the basis's doing, not the user's.
        independent = orthonormalize(effect_model)[1]
        kept = np.array(
            [j in independent or not any(b in name for b in bases) for j, name in enumerate(names)]
        )
        effect_model, names = effect_model[kept], list(itertools.compress(names, kept))
    covariates, others = matrices.model_matrix(((), *roles.covariate_terms), values, size)
    kept = np.arange(1, len(covariates))
    if len(kept):
        both = np.vstack([effect_model, covariates[1:]])
        kept = orthonormalize(both, np.zeros(size, dtype=int))[1] - len(effect_model) + 1
        kept = kept[kept > 0]
    return effect_model, names, covariates[kept], tuple(others[j] for j in kept)


def _clusters(
    name: Hashable, labels: pd.Series, assignment: np.ndarray, strata: Mapping[str, pd.Series]
) -> np.ndarray:
    clusters = cross(labels)
    leader = first_rows(clusters)[clusters]
    mixed = assignment != assignment[leader]
    for code, values in strata.items():
        codes = cross(values)
        if not (spans := codes != codes[leader]).any():
            continue
        found = (
            f"Clusters of {name!r} span several strata of {code!r}: "
            f"{listing(labels[spans].unique())}. A cluster is assigned within one stratum."
        )
        if not mixed.any():
            raise ValueError(
                f"{found} Each has one arm throughout, so {code!r} seems to vary within clusters, "
                f"as a survey round does. Move it before the bar, as the covariate C({code})."
            )
        pieces = cross(clusters, *strata.values())
        if np.array_equal(assignment, assignment[first_rows(pieces)[pieces]]):
            raise ValueError(
                f"{found} Their arms differ between strata. If the labels restart in each stratum, "
                "make them unique."
            )
    if mixed.any():
        raise ValueError(
            f"The treatment varies within clusters of {name!r}: {listing(labels[mixed].unique())}. "
            "A cluster is assigned as a whole. If units were randomized within these groups, "
            "they are strata: put them after the bar."
        )
    return clusters


def _received(name: Hashable, column: pd.Series) -> np.ndarray:
    values = column.to_numpy(dtype=object)
    if not np.all((values == 0) | (values == 1)):
        raise ValueError(
            f"received={name!r} must be 0/1 or boolean, 1 for units that took the treatment. "
            f"It holds {listing(column.unique())}."
        )
    return values.astype(np.uint8)
