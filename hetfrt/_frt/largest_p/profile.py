"""The counts found so far, at the effects where they were taken."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hetfrt._frt.largest_p.region import Region
from hetfrt._frt.largest_p.search import Evaluate
from hetfrt._frt.reference.base import Reference, Tally


class Settled(Exception):
    """A count has passed the level that a simulation asked about."""


class Profile:
    """The effects evaluated so far, in order, with their counts.

    With ``enough``, the only question is whether the largest count exceeds it.
    """

    def __init__(
        self, reference: Reference, effects: np.ndarray, tally: Tally, enough: int | None
    ) -> None:
        self.reference, self.enough = reference, enough
        self.effects, self.tally = effects, tally
        #: A proved upper bound on the count over the region.
        self.bound: int | None = None

    @property
    def largest(self) -> int:
        return max(int(self.tally.counts.max()), self.bound or 0)

    @property
    def largest_parts(self) -> np.ndarray:
        return np.maximum(self.tally.parts.max(axis=0), self.bound or 0)

    def give_up(self) -> None:
        """Settle for the bound that always holds: every draw."""
        self.bound = int(self.reference.weights.sum())

    def stop_if_settled(self) -> None:
        if self.enough is not None and self.largest > self.enough:
            raise Settled

    def evaluate(self, effects: np.ndarray) -> np.ndarray:
        tally = self.reference.tally(effects)
        self.effects = np.vstack([self.effects, effects])
        self.tally = Tally.joined([self.tally, tally])
        return tally.guides

    def over(self, shape: Region, bounds: Region | None = None) -> Evaluate:
        """What a search calls with points of the unit ball, which stands for this shape."""

        def evaluate(points: np.ndarray) -> np.ndarray:
            self.stop_if_settled()
            effects = shape.locate(points)
            return self.evaluate(effects if bounds is None else bounds.clip(effects))

        return evaluate

    @contextmanager
    def kept_if_higher(self) -> Iterator[None]:
        """Forget the effects evaluated meanwhile, unless they raise some p-value."""
        effects, tally, largest, parts = self.effects, self.tally, self.largest, self.largest_parts
        yield
        if self.largest == largest and np.array_equal(self.largest_parts, parts):
            self.effects, self.tally = effects, tally
