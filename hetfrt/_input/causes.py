"""What in the data could leave an effect coefficient unidentified, in words for that error."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hetfrt._core.messages import listing
from hetfrt._input.factors import Factor, contents
from hetfrt._input.formula import Term
from hetfrt._input.matrices import is_categorical

_MOST_NAMED = 4
#: Powers are beyond double precision when one keeps less than this share of its spread.
_COLLINEAR = 1e-7


def empty_cells(
    terms: tuple[Term, ...], values: Mapping[str, Any], assignment: np.ndarray
) -> Iterator[str]:
    """Levels that lack an arm; failing those, cells of crossed levels that lack one or both."""
    groups = {}
    for code in dict.fromkeys(code for term in terms for code in term):
        if np.ndim(contents(values[code])) == 1:
            codes, levels = pd.factorize(pd.Series(contents(values[code])))
            if len(levels) <= 2 or is_categorical(values[code]):
                groups[code] = codes, levels
    found = []
    for code, (codes, levels) in groups.items():
        shares = np.bincount(codes, assignment) / np.bincount(codes)
        for share, lacking in ((1, "controls"), (0, "treated units")):
            if (shares == share).any():
                found.append(
                    f"there are no {lacking} where {code} is {listing(levels[shares == share])}"
                )
    crossings = dict.fromkeys(tuple(code for code in term if code in groups) for term in terms)
    for crossed in sorted((crossed for crossed in crossings if len(crossed) > 1), key=len):
        found = found or list(itertools.islice(_cells(crossed, groups, assignment), _MOST_NAMED))
    yield from found


def _cells(crossed: Term, groups: Mapping[str, Any], assignment: np.ndarray) -> Iterator[str]:
    codes, levels = zip(*(groups[code] for code in crossed), strict=True)
    shape = tuple(map(len, levels))
    cells = 2 * np.ravel_multi_index(codes, shape) + assignment
    empty = np.bincount(cells, minlength=2 * math.prod(shape)).reshape(*shape, 2) == 0
    for place in np.argwhere(empty.any(axis=-1)):
        arms = empty[tuple(place)]
        lacking = "units" if arms.all() else "controls" if arms[0] else "treated units"
        named = zip(crossed, levels, place, strict=True)
        where = " and ".join(f"{code} is {listing([own[at]])}" for code, own, at in named)
        yield f"there are no {lacking} where {where}"


def uncentred_powers(
    terms: tuple[Term, ...],
    factors: Mapping[str, Factor],
    values: Mapping[str, Any],
    columns: Mapping[Hashable, pd.Series],
    least: float = _COLLINEAR,
) -> Iterator[str]:
    codes = [
        c for c in dict.fromkeys(c for term in terms for c in term) if not is_categorical(values[c])
    ]
    for name, column in columns.items():
        own = [values[c] for c in codes if factors[c].columns == [name] and np.ndim(values[c]) == 1]
        if len(own) < 2 or column.dtype.kind not in "iuf" or column.nunique() <= len(own):
            continue
        powers = np.array(own, dtype=float).T
        powers -= powers.mean(axis=0)
        left = np.abs(np.diag(np.linalg.qr(powers, mode="r"))) < least * np.linalg.norm(
            powers, axis=0
        )
        if left.any() and abs(column.mean()) > 10 * column.std():
            yield (
                f"{name} is far from zero beside its spread, so its powers are too alike to tell "
                f"apart in floating point. Centre it first, as in I(center({name}) ** 2)"
            )
