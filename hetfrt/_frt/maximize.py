"""FRT-CI: the largest p over a confidence region, by proof where possible, else by search."""

from contextlib import suppress

import numpy as np

from hetfrt._frt.drawwise import Drawwise
from hetfrt._frt.reference import Reference, Tally
from hetfrt._frt.region import Region
from hetfrt._frt.search import planned_points, screen, search, search_again
from hetfrt._frt.supremum import branch_and_bound
from hetfrt._statistics.base import Statistic

_PROFILE_POINTS = 51
#: Branch and bound takes about as long as this many points.
_PROOF_POINTS = 100
#: At or below this p, the search ends with a screening of more points.
_SMALL = 0.04
#: The same for the omnibus statistic, whose first search is shorter; unless its guide, which is
#: half the ratio of the nearest draw to the data, says that no draw comes close.
_SMALL_IF_SMOOTH, _WITHIN_REACH = 0.1, 0.35


class _Settled(Exception):
    """A count has passed the level that a simulation asked about."""


def can_prove(statistic: Statistic, k: int) -> bool:
    return k == 1 and statistic.provable


def planned_work(statistic: Statistic, k: int) -> int:
    return (
        _PROFILE_POINTS + _PROOF_POINTS
        if can_prove(statistic, k)
        else planned_points(k, statistic.effort)
    )


class Profile:
    """The effects evaluated so far, in order, with their counts.

    With ``enough``, the only question is whether the largest count exceeds it.
    """

    def __init__(
        self, reference: Reference, effects: np.ndarray, tally: Tally, enough: int | None
    ) -> None:
        self._reference, self._enough = reference, enough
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
        self.bound = int(self._reference.weights.sum())

    def evaluate(self, effects: np.ndarray) -> np.ndarray:
        tally = self._reference.tally(effects)
        self.effects = np.vstack([self.effects, effects])
        self.tally = Tally.joined([self.tally, tally])
        return tally.guides

    def maximize(self, region: Region) -> None:
        def evaluate(points: np.ndarray) -> np.ndarray:
            if self._enough is not None and self.largest > self._enough:
                raise _Settled
            return self.evaluate(region.locate(points))

        reference, k = self._reference, self.effects.shape[1]
        with suppress(_Settled):
            if isinstance(reference, Drawwise) and can_prove(reference.statistic, k):
                n_points = _PROFILE_POINTS if self._enough is None else 3
                evaluate(np.linspace(-1, 1, n_points)[:, None])
                self._prove(reference, *region.locate(np.array([[-1.0], [1.0]]))[:, 0])
                return
            search(evaluate, k, reference.statistic.effort)
            pvalue = reference.pvalue(self.largest) if k > 1 else 1
            if isinstance(reference, Drawwise):
                if pvalue <= _SMALL:
                    evaluate(self._screen(reference, region))
            elif pvalue <= _SMALL_IF_SMOOTH and self.tally.guides[:, 0].max() > _WITHIN_REACH:
                search_again(evaluate, k)

    def _screen(self, reference: Drawwise, region: Region) -> np.ndarray:
        """Promising points for a small p, whose counts are too flat to guide a search.

        Only a few draws can be extreme then, so many more points can be tried on those alone.
        """
        best = np.argsort(-self.tally.counts, kind="stable")[:8]
        probes = np.vstack([self.effects[best], self.effects[:48:2]])
        share = max(0.05, 4 * float(reference.pvalue(self.largest)))
        contenders = reference.contenders(probes, int(np.ceil(share * len(reference.draws))))
        return screen(
            lambda points: reference.scores(contenders, region.locate(points))[:, None],
            probes.shape[1],
        )

    def _prove(self, reference: Drawwise, low: float, high: float) -> None:
        if self._enough is not None and self.largest > self._enough:
            return
        supremum = branch_and_bound(reference, low, high, self.largest, self._enough)
        if supremum.point is not None:
            # Counted afresh, so that the profile holds only what the plain test gives.
            self.evaluate(np.array([[supremum.point]]))
        self.bound = supremum.bound
