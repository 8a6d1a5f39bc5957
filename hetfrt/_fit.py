"""Run one test, from the options to the result."""

import bisect

import numpy as np

from hetfrt._design.mechanism import Mechanism
from hetfrt._estimate import Estimate
from hetfrt._experiment import Experiment
from hetfrt._maximize import Profile, planned_work
from hetfrt._messages import warn
from hetfrt._options import Options, Seed, coefficient_rows
from hetfrt._parallel import Workers, progress_bar
from hetfrt._reference import Reference
from hetfrt._region import ExactRegion, Region, UnboundedRegion, WaldRegion
from hetfrt._results import FRTResults, Procedure, Sample
from hetfrt._statistics import make_statistic
from hetfrt._statistics.base import Settings

_DRAWS, _TIES, _REGION = range(3)
#: A fit that is expected to take more seconds than this says so first.
LONG_WAIT = 60


def run_test(
    experiment: Experiment,
    mechanism: Mechanism,
    estimate: Estimate,
    absorb: bool,
    options: Options,
    level: float | None = None,
) -> FRTResults:
    """With ``level``, the search stops once it is known on which side of that the p-value is."""
    study, k = experiment.study, len(estimate.params)
    effect, points = estimate.params, None
    if options.effect is not None:
        effect = coefficient_rows(options.effect, study.coefficients, "effect")[0]
    if options.points is not None:
        points = coefficient_rows(options.points, study.coefficients, "points")
    seed = Seed(options.rng)
    statistic = make_statistic(
        options.statistic, experiment, Settings(absorb, options.quantiles, effect)
    )
    workers = Workers(options.n_jobs, default=1 if statistic.interpreted else -1)
    if statistic.groups is not None:
        mechanism = mechanism.within(statistic.groups, study.modifiers)
    draws = mechanism.draw(int(options.n_resamples), seed.stream(_DRAWS))
    gamma = float(options.gamma) if options.method == "ci" else 0.0
    searches = options.method == "ci" and points is None
    planned = 1 + (planned_work(statistic, k) if searches else 0 if points is None else len(points))

    with progress_bar(options.progress, planned * len(draws), "Randomization test") as advance:
        tie_breaker = seed.stream(_TIES) if options.ties == "random" else None
        reference = Reference(
            statistic, draws, experiment.assignment, effect, tie_breaker, workers, advance
        )
        if statistic.slow:
            _announce_cost(reference, estimate, planned)
        others = estimate.params[None] if options.method == "known" else points
        null, counts, all_tie = reference.start(np.empty((0, k)) if others is None else others)
        plugin = counts[1 if options.method == "known" else 0]
        enough = None if level is None else _most_rejecting(reference, gamma, level)
        profile, region = Profile(reference, k, enough), None
        if points is None:
            profile.record(effect[None], counts[:1])
        else:
            profile.record(points, counts[1:])
        search = "single" if points is None else "points"
        if searches:
            search, region = _maximize(profile, experiment, mechanism, estimate, options, seed)

    largest = int(reference.weights.sum()) if search == "unbounded" else profile.largest
    return FRTResults(
        _study=study,
        _estimate=estimate,
        _procedure=Procedure(
            method=options.method,
            statistic=options.statistic if isinstance(options.statistic, str) else "custom",
            description=statistic.description,
            regression=statistic.regression(study),
            design=mechanism.describe(),
            design_facts=tuple(mechanism.layout.facts()),
            possible=mechanism.possible(),
            ties=options.ties,
            gamma=gamma,
            region=region,
            search=search,
            all_tie=all_tie,
            notes=(*mechanism.layout.notes(), *statistic.notes),
        ),
        _sample=Sample(
            experiment.outcome, experiment.assignment, mechanism.row_probabilities,
            statistic.observed_residuals, experiment.tolerance,
        ),
        _draws=draws,
        _effects=profile.effects,
        _profile=reference.pvalue(profile.counts),
        statistic=reference.observed,
        pvalue=min(1.0, float(reference.pvalue(largest)) + gamma),
        pvalue_plugin=float(reference.pvalue(plugin)),
        null_distribution=null,
        entropy=seed.entropy,
    )  # fmt: skip


def _maximize(
    profile: Profile,
    experiment: Experiment,
    mechanism: Mechanism,
    estimate: Estimate,
    options: Options,
    seed: Seed,
) -> tuple[str, str]:
    """Fill the profile. Returns how its maximum was found, and the region in words."""
    wald = WaldRegion(estimate, options.gamma)
    region: Region = wald
    try:
        if options.region == "exact":
            region = ExactRegion(
                experiment, mechanism, estimate, options.gamma, seed.stream(_REGION)
            )
        profile.maximize(region)
    except UnboundedRegion as unbounded:
        profile.maximize(wald)
        return "unbounded", str(unbounded)
    if profile.bound is None:
        return "searched", region.description
    return "proved" if profile.bound <= profile.counts.max() else "bounded", region.description


def _most_rejecting(reference: Reference, gamma: float, level: float) -> int:
    """The largest count whose p-value is at most the level; -1 if there is none."""
    counts = range(int(reference.weights.sum()) + 1)
    return bisect.bisect(counts, level, key=lambda count: reference.pvalue(count) + gamma) - 1


def _announce_cost(reference: Reference, estimate: Estimate, planned: int) -> None:
    k = len(estimate.params)
    spacing = 0.02 if k == 1 else 0.5
    steps = spacing * np.random.default_rng(0).uniform(-1, 1, (min(planned, 12), k)).cumsum(axis=0)
    seconds = planned * reference.seconds_per_point(WaldRegion(estimate, 0.001).locate(steps))
    if seconds > LONG_WAIT:
        warn(
            f"This fit will take about {seconds / 60:,.0f} min: the statistic is computed for "
            f"{len(reference.draws):,} draws at each of {planned:,} sets of effect coefficients. "
            "Fewer draws, more workers or another statistic will shorten it."
        )
