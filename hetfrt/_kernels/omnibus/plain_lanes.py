"""The operations of ``lanes.py`` on tuples, which need only Numba's public interface."""

import numpy as np

from hetfrt._kernels.arguments import LANES
from hetfrt._kernels.jit import kernel

Lanes = tuple[float, ...]


@kernel(inner=True)
def load(rows: np.ndarray, place: int) -> Lanes:
    row = rows.reshape(-1, LANES)[place]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]


@kernel(inner=True)
def store(rows: np.ndarray, place: int, value: Lanes) -> None:
    row = rows.reshape(-1, LANES)[place]
    for lane in range(LANES):
        row[lane] = value[lane]


@kernel(inner=True)
def add(a: Lanes, b: Lanes) -> Lanes:
    return (
        a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3],
        a[4] + b[4], a[5] + b[5], a[6] + b[6], a[7] + b[7],
    )  # fmt: skip


@kernel(inner=True)
def multiply(a: Lanes, b: Lanes) -> Lanes:
    return (
        a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3],
        a[4] * b[4], a[5] * b[5], a[6] * b[6], a[7] * b[7],
    )  # fmt: skip
