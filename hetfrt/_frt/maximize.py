"""FRT-CI: the largest p over a confidence region, by proof where possible, else by search."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hetfrt._core.experiment import Experiment
from hetfrt._frt.drawwise import Drawwise
from hetfrt._frt.reference import Reference, Tally
from hetfrt._frt.region import Ellipsoid, Region
from hetfrt._frt.search import Evaluate, planned_points, screen, search, search_again, zoom
from hetfrt._frt.supremum import branch_and_bound
from hetfrt._frt.ties import lined_up
from hetfrt._statistics.base import Statistic

_PROFILE_POINTS = 51
#: Branch and bound takes about as long as this many points.
_PROOF_POINTS = 100
#: At or below this p, the search ends with a screening of more points.
_SMALL = 0.04
#: The same for the omnibus statistic, whose first search is shorter; unless its guide, which is
#: half the ratio of the nearest draw to the data, says that no draw comes close.
_SMALL_IF_SMOOTH, _WITHIN_REACH = 0.1, 0.35


#: Each zoom is this much finer than the last. They end when this many in a row find no more.
_ZOOM, _IDLE_ZOOMS = 3, 3


class Further(NamedTuple):
    experiment: Experiment
    bulk: Callable[[], Ellipsoid | None]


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

    def maximize(self, region: Region, further: "Further") -> None:
        reference, k = self._reference, self.effects.shape[1]
        evaluate = self._within(region)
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
            self._check_settled()
            self._seek_narrow_peaks(region, further)

    def _check_settled(self) -> None:
        if self._enough is not None and self.largest > self._enough:
            raise _Settled

    def _within(self, shape: Region, bounds: Region | None = None) -> Evaluate:
        """What a search calls to count at points of the unit ball, mapped to this shape."""

        def evaluate(points: np.ndarray) -> np.ndarray:
            self._check_settled()
            effects = shape.locate(points)
            return self.evaluate(effects if bounds is None else bounds.clip(effects))

        return evaluate

    def _seek_narrow_peaks(self, region: Region, further: "Further") -> None:
        """Ties and outliers make peaks that fall between a search's points.

        The points tried here join the profile only if they raise a p-value.
        """
        before = self.effects, self.tally
        largest, parts = self.largest, self.largest_parts
        experiment, bulk = further.experiment, further.bulk()
        shapes = [region.outline] if bulk is None else [region.outline, bulk]
        # Under limits an outlier can displace the Wald region, so the bulk's is added to it.
        is_added = bulk is not None and bool(experiment.study.limits)
        for searched in (region, bulk) if bulk and is_added else (region,):
            if len(effects := lined_up(experiment, searched, shapes)):
                self.evaluate(effects)
        if bulk is not None:
            self._search_bulk(bulk, None if is_added else region)
        if self.largest == largest and np.array_equal(self.largest_parts, parts):
            self.effects, self.tally = before

    def _search_bulk(self, bulk: Ellipsoid, bounds: Region | None) -> None:
        """Search on the bulk's scale, then on ever finer ones while p rises."""
        k, effort, first = len(bulk.centre), self._reference.statistic.effort, len(self.effects)
        self._within(bulk, bounds)(np.zeros((1, k)))
        search(self._within(bulk, bounds), k, effort)
        axes, idle = bulk.axes, 0
        while idle < _IDLE_ZOOMS:
            guides = self.tally.guides[first:, 0]
            best, count = self.effects[first + guides.argmax()], self.tally.counts[first:].max()
            axes = axes / _ZOOM
            zoom(self._within(Ellipsoid(best, axes, bulk.slack), bounds), k, effort)
            idle = 0 if self.tally.counts[first:].max() > count else idle + 1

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
