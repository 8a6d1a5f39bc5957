"""Assignments from 64-bit seeds, so that any draw can be made again on its own.

Saved results hold seeds, so these functions must keep giving the same assignments.
"""

import numpy as np

from hetfrt._kernels.jit import kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)


@kernel(inner=True)
def _uniform(state: np.uint64) -> float:
    """The output function of the SplitMix64 generator, as a number in [0, 1)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((state ^ (state >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel(allocates=True)
def shuffle(
    seeds: np.ndarray, strata: np.ndarray, sizes: np.ndarray, n_treated: np.ndarray, out: np.ndarray
) -> None:
    """Treat each unit in turn with probability (places left) / (units left) in its stratum."""
    left, places = np.empty(len(sizes), np.int64), np.empty(len(sizes), np.int64)
    for draw in range(len(seeds)):
        for stratum in range(len(sizes)):
            left[stratum], places[stratum] = sizes[stratum], n_treated[stratum]
        state = seeds[draw]
        for unit in range(len(strata)):
            stratum = np.uint64(strata[unit])
            state += _STEP
            treated = np.int64(_uniform(state) * left[stratum]) < places[stratum]
            out[draw, unit] = treated
            places[stratum] -= treated
            left[stratum] -= 1


@kernel(allocates=True)
def unrank(
    ranks: np.ndarray,
    total: int,
    strata: np.ndarray,
    sizes: np.ndarray,
    n_treated: np.ndarray,
    out: np.ndarray,
) -> None:
    """The assignments at these places in the list of all ``total`` stratified assignments."""
    for draw in range(len(ranks)):
        left, places = sizes.copy(), n_treated.copy()
        rank, remaining = np.int64(ranks[draw]), total
        for unit in range(len(strata)):
            stratum = strata[unit]
            with_unit = remaining * places[stratum] // left[stratum]
            out[draw, unit] = rank < with_unit
            if rank < with_unit:
                remaining = with_unit
                places[stratum] -= 1
            else:
                rank -= with_unit
                remaining -= with_unit
            left[stratum] -= 1


@kernel()
def flip(
    seeds: np.ndarray,
    probabilities: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    n_treated: np.ndarray,
    out: np.ndarray,
) -> None:
    """Flip a coin for each unit, again for a stratum until it has its count (-1 for any)."""
    for draw in range(len(seeds)):
        state, start = seeds[draw], 0
        for stratum in range(len(ends)):
            while True:
                count = 0
                for unit in order[start : ends[stratum]]:
                    state += _STEP
                    treated = _uniform(state) < probabilities[unit]
                    out[draw, unit] = treated
                    count += treated
                if n_treated[stratum] < 0 or count == n_treated[stratum]:
                    break
            start = ends[stratum]
