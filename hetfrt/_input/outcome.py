"""A stated floor and ceiling, and notes on outcomes that make a constant effect implausible."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hetfrt._core.messages import counted, listing
from hetfrt._input.columns import Columns
from hetfrt._input.factors import contents
from hetfrt._input.frame import refuse_numbers_as_text
from hetfrt._input.request import Request
from hetfrt._input.variables import require_finite, spread

Limits = tuple[tuple[str, float, int, int], ...]

_SIDES = {"floor": 1, "ceiling": -1}
#: A pile at an end gets a note from this share of units on, and one inside from the second.
_PILE, _POINT_MASS = 0.02, 0.2
#: A transform's rounding, as a share of the values' size.
_ROUNDING = 1e-14


def read_outcome(
    request: Request, columns: Columns, assignment: np.ndarray, floor: Any, ceiling: Any
) -> tuple[np.ndarray, Limits]:
    """The outcome, with NaN where a row is kept without one, and its stated limits."""
    code, stated = request.formula.outcome, {"floor": floor, "ceiling": ceiling}
    value, gaps = columns.evaluate(request.factors[code])
    observed, limits = apply_limits(code, _as_numbers(code, value), assignment[~gaps], stated)
    return spread(observed, gaps, np.nan), limits


def _as_numbers(code: str, value: Any) -> np.ndarray:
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
    require_finite(f"The outcome {code!r}", outcome)
    if np.ptp(outcome) == 0:
        raise ValueError(
            f"The outcome {code!r} is constant ({outcome[0]:g}), so there is nothing to test."
        )
    return outcome


def apply_limits(
    code: str, outcome: np.ndarray, assignment: np.ndarray, stated: dict[str, Any]
) -> tuple[np.ndarray, Limits]:
    """The outcome, with values that only rounding separates from a limit put on it; and those."""
    values = {}
    for name, value in stated.items():
        if value is None or (isinstance(value, float) and value == -_SIDES[name] * np.inf):
            continue
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not np.isfinite(float(value))
        ):
            raise ValueError(
                f"{name} must be one finite number, on the scale of {code!r}, not {value!r}."
            )
        values[name] = float(value)
    if values.get("floor", -np.inf) >= values.get("ceiling", np.inf):
        raise ValueError(
            f"floor={values['floor']:g} must be below ceiling={values['ceiling']:g}. Are they "
            "swapped?"
        )
    limits, between = [], np.ones(len(outcome), dtype=bool)
    for name, value in values.items():
        rounding = _ROUNDING * max(abs(value), np.median(np.abs(outcome)))
        inward = _SIDES[name] * (outcome - value)
        at = (np.abs(inward) <= rounding) | (
            outcome == np.float32(np.clip(value, -1e38, 1e38)).item()
        )
        if np.any(past := (inward < 0) & ~at):
            raise ValueError(
                f"The outcome {code!r} is {'below' if name == 'floor' else 'above'} {name}="
                f"{value:.10g} in {counted(int(past.sum()), 'row')}, as far as "
                f"{outcome[inward.argmin()]:.10g}. A limit is on the scale of the formula's "
                "outcome, after any transform, and no outcome can pass it."
            )
        outcome, between = np.where(at, value, outcome), between & ~at
        limits.append(
            (name, value, int(np.sum(at & (assignment == 1))), int(np.sum(at & (assignment == 0))))
        )
    for arm, units in enumerate(("control", "treated unit")):
        if values and not between[assignment == arm].any():
            raise ValueError(
                f"The limits leave nothing to compare: every {units} has {code!r} at the "
                f"{' or '.join(values)}. For a binary outcome, see hetfrt.individual_effects."
            )
    return outcome, tuple(limits)


def outcome_notes(outcome: np.ndarray, limits: Limits, by_ranks: bool) -> Iterator[str]:
    values, counts = np.unique(outcome, return_counts=True)
    senseless = (
        "The outcome {}. A randomization test stays valid, but a constant effect may be a "
        "senseless null hypothesis for a discrete outcome. hetfrt.systematic keeps its meaning, as "
        "do the limits of hetfrt.individual_effects, though ties make those weak."
    )
    if len(values) <= min(10, len(outcome) / 2):
        if not by_ranks:
            yield senseless.format(f"has only {counted(len(values), 'distinct value')}")
        return
    explained = np.isin(values, [value for _, value, *_ in limits])
    for (name, side), word in zip(_SIDES.items(), ("least", "greatest"), strict=True):
        end = min(side, 0)
        if not explained[end] and _is_pile(counts[::side]):
            explained[end] = True
            yield (
                f"The outcome has a point mass at its {word} value: "
                f"{counts[end] / len(outcome):.0%} of units are at {values[end]:.10g}. If that is "
                f"a {name}, no effect but zero can be the same for every unit, so a test of a "
                "constant effect rejects for that reason alone. hetfrt.frt(..., "
                f"{name}={values[end]:.10g}) tests the effect on the latent scale instead."
            )
    fullest = (counts * ~explained).argmax()
    if not (by_ranks or explained[fullest]) and counts[fullest] >= max(
        5, _POINT_MASS * len(outcome)
    ):
        share = counts[fullest] / len(outcome)
        yield senseless.format(f"has a point mass: {share:.0%} of units are at {values[fullest]:g}")


def _is_pile(counts: np.ndarray) -> bool:
    """Whether the first value is held by many more units than those next to it would suggest."""
    size, beside = counts.sum(), counts[1:6].mean()
    # Two units are a pile only in an outcome that is otherwise free of ties.
    stands_out = counts[0] >= 1.5 * beside + 2 * beside**0.5 or (
        counts[0] > 1 and size >= 50 and counts[1:-1].max() == 1
    )
    return bool(counts[0] >= _PILE * size and stands_out)
