"""Decide which rows enter the analysis, and which arm each is in."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hetfrt._core.experiment import Alignment
from hetfrt._core.messages import counted, listing, nearest, plain, warn
from hetfrt._input.frame import Frame, is_missing

TREATED, CONTROL, UNKNOWN, OTHER = 1, 0, 2, 3


@dataclass(frozen=True)
class Rows:
    """How the rows kept relate to the caller's data. Designs use it to stay aligned."""

    frame: Frame
    #: For every row of the data: TREATED, CONTROL, UNKNOWN or OTHER.
    arms: np.ndarray
    in_subset: np.ndarray
    kept: np.ndarray
    treated: str
    control: str
    missing: tuple[tuple[str, int, int, int], ...]

    @property
    def n_other_arms(self) -> int:
        return int(np.sum(self.in_subset & (self.arms == OTHER)))

    @property
    def n_dropped(self) -> int:
        return int(self.in_subset.sum() - self.kept.sum()) - self.n_other_arms

    def numbers(self, values: Any, what: str) -> np.ndarray:
        """Named columns, or the caller's array, as floats with one row for each row of data."""
        names = [values] if isinstance(values, str) else values
        if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names):
            values = pd.concat(
                [self.frame.column(self.frame.require(name, what)) for name in names], axis=1
            )
        else:
            values = self.frame.aligned(values, what)
        try:
            return pd.DataFrame(values).to_numpy(dtype=float, na_value=np.nan, copy=True)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{what} must be numeric ({error}). Code categories as 0/1 columns."
            ) from None

    def alignment(self) -> Alignment:
        return Alignment(
            np.flatnonzero(self.kept), len(self.kept), bool(np.any(self.arms == OTHER))
        )


def select_rows(
    frame: Frame,
    columns: dict[Hashable, pd.Series],
    treatment: Hashable,
    *,
    treated: Any,
    control: Any,
    missing: str,
    subset: Any,
    optional: Collection[Hashable] = (),
) -> Rows:
    """Apply the subset, the contrast, and one mask for missing values in the required columns."""
    in_subset = _subset_mask(frame, subset)
    absent = {name: is_missing(column) for name, column in columns.items() if name not in optional}
    complete = in_subset & ~np.any(list(absent.values()), axis=0)
    if not complete.any():
        empty = [name for name, mask in absent.items() if mask[in_subset].all()]
        cause = (
            "the data, or its subset, is empty"
            if not in_subset.any()
            else f"every row has a missing value in {listing(empty or absent)}"
        )
        raise ValueError(f"No rows are left: {cause}.")

    codes, uniques = pd.factorize(columns[treatment])
    codes[absent[treatment]] = -1
    levels = [plain(level) for level in uniques]
    present = [levels[code] for code in np.unique(codes[complete])]
    if len(present) == 1 < len(np.unique(codes[in_subset & (codes >= 0)])):
        others = in_subset & (codes >= 0) & (codes != codes[complete][0])
        lost = [name for name, mask in absent.items() if mask[others].any()]
        raise ValueError(
            f"The treatment {treatment!r} is constant in the rows kept: all but {present[0]!r} "
            f"have a missing value in {listing(lost)}. Fill those in, or leave the column out."
        )
    both_named = treated is not None and control is not None
    treated, control = _contrast(treatment, present, treated, control)
    arm_of_level = [
        TREATED if level == treated else CONTROL if level == control else OTHER for level in levels
    ]
    arms = np.array([*arm_of_level, UNKNOWN], dtype=np.uint8)[codes]
    if not both_named:
        # A further level that lost all its rows was not set aside by choice, so it is reported.
        arms[in_subset & (arms == OTHER)] = UNKNOWN

    eligible = in_subset & (arms != OTHER)
    tally = tuple(
        (str(name), int(by_arm[TREATED]), int(by_arm[CONTROL]), int(by_arm[UNKNOWN]))
        for name, mask in absent.items()
        if (by_arm := np.bincount(arms[mask & eligible], minlength=3)).any()
    )
    rows = Rows(
        frame, arms, in_subset, complete & eligible, _label(treated), _label(control), tally
    )
    if tally:
        where = ", ".join(f"{name}: {sum(counts):,}" for name, *counts in tally)
        found = f"{counted(rows.n_dropped, 'row')} with missing values ({where})"
        if missing == "raise":
            raise ValueError(f"The data has {found}. Fill them in, or pass missing='drop'.")
        warn(f"Dropped {found}.")
    return rows


def _label(level: Any) -> str:
    return repr(int(level) if isinstance(level, float) and level.is_integer() else level)


def _subset_mask(frame: Frame, subset: Any) -> np.ndarray:
    if subset is None:
        return np.ones(frame.length, dtype=bool)
    if not pd.api.types.is_list_like(subset):
        raise TypeError(
            "subset must be a boolean mask or a list of index labels, "
            f"as in subset=data['age'] > 3, not {type(subset).__name__}."
        )
    values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(values) == "boolean":
        if values is subset:
            values = frame.aligned(subset, "subset")
        if len(values) != frame.length:
            raise ValueError(
                f"subset has {len(values):,} values, but the data has {frame.length:,} rows."
            )
        return values.to_numpy(dtype=bool, na_value=False)
    if len(values) == frame.length > 2 and values.isin([0, 1]).all():
        raise ValueError("subset holds 0 and 1, which would be read as index labels. Use booleans.")
    if not frame.index.is_unique:
        raise ValueError(
            "The index repeats labels, so subset cannot use them. Pass a boolean mask."
        )
    strangers = values[~values.isin(frame.index)]
    if len(strangers):
        raise ValueError(f"subset has labels that are not in the index: {listing(strangers)}.")
    return frame.index.isin(values)


def _contrast(name: Hashable, levels: Sequence[Any], treated: Any, control: Any) -> tuple[Any, Any]:
    """The treated and the control level. Never guessed from their order."""
    if len(levels) == 1:
        raise ValueError(
            f"The treatment {name!r} is constant: every row kept has {levels[0]!r}. "
            "The test needs treated and control units."
        )
    for option, level in (("treated", treated), ("control", control)):
        if level is not None and (not isinstance(level, Hashable) or level not in levels):
            raise ValueError(
                f"{option}={level!r} is not a level of {name!r} in the rows kept, "
                f"which have {listing(levels)}.{nearest(level, levels)}"
            )
    if treated is not None and control is not None:
        if treated == control:
            raise ValueError(f"treated= and control= both name {treated!r}. Name two arms.")
    elif len(levels) > 2:
        raise ValueError(
            f"The treatment {name!r} has {len(levels):,} levels ({listing(levels)}). Choose two "
            f"with treated= and control=. If {name!r} is not the treatment, name it with "
            "treatment=."
        )
    elif treated is not None:
        control = levels[1 - levels.index(treated)]
    elif control is not None:
        treated = levels[1 - levels.index(control)]
    elif 0 in levels and 1 in levels:
        treated, control = 1, 0
    else:
        raise ValueError(
            f"The treatment {name!r} has the levels {listing(levels)}, not 0 and 1. Say which is "
            f"the treated one with treated=. If {name!r} is not the treatment, name it with "
            "treatment=."
        )
    return levels[levels.index(treated)], levels[levels.index(control)]
