"""The reference distribution of the omnibus statistic, which ranks all the draws at each point."""

from functools import cached_property

import numpy as np

from hetfrt import _kernels as kernels
from hetfrt._core.parallel import chunks, chunks_of
from hetfrt._design.draws import Draws
from hetfrt._frt.reference import Reference, Start, Tally
from hetfrt._statistics.omnibus import Omnibus

#: Entries of scores and sums in a task. Workers do not change it, so they do not change rounding.
_TASK = 2**21
#: The kernel that compares strata takes eight points in the time of one. A task has at least three,
#: which is as many as leave a million rows within 2 GiB.
_TOGETHER, _FEWEST = 8, 3
#: Making a draw takes about as long as the KS kernel does at this many points.
_DRAWING_COST = 4
#: Values within this of their neighbour (times their size, if above 1) are tied.
_TIE = 1e-9
#: Logs of products of shares closer than this differ only by rounding.
_SAME_PRODUCT = 1e-12


class Pointwise(Reference):
    """Keeps a bit for each unit and draw. The observed assignment comes first among them."""

    statistic: Omnibus

    @cached_property
    def _bits(self) -> np.ndarray:
        leaders = self.statistic.units.leaders
        bits = np.empty((-(-len(leaders) // 64), 1 + len(self.draws)), dtype=np.int64)
        bits[:, :1] = _words(self._assignment[None, leaders]).T
        parts = self._workers.blocks(len(self.draws), _DRAWING_COST * len(self._assignment))
        tasks = [(self.draws, part, leaders) for part in parts]
        for part, packed in zip(parts, self._workers.map(_packed, tasks), strict=True):
            bits[:, 1 + part.start : 1 + part.stop] = packed.T
        return bits

    @cached_property
    def _ranking(self) -> "Ranking":
        return Ranking(self.weights, self._tie_counts, self.draws.exact, self.statistic.handicaps)

    def start(self, effects: np.ndarray) -> Start:
        statistic = self.statistic
        values, departures = statistic.measure(effects[:1], self._bits)
        stacked = np.stack([values[part] for part in statistic.parts], axis=1)
        first, ranks = self._ranking.tally(stacked), self._ranking.ranks(stacked)[0]
        self._advance(len(self.draws))
        shown = stacked[0, 0]
        if len(ranks) > 1:
            # A hundredth of the product orders the ties, and is too little to reorder the rest.
            total = self._ranking.weights.sum()
            product = np.prod(np.sort(ranks, axis=0) / total, axis=0)
            least = np.min(statistic.handicaps[:, None] * ranks, axis=0)
            shown = -np.log10((least - (1 - product) / 100) / total)
        if "spread" in departures:
            departures.pop("shape", None)
        listed = tuple(
            (part, label, float(score))
            for part, scores in departures.items()
            for label, score in zip(statistic.labels(part), scores, strict=True)
        )
        tally = Tally.joined([first, self.tally(effects[1:])]) if len(effects) > 1 else first
        return Start(tally, float(shown[0]), shown[1:], bool(np.ptp(ranks) == 0), listed)

    def tally(self, effects: np.ndarray) -> Tally:
        statistic, tallies = self.statistic, []
        step = max(_FEWEST, _TASK // (statistic.width * (statistic.size + len(self.draws))))
        if step > _TOGETHER:
            step = _TOGETHER * max(1, step // (4 * _TOGETHER))
        groups = self._workers.bundles(chunks(len(effects), 1, step))
        tasks = [(statistic, self._bits, self._ranking, [effects[p] for p in g]) for g in groups]
        for tally in self._workers.map(_tally, tasks):
            tallies.append(tally)
            self._advance(len(tally.counts) * len(self.draws))
        return Tally.joined(tallies)


class Ranking:
    """Turns the parts' values, by point, part and assignment, into counts."""

    def __init__(
        self, weights: np.ndarray, tie_counts: np.ndarray, exact: bool, handicaps: np.ndarray
    ) -> None:
        # A full list already holds the observed assignment, so its own entry weighs nothing.
        self.weights, self._tie_counts = np.r_[int(not exact), weights], tie_counts
        self._handicaps = handicaps[:, None]

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """For each assignment, the weight of those at least as extreme, itself among them."""
        rows, ranks = values.reshape(-1, len(self.weights)), np.empty(values.shape, np.int64)
        kernels.scores.rank(rows, np.argsort(rows), self.weights, _TIE, ranks.reshape(rows.shape))
        return ranks

    def tally(self, values: np.ndarray) -> Tally:
        ranks = self.ranks(values)
        own, drawn = ranks[..., :1], ranks[..., 1:]
        alone = self._count(drawn < own, drawn == own)
        least, bar = (self._handicaps * drawn).min(axis=1, keepdims=True), self._handicaps * own
        logs = np.log(drawn / own).sum(axis=1, keepdims=True)
        # The smallest rank decides, then the product. Each part in turn stands as the smallest.
        level = least == bar
        beyond = (least < bar) | (level & (logs < -_SAME_PRODUCT))
        adjusted = self._count(beyond, level & (np.abs(logs) <= _SAME_PRODUCT))
        counts = adjusted.min(axis=1)

        # Small counts are too flat to guide a search, so add how near the next draw comes.
        below = np.where(drawn > own, values[..., 1:], 0).max(axis=2)
        nearness = 0.5 * below / np.maximum(values[..., 0], _TIE)
        deciding = np.where(adjusted == counts[:, None], nearness, 1).min(axis=1)
        if values.shape[1] == 1:
            return Tally.of(counts)._replace(guides=np.c_[counts + deciding])
        parts = np.stack([alone, np.maximum(alone, adjusted)], axis=2)
        return Tally(counts, np.c_[counts + deciding, alone + nearness], parts)

    def _count(self, beyond: np.ndarray, tied: np.ndarray) -> np.ndarray:
        return (beyond | (tied & self._tie_counts)) @ self.weights[1:]


def _packed(draws: Draws, block: slice, leaders: np.ndarray) -> np.ndarray:
    parts = chunks_of(block, len(leaders))
    return np.concatenate([_words(draws.take(part).take(leaders, axis=1)) for part in parts])


def _words(assignments: np.ndarray) -> np.ndarray:
    packed = np.packbits(assignments, axis=1, bitorder="little")
    return np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view("<i8")


def _tally(
    statistic: Omnibus, bits: np.ndarray, ranking: Ranking, batches: list[np.ndarray]
) -> Tally:
    measured = (statistic.measure(effects, bits).values for effects in batches)
    return Tally.joined(
        [ranking.tally(np.stack([m[part] for part in statistic.parts], axis=1)) for m in measured]
    )
