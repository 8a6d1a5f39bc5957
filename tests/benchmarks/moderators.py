"""Moderators, by simulation. From ``tests``: python -m benchmarks.moderators"""

import warnings
import zlib
from functools import partial

import joblib
import numpy as np
import pandas as pd
from reference import moderator_scenarios as scenarios
from reference.moderator_scenarios import censored, coin, noise
from reference.plain_moderators import SCALES, moderator_test
from scipy.special import chdtrc, expit

import hetfrt
from benchmarks.common import Study

DRAWS = 499
#: The true common effect of each of the reference nulls. A wrong prognostic model has no hazard
#: ratio of its own, so that one is left out.
TRUTHS = dict(
    zip(scenarios.NULLS, [0.2, *np.exp([0.7, 0.8, 0.6, 0.3]), 1, 1, 0.3, 1, None], strict=True)
)
#: Nulls that strain the test: the scale, the units, the outcome, and the true effect.
STRAINS = {
    "Rare events, 20% treated": (
        "difference", {"n": 400, "share": 0.2}, lambda r, d: coin(r, 0.02 + 0.15 * d.z), 0.15,
    ),
    "A vaccine, about 12 treated cases": (
        "ratio", {"n": 2000}, lambda r, d: coin(r, 0.06 * np.exp(0.7 * d.half - 2 * d.z)),
        np.exp(-2),
    ),
    "10% treated, four times as spread": (
        "difference", {"n": 400, "share": 0.1},
        lambda r, d: d.normal + d.z + noise(r, d) * (1 + 3 * d.z), 1,
    ),
    "Only the small arm is skewed": (
        "difference", {"n": 300, "share": 0.25},
        lambda r, d: np.where(d.z, 2 * r.exponential(size=len(d)), noise(r, d)), 2,
    ),
    "Odds ratio, 120 units, strong prognosis": (
        "odds", {"n": 120}, lambda r, d: coin(r, expit(2 * d.normal + 2 * d.half + 2 * d.z - 2)),
        np.exp(2),
    ),
    "Hazard ratio, six tied times": (
        "hazard", {"n": 600}, lambda r, d: _grouped(censored(r, 0.7 * d.normal - 0.7 * d.z)),
        np.exp(-0.7),
    ),
}  # fmt: skip
#: From a prognosis and the arm: the outcome on each scale, and its true effect.
OUTCOMES = {
    "difference": (lambda r, u, z: {"y": u + z + r.normal(size=len(z))}, 1),
    "ratio": (lambda r, u, z: {"y": r.poisson(np.exp(0.5 * u + 0.5 * z))}, np.exp(0.5)),
    "odds": (lambda r, u, z: {"y": coin(r, expit(u + 0.7 * z - 0.5))}, np.exp(0.7)),
    "hazard": (lambda r, u, z: censored(r, 0.5 * u - 0.5 * z), np.exp(-0.5)),
}
#: The moderator of each alternative that has just one.
MODERATORS = dict(
    zip(
        scenarios.ALTERNATIVES,
        ["normal", "normal", None, "half", "group", "normal", "half"],
        strict=True,
    )
)


def _grouped(outcome):
    return outcome | {"y": np.ceil(outcome["y"] / 0.42)}


def reference(name, rng):
    data, scale = scenarios.experiment(name, rng)
    return data, {"scale": scale}, TRUTHS.get(name)


def strained(name, rng):
    scale, arguments, outcome, truth = STRAINS[name]
    data = scenarios.units(rng, **arguments)
    y = outcome(rng, data)
    return data.assign(**(y if isinstance(y, dict) else {"y": y})), {"scale": scale}, truth


def _with_outcome(rng, data, scale, unseen, **options):
    """Odds and hazard ratios depend on what is given, so ``unseen`` leaves them no truth."""
    outcome, truth = OUTCOMES[scale]
    data = data.assign(**outcome(rng, (0.7 * data.normal + unseen).to_numpy(), data.z.to_numpy()))
    is_known = scale in ("difference", "ratio") or not np.any(unseen)
    return data, {"scale": scale, **options}, truth if is_known else None


def clustered(n_clusters, scale, rng, share=0.5):
    """Clusters of 5 to 80 rows. Two of the five candidates belong to the clusters."""
    cluster = np.repeat(np.arange(n_clusters), rng.choice([5, 10, 20, 40, 80], n_clusters))
    data = scenarios.units(rng, len(cluster)).assign(
        cluster=cluster,
        z=1 * rng.permutation(np.arange(n_clusters) < share * n_clusters)[cluster],
        half=rng.permutation(np.arange(n_clusters) % 2)[cluster],
        skewed=rng.lognormal(size=n_clusters)[cluster],
    )
    if (data.half == data.z).nunique() == 1:
        return clustered(n_clusters, scale, rng, share)  # A copy of the treatment is refused.
    return _with_outcome(
        rng, data, scale, 0.5 * rng.normal(size=n_clusters)[cluster], cluster="cluster"
    )


def in_small_strata(size, scale, rng):
    """One unit of each stratum is treated. A stratum shares ``half``, and an unseen prognosis."""
    n_strata, site = 600 // size, np.arange(600) // size
    data = scenarios.units(rng, 600).assign(
        site=site, z=1 * (np.arange(600) % size == 0), half=rng.integers(2, size=n_strata)[site]
    )
    return _with_outcome(rng, data, scale, rng.normal(size=n_strata)[site])


def by_coins(is_even, scale, rng):
    """Uneven chances follow a part of the prognosis that the formula has in the wrong form."""
    data = scenarios.units(rng, 600)
    is_high = (data.skewed > 1).to_numpy()
    chances = np.full(600, 0.3) if is_even else np.where(is_high, 0.7, 0.2)
    design = hetfrt.designs.Bernoulli(chances)
    unseen = 0 if is_even else 1.0 * is_high
    return _with_outcome(rng, data.assign(z=coin(rng, chances)), scale, unseen, design=design)


def _names(data):
    return [name for name in data if name not in ("y", "event", "z", "site", "cluster")]


def _fit(data, options, rng):
    formula = f"y ~ z * ({' + '.join(_names(data))}) | site"
    if "design" in options:
        formula = formula.removesuffix(" | site")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = hetfrt.moderators(
            formula, data, event="event" if "event" in data else None, **options
        )
    return model.fit(n_resamples=DRAWS, rng=rng, n_jobs=1)


def _under_null(generate, rng):
    data, options, truth = generate(rng)
    result = _fit(data, options, rng)
    found = {
        "rejects": result.pvalue <= 0.05,
        "names any": result.table.pvalue_adjusted.min() <= 0.05,
    }
    if truth is not None:
        (lower, upper), rows = result.conf_int(), result.subgroups
        covers = (rows.lower <= truth) & (truth <= rows.upper)
        smallest = (rows.n_treated + rows.n_control).argmin()
        found |= {
            "effect covered": lower <= truth <= upper,
            "subgroups covered": covers.mean(),
            "smallest covered": covers.iloc[smallest],
        }
    return found


def _arrays(data):
    columns = {name: np.array(data[name].tolist()) for name in _names(data)}
    event = data.event.to_numpy() if "event" in data else None
    return data.y.to_numpy(float), data.z.to_numpy(), columns, event


def _usual_under_null(name, rng):
    data, scale = scenarios.experiment(name, rng)
    y, z, columns, event = _arrays(data)
    single, joint = usual_tests(y, z, columns, scale, event)
    return {"one at a time": single <= 0.05, "joint": joint <= 0.05}


def _under_alternative(name, rng):
    data, options, _ = reference(name, rng)
    result, scale = _fit(data, options, rng), options["scale"]
    y, z, columns, event = _arrays(data)
    plain = moderator_test(y, z, columns, data.site.to_numpy(), scale, event, DRAWS, rng)[0]
    single, joint = usual_tests(y, z, columns, scale, event)
    found = {"moderators": result.pvalue, "plain": plain, "one at a time": single, "joint": joint}
    if MODERATORS[name]:
        adjusted = result.table.pvalue_adjusted
        found["names it"] = adjusted[MODERATORS[name]]
        found["names another"] = adjusted.drop(MODERATORS[name]).min()
    return {test: pvalue <= 0.05 for test, pvalue in found.items()}


def usual_tests(y, z, columns, scale, event):
    """Wald tests of the interactions: one at a time with Bonferroni's correction, and jointly."""
    blocks = [
        1.0 * (own[:, None] == np.unique(own)[1:]) if own.dtype.kind == "U" else own[:, None]
        for own in columns.values()
    ]
    main = np.column_stack([z, *blocks])
    wald = partial(_wald, y, main, scale, event)
    single = min(wald(z[:, None] * block) for block in blocks) * len(blocks)
    return single, wald(z[:, None] * main[:, 1:])


def _wald(y, main, scale, event, tested):
    """From a GLM with HC1 standard errors, or from Cox's model, without ties, with its own."""
    k, x = tested.shape[1], np.column_stack([main, tested])
    coefficients, covariance = _cox(y, event, x) if scale == "hazard" else _glm(y, x, scale)
    return chdtrc(k, coefficients[-k:] @ np.linalg.solve(covariance[-k:, -k:], coefficients[-k:]))


def _glm(y, x, scale):
    mean, slope = SCALES[scale]
    x, b = np.column_stack([np.ones(len(y)), x]), np.zeros(1 + x.shape[1])
    b[0] = np.log(y.mean()) if scale == "ratio" else 0
    for _ in range(1 if scale == "difference" else 8):
        bread = np.linalg.inv(x.T * slope(x @ b) @ x)
        b += bread @ (x.T @ (y - mean(x @ b)))
    return b, bread @ (x.T * (y - mean(x @ b)) ** 2 @ x) @ bread * len(y) / (len(y) - len(b))


def _cox(time, event, x):
    order = np.argsort(-time)
    x, event, b = x[order], event[order], np.zeros(x.shape[1])
    for _ in range(30):
        risk = np.exp(x @ b)
        means = np.cumsum(risk[:, None] * x, axis=0) / np.cumsum(risk)[:, None]
        expected = risk * np.cumsum((event / np.cumsum(risk))[::-1])[::-1]
        covariance = np.linalg.inv(x.T * expected @ x - means.T * event @ means)
        step = covariance @ (x.T @ (event - expected))
        change = np.abs(x @ step).max()
        b += step / max(1, change / 2)
        if change < 1e-6:
            break
    return b, covariance


def _table(study, title, cells):
    """Each replication yields several figures. A cell's seeds come from its name."""
    rows = {}
    for name, replicate in cells.items():
        key = zlib.crc32(name.encode())
        saved = study.args.checkpoints / f"moderators-{key}-{study.replications}.csv"
        if not saved.exists():
            seeds = np.random.SeedSequence(key).spawn(study.replications)
            tasks = (joblib.delayed(replicate)(np.random.default_rng(seed)) for seed in seeds)
            pd.DataFrame(joblib.Parallel(study.args.jobs or -1)(tasks)).to_csv(saved, index=False)
        rows[name] = 100 * pd.read_csv(saved).mean()
    print(f"\n{title}: percent of {study.replications:,} simulated data sets")
    print(
        pd.DataFrame(list(rows.values()), index=list(rows)).to_string(
            float_format="%.1f", na_rep="-"
        ),
        flush=True,
    )


def _nulls(study, title, generators):
    _table(study, title, {name: partial(_under_null, own) for name, own in generators.items()})


def size(study):
    _nulls(study, "size", {name: partial(reference, name) for name in scenarios.NULLS})


def strains(study):
    _nulls(study, "strains", {name: partial(strained, name) for name in STRAINS})


def designs(study):
    kinds = {
        "12 clusters": (partial(clustered, 12), ("difference", "ratio", "odds")),
        "50 clusters": (partial(clustered, 50), ("difference", "odds", "hazard")),
        "Pairs": (partial(in_small_strata, 2), ("difference", "odds", "hazard")),
        "Coins": (partial(by_coins, True), ("odds", "hazard")),
        "Uneven coins": (partial(by_coins, False), ("difference", "ratio")),
    }
    cells = {
        f"{name}, {scale}": partial(generate, scale)
        for name, (generate, scales) in kinds.items()
        for scale in scales
    }
    _nulls(study, "designs", cells)


def usual(study):
    """The usual tests' size, which their power must be read against."""
    names = ["Risk difference", "Rate ratio, wrong prognostic model", "30 covariates"]
    names += ["Hazard ratio of 0.4, wrong prognostic model"]
    _table(study, "usual", {f"{name} (usual)": partial(_usual_under_null, name) for name in names})


def power(study):
    cells = {name: partial(_under_alternative, name) for name in scenarios.ALTERNATIVES}
    _table(study, "power", cells)


if __name__ == "__main__":
    Study(__doc__, 1000, {f.__name__: f for f in (size, strains, designs, usual, power)})
