"""Sums over each draw's treated units, for eight scores at a time.

``bits[word, draw]`` holds 64 units, the first in the lowest bit. A table of the 16 sums that four
units can make replaces four additions by one, and a word's tables fit in the fastest cache.
Every draw is added up in the same order. Arrays of lanes come from ``lanes.aligned``.
"""

import numpy as np

from hetfrt._kernels.arguments import LANES
from hetfrt._kernels.jit import kernel
from hetfrt._kernels.omnibus.lanes import add, load, multiply, store

_WORD, _GROUP, _SUBSETS = 64, 4, 16
TABLE_ROWS = _WORD // _GROUP * _SUBSETS


@kernel(inner=True)
def _tabulate(tables: np.ndarray, scores: np.ndarray, word: int, start: int, stop: int) -> None:
    """Fill a word's tables for the units from ``start`` up to ``stop``. Others score zero."""
    first, last = max(start - _WORD * word, 0), min(stop - _WORD * word, _WORD) - 1
    for group in range(first // _GROUP, last // _GROUP + 1):
        base = group * _SUBSETS
        for bit in range(_GROUP):
            unit, alone = _WORD * word + _GROUP * group + bit, base + (1 << bit)
            for lane in range(LANES):
                counts = lane < len(scores) and start <= unit < stop
                tables[alone, lane] = scores[lane, unit] if counts else 0.0
            for others in range(1, 1 << bit):
                store(tables, alone + others, add(load(tables, alone), load(tables, base + others)))


@kernel(inline=True)
def _row(word: int, group: int) -> int:
    return group * _SUBSETS + (word >> _GROUP * group & _SUBSETS - 1)


@kernel()
def treated_sums(
    bits: np.ndarray, scores: np.ndarray, tables: np.ndarray, totals: np.ndarray
) -> None:
    """Add the sums of up to eight scores, one a row, to ``totals[draw]``."""
    for word in range(len(bits)):
        _tabulate(tables, scores, word, np.int64(0), scores.shape[1])
        words = bits[word]
        for draw in range(len(words)):
            # Two running sums, so that an addition need not wait for the last.
            even, odd, treated = load(totals, draw), load(tables, 0), words[draw]
            for group in range(0, _WORD // _GROUP, 2):
                even = add(even, load(tables, _row(treated, group)))
                odd = add(odd, load(tables, _row(treated, group + 1)))
            store(totals, draw, add(even, odd))


@kernel()
def squared_stratum_sums(
    bits: np.ndarray, scores: np.ndarray, edges: np.ndarray, loadings: np.ndarray,
    shifts: np.ndarray, tables: np.ndarray, sums: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Add to ``out[draw]`` the square of each stratum's sum, after a shift.

    A stratum's units run from ``edges[stratum, 0]`` up to ``edges[stratum, 1]``. Its shift is
    ``loadings[stratum] @ (1, *shifts[draw])``, in each lane.
    """
    k = shifts.shape[1]
    for stratum in range(len(edges)):
        start, stop, own = edges[stratum, 0], edges[stratum, 1], loadings[stratum]
        for word in range(start // _WORD, (stop - 1) // _WORD + 1):
            _tabulate(tables, scores, word, start, stop)
            first, beyond, words = start - _WORD * word, stop - _WORD * word, bits[word]
            groups = range(max(first, 0) // _GROUP, (min(beyond, _WORD) - 1) // _GROUP + 1)
            for draw in range(len(words)):
                total = load(own, 0) if first >= 0 else load(sums, draw)
                for group in groups:
                    total = add(total, load(tables, _row(words[draw], group)))
                if beyond > _WORD:
                    store(sums, draw, total)
                    continue
                for j in range(k):
                    total = add(total, multiply(load(own, j + 1), load(shifts, draw * k + j)))
                store(out, draw, add(load(out, draw), multiply(total, total)))
