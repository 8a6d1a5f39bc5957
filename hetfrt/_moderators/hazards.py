"""The working model for censored times: Cox's, with Efron's rule for ties, in linear time."""

from typing import NamedTuple

import numpy as np

from hetfrt._moderators.trial import Trial
from hetfrt._moderators.working import EXTREME, Effect, Margins, Scores, maximize

#: A faint penalty on the variance of the covariates' part of the log hazard, against separation.
_RIDGE = 1.0
#: Over a shorter stretch than this, the logistic curve's mean is its value at the middle.
_SHORT = 1e-4


class Cox(NamedTuple):
    """Cox's model at some coefficients."""

    log_likelihood: float
    #: By row: its relative hazard, and the number of events expected of it while it was followed.
    risks: np.ndarray
    expected: np.ndarray
    #: By event: the step in the baseline hazard, and each regressor's mean among those at risk.
    steps: np.ndarray
    means: np.ndarray


class RiskSets:
    """Sums over those at risk at each event. Each group has a baseline hazard of its own.

    Rows are put in order of group, then latest first. A *moment* is one time in one group.
    """

    def __init__(self, trial: Trial, rows: np.ndarray) -> None:
        assert trial.event is not None
        #: The places in ``rows`` in this order, which all arrays by row follow here.
        self.order = np.argsort(trial.ranks[rows])
        self.rows = rows = rows[self.order]
        self.event, self.weights = trial.event[rows], trial.weights[rows]
        opens_group = np.diff(trial.groups[rows], prepend=-1) != 0
        opens_moment = opens_group | (np.diff(trial.outcome[rows], prepend=-1) != 0)
        self._moments, self._edges = np.cumsum(opens_moment) - 1, opens_group[opens_moment]
        self._of_events = own = self._moments[self.event]
        self._n_tied = np.bincount(own)[own]
        #: Efron's rule: by each of several tied events, this share of them has left the risk set.
        self._gone = (np.arange(len(own)) - np.searchsorted(own, own)) / self._n_tied
        self.event_weights = self.among_ties(self.weights[self.event])

    def among_ties(self, values: np.ndarray) -> np.ndarray:
        """From values by event, their mean over the events of the same moment."""
        return self._by_moment(values)[self._of_events] / self._n_tied

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Values by row, back in the order that the rows were given in."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def _by_moment(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._of_events, values, len(self._edges))

    def _running(self, values: np.ndarray, way: int) -> np.ndarray:
        """Running sums over each group's moments: from the latest, or with -1 from the first."""
        groups = np.split(values, np.flatnonzero(self._edges)[1:])
        return np.concatenate([own[::way].cumsum()[::way] for own in groups])

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """From values by row, their sum over those at risk at each event."""
        later = self._running(np.bincount(self._moments, values), 1)[self._of_events]
        return later - self._gone * self._by_moment(values[self.event])[self._of_events]

    def while_followed(self, values: np.ndarray) -> np.ndarray:
        """From values by event, their sum over the events at which each row was at risk."""
        sums = self._running(self._by_moment(values), -1)[self._moments]
        sums[self.event] -= self._by_moment(self._gone * values)[self._of_events]
        return sums

    def halfway(self, steps: np.ndarray) -> np.ndarray:
        """By event, the cumulative hazard halfway through its moment."""
        jumps = self._by_moment(steps)
        return (self._running(jumps, -1) - jumps / 2)[self._of_events]

    def evaluate(self, predictors: np.ndarray, regressors: np.ndarray) -> Cox:
        predictors = predictors.clip(-EXTREME, EXTREME)
        risks = np.exp(predictors)
        weighted = self.weights * risks
        totals = self.at_risk(weighted)
        steps = self.event_weights / totals
        value = (self.weights * predictors)[self.event].sum() - self.event_weights @ np.log(totals)
        means = np.array([self.at_risk(weighted * own) / totals for own in regressors])
        return Cox(value, risks, risks * self.while_followed(steps), steps, means)

    def fit(self, regressors: np.ndarray, offsets: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The coefficients. The first, the treatment's, has no penalty."""
        ridge = np.where(np.arange(len(regressors)) > 0, _RIDGE, 0)

        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            cox = self.evaluate(offsets + point @ regressors, regressors)
            gradient = regressors @ (self.weights * (self.event - cox.expected)) - ridge * point
            curvature = self.information(cox, regressors) + np.diag(ridge)
            step = np.linalg.lstsq(curvature, gradient, rcond=None)[0]
            # Far from the top the likelihood is nearly straight, and a full step would overshoot.
            step /= max(1, np.abs(step).max() / 3)
            return cox.log_likelihood - ridge @ point**2 / 2, step

        return maximize(evaluate, start)

    def information(self, cox: Cox, regressors: np.ndarray) -> np.ndarray:
        squares = regressors * (self.weights * cox.expected) @ regressors.T
        return squares - cox.means * self.event_weights @ cox.means.T


class HazardModel:
    """The hazard on the treatment and the covariates, with a baseline for each large stratum."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._sets = sets = RiskSets(trial, np.arange(trial.size))
        if not self.margins(np.arange(trial.size)).events.all():
            raise ValueError(
                "One arm has no event at a time when the other arm still had units at risk, so "
                "the hazard ratio is zero or infinite. Check the times and the events."
            )
        regressors = np.vstack([trial.arms, trial.basis])[:, sets.rows]
        point = sets.fit(regressors, np.zeros(trial.size), np.zeros(len(regressors)))
        #: The common effect, and each row's log relative hazard as a control.
        self._common, self._offsets = float(point[0]), point[1:] @ trial.basis

    def scores(self) -> Scores:
        """Cox's scores, with the share treated among those at risk that each row's own risk gives.

        That share drifts as the arm with the higher hazard is used up. Its log odds are a line in
        the cumulative hazard, so its mean over a row's follow-up needs no sum over the events.
        """
        from scipy.special import expit, logit

        sets, common = self._sets, self._common
        arms, chances = self._trial.arms[sets.rows], self._trial.chances[sets.rows]
        cox = sets.evaluate(self._offsets[sets.rows] + common * arms, arms[None])
        first = logit(chances) + common
        drift = -cox.risks * np.exp(-common * arms) * np.expm1(common)
        shares = _mean_logistic(first, drift * cox.expected / cox.risks)
        sums = -cox.expected * (arms - shares)
        at_events = expit(first[sets.event] + drift[sets.event] * sets.halfway(cox.steps))
        sums[sets.event] += arms[sets.event] - at_events
        information = shares * (1 - shares) * cox.expected
        values = sums / (arms - chances), information / (chances * (1 - chances)), information
        return Scores(*map(sets.restore, values))

    def margins(self, rows: np.ndarray) -> Margins:
        """The events at which the other arm had units at risk, and those expected of no effect."""
        sets = RiskSets(self._trial, rows)
        arms = self._trial.arms[sets.rows]
        at_risk = np.array([sets.at_risk(1.0 * (arms == arm)) for arm in (0, 1)])
        own = arms[sets.event]
        counts = np.where(at_risk[1 - own, np.arange(len(own))] > 0, sets.event_weights, 0)
        return Margins(np.bincount(own, counts, 2), at_risk / at_risk.sum(axis=0) @ counts)

    def effect(self, rows: np.ndarray) -> Effect:
        sets = RiskSets(self._trial, rows)
        arms, offsets = self._trial.arms[sets.rows], self._offsets[sets.rows]
        value = sets.fit(arms[None], offsets, np.array([self._common]))[0]
        cox = sets.evaluate(offsets + value * arms, arms[None])
        residuals = cox.risks * sets.while_followed(cox.means[0] * cox.steps) - arms * cox.expected
        residuals[sets.event] += arms[sets.event] - sets.among_ties(cox.means[0])
        influences = sets.weights * residuals / sets.information(cox, arms[None]).item()
        return Effect(value, sets.restore(influences), sets.restore(sets.weights * cox.expected))


def _mean_logistic(start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """The logistic curve's mean from ``start`` to ``start + length``."""
    from scipy.special import expit

    rise = np.logaddexp(0, start + length) - np.logaddexp(0, start)
    means = np.divide(rise, length, out=expit(start + length / 2), where=np.abs(length) > _SHORT)
    return means.clip(0, 1)
