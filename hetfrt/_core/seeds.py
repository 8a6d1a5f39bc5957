"""Generators from the caller's ``rng``."""

from typing import Any

import numpy as np


class Seed:
    """Independent generators for the parts of a job, all from the caller's ``rng``."""

    def __init__(self, rng: Any) -> None:
        if rng is None:
            rng = np.random.SeedSequence().entropy
        #: The whole number that repeats the job, where there is one.
        self.entropy = int(rng) if isinstance(rng, int | np.integer) else None
        self._root = generator(rng).integers(2**63, size=2).tolist()

    def stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._root, spawn_key=key))


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative whole number or a numpy.random.Generator, not {rng!r}."
        ) from None
