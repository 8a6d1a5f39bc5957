"""Each right-hand term by itself, for analyses that look at one term at a time."""

from collections.abc import Sequence

import numpy as np

from hetfrt._core.experiment import TermValues
from hetfrt._core.linalg import first_rows
from hetfrt._core.messages import label, plain
from hetfrt._input.formula import Term
from hetfrt._input.roles import Roles
from hetfrt._input.variables import Labels, Numbers, Variables, spread


def term_values(roles: Roles, variables: Variables, numbers: bool) -> tuple[TermValues, ...]:
    """Without ``numbers``, only the terms made of labels, which take little room."""
    return tuple(
        _term(term, term in roles.effect_terms, variables)
        for term in roles.terms
        if numbers or all(isinstance(variables[code], Labels) for code in term)
    )


def _term(term: Term, modifies: bool, variables: Variables) -> TermValues:
    name, own = ":".join(term), [variables[code] for code in term]
    gaps = np.any([variable.gaps for variable in own], axis=0)
    if gaps.all():
        raise ValueError(f"The term {name!r} is missing in every row. Leave it out of the formula.")
    blocks = [variable.values for variable in own if isinstance(variable, Numbers)]
    if labels := [variable for variable in own if isinstance(variable, Labels)]:
        codes, levels = _crossed(labels, gaps)
        if not blocks:
            return TermValues(name, modifies, gaps, codes=codes, levels=levels)
        # Numbers crossed with labels have a slope for each level.
        blocks.append(codes == np.arange(len(levels))[:, None])
    values = blocks[0]
    for block in blocks[1:]:
        values = (values * block[:, None]).reshape(-1, len(gaps))
    if len(blocks) > 1:
        values[:, gaps] = np.nan
    return TermValues(name, modifies, gaps, values=np.ascontiguousarray(values))


def _crossed(labels: Sequence[Labels], gaps: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The combinations of levels that occur, in order of the first label, then the second."""
    own = [variable.codes[~gaps] for variable in labels]
    cells = np.ravel_multi_index(own, [len(variable.levels) for variable in labels])
    codes = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
    texts = [
        np.array(_as_text(variable), dtype=object)[places[first_rows(codes)]]
        for variable, places in zip(labels, own, strict=True)
    ]
    return spread(codes, gaps, -1), tuple(map(", ".join, zip(*texts, strict=True)))


def _as_text(labels: Labels) -> list[str]:
    levels = [plain(level) for level in labels.levels]
    texts = [label(level) for level in levels]
    # The number 1 and the text "1" are two levels.
    return texts if len(set(texts)) == len(texts) else [repr(level) for level in levels]
