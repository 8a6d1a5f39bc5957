"""Binning and sorting in close to linear time."""

import math

import numpy as np

from hetfrt._kernels.arguments import Binning
from hetfrt._kernels.jit import kernel

#: An odd offset keeps round numbers off the edges of the bins.
BIN_OFFSET = 0.37
#: Insertion sort is quadratic, so a bin with more values than this gets Shell's sort first.
_CROWDED = 24


@kernel(inner=True)
def bin_of(value: float, binning: Binning, half: int) -> np.uint32:
    """One of ``2 * half + 1`` bins, about equally full even under heavy tails.

    Every step is monotone in floating point, so a larger value never gets a smaller bin. The
    centre and spread affect only how evenly the bins fill.
    """
    return bin_of_scaled(np.float32((value - binning.centre) * binning.per_spread), half)


@kernel(inner=True)
def bin_of_scaled(x: np.float32, half: int) -> np.uint32:
    h = np.float32(half)
    position = h + np.float32(BIN_OFFSET) + math.copysign(h - h / (abs(x) + np.float32(1)), x)
    return min(np.uint32(np.int32(position)), np.uint32(2 * half))


@kernel(inner=True)
def shell_sort(values: np.ndarray, labels: np.ndarray, start: int, stop: int, gap: int) -> None:
    """Sort a stretch of values with their labels. A first ``gap`` of 1 is insertion sort."""
    while True:
        for i in range(start + gap, stop):
            value, label, j = values[i], labels[i], i
            while j - gap >= start and values[j - gap] > value:
                values[j], labels[j] = values[j - gap], labels[j - gap]
                j -= gap
            values[j], labels[j] = value, label
        if gap == 1:
            return
        gap = gap * 5 // 11 | 1


@kernel(inner=True)
def bucket_sort(
    values: np.ndarray,
    binning: Binning,
    bins: np.ndarray,
    starts: np.ndarray,
    ordered: np.ndarray,
    order: np.ndarray,
) -> None:
    """Fill ``ordered`` with the sorted values and ``order`` with where each came from.

    ``bins`` (one a value) and ``starts`` (an odd number, about two a value) are scratch space.
    """
    half = len(starts) // 2
    for b in range(len(starts)):
        starts[b] = 0
    for i in range(len(values)):
        bins[i] = bin_of(values[i], binning, half)
    for i in range(len(values)):
        starts[bins[i]] += 1
    total, fullest = 0, 0
    for b in range(len(starts)):
        count = np.int64(starts[b])
        starts[b] = total
        total += count
        fullest = max(fullest, count)
    for i in range(len(values)):
        place = starts[bins[i]]
        starts[bins[i]] += 1
        ordered[place], order[place] = values[i], i
    if fullest > _CROWDED:
        start = np.int64(0)
        for b in range(len(starts)):
            stop = np.int64(starts[b])
            if stop - start > _CROWDED:
                shell_sort(ordered, order, start, stop, (stop - start) // 3)
            start = stop
    shell_sort(ordered, order, np.int64(0), len(values), np.int64(1))


@kernel(allocates=True)
def sort_rows(values: np.ndarray, binning: Binning, order: np.ndarray) -> None:
    """Sort each row in place, and record where its values came from."""
    size = values.shape[1]
    bins, starts = np.empty(size, np.uint32), np.empty(2 * size + 1, np.uint32)
    unsorted = np.empty(size)
    for row in range(len(values)):
        for i in range(size):
            unsorted[i] = values[row, i]
        bucket_sort(unsorted, binning, bins, starts, values[row], order[row])
