"""Turn evaluated factors into the outcome and the model matrices."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from hetfrt._core.messages import counted, listing
from hetfrt._input.factors import contents
from hetfrt._input.formula import Term
from hetfrt._input.frame import refuse_numbers_as_text

MAX_COLUMNS = 2_000
MAX_ENTRIES = 100_000_000


def outcome_vector(code: str, value: Any) -> np.ndarray:
    value = contents(value)
    if np.ndim(value) == 2:
        raise ValueError(f"The outcome {code!r} is several columns. Test one outcome at a time.")
    value = pd.Series(value)
    if isinstance(value.dtype, pd.CategoricalDtype):
        value = value.astype(object).infer_objects()
    if value.dtype.kind not in "biuf":
        refuse_numbers_as_text(code, value)
        raise ValueError(
            f"The outcome {code!r} is text or other labels, not numbers: it holds "
            f"{listing(value.unique(), 4)}. Convert it to a numeric score."
        )
    outcome = value.to_numpy(dtype=float, copy=True)
    _require_finite(f"The outcome {code!r}", outcome)
    if np.ptp(outcome) == 0:
        raise ValueError(
            f"The outcome {code!r} is constant ({outcome[0]:g}), so there is nothing to test."
        )
    return outcome


def stratum_labels(code: str, value: Any) -> Any:
    labels = contents(value)
    if np.ndim(labels) != 1 or pd.isna(labels).any():
        raise ValueError(f"The strata variable {code!r} must give one label for every row.")
    return pd.Series(labels)


def is_categorical(value: Any) -> bool:
    return contents(value) is not value or (np.ndim(value) == 1 and value.dtype.kind in "Ob")


def check_factor(code: str, value: Any) -> None:
    """Refuse a right-hand factor that patsy would misread."""
    data = contents(value)
    if is_categorical(value):
        if np.any(pd.isna(data)):
            raise ValueError(f"The term {code!r} gives no level for some rows. Cover all values.")
        if data is value:
            refuse_numbers_as_text(code, value)
    elif np.asarray(data).dtype.kind in "biuf":
        _require_finite(f"The term {code!r}", np.asarray(data))
    else:
        raise ValueError(
            f"The term {code!r} holds {np.asarray(data).dtype} values, which are neither real "
            "numbers nor labels. Convert it to numbers, or wrap it in C(...) for categories."
        )


def check_size(terms: Sequence[Term], values: Mapping[str, Any], size: int) -> None:
    """Refuse a model matrix that is too large, before patsy allocates it or its contrasts."""
    widths = {code: _width(value) for code, value in values.items()}
    columns = {term: math.prod(widths[code] for code in term) for term in terms}
    total = sum(columns[term] for term in terms)
    if total > MAX_COLUMNS or total * size > MAX_ENTRIES:
        widest = max(columns, key=columns.__getitem__)
        raise ValueError(
            f"The model matrix would be too large: {size:,} rows by up to {total:,} columns, "
            f"past the limit of {MAX_COLUMNS:,} columns or {MAX_ENTRIES:,} entries. The term "
            f"{':'.join(widest)!r} has {columns[widest]:,}. If it names the strata, put it after "
            "the bar, where it needs no columns."
        )


def model_matrix(
    terms: Sequence[Term], values: Mapping[str, Any], size: int
) -> tuple[np.ndarray, list[str]]:
    """Patsy's coding of the terms, one variable a row, with names. The constant's is empty."""
    if not any(terms):
        return np.ones((1, size)), [""]
    description = patsy.ModelDesc(
        [], [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    )
    try:
        matrix = patsy.dmatrix(description, values, NA_action=patsy.NAAction(NA_types=[]))
    except patsy.PatsyError as error:
        shown = " + ".join(":".join(term) for term in terms if term)
        raise ValueError(f"The terms {shown!r} cannot be coded: {error}") from None
    names = list(matrix.design_info.column_names)
    if () in terms:
        names[0] = ""
    return np.array(matrix.T, dtype=float, order="C"), names


def _width(value: Any) -> int:
    if is_categorical(value):
        return pd.Series(contents(value)).nunique()
    return 1 if np.ndim(value) == 1 else np.shape(value)[1]


def _require_finite(what: str, values: np.ndarray) -> None:
    for problem, mask in (("infinite", np.isinf(values)), ("undefined (NaN)", np.isnan(values))):
        if mask.any():
            rows = counted(int(mask.reshape(len(mask), -1).any(axis=1).sum()), "row")
            raise ValueError(
                f"{what} is {problem} in {rows}, as the log of zero or of a negative number is. "
                "Use another transform, or leave those rows out with subset=."
            )
