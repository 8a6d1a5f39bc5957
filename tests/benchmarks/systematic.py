"""Systematic variation, by simulation. From ``tests``: python -m benchmarks.systematic"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import scenarios

import hetfrt
from benchmarks.common import Study


def crowded(
    rng, n=200, covariates=20, modifiers=1, share=0.5, spread=1, kind="normal", n_strata=1, size=1,
    slope=0.0,
):  # fmt: skip
    """Data and formula with many covariates, of which one matters. The effect is 1 + slope * w0.

    ``spread`` is the treated units' noise over the controls', and ``size`` that of a cluster.
    """
    c = np.arange(n) // size
    s = c % n_strata
    draw = rng.lognormal if kind == "skewed" else rng.normal
    w, x, e = draw(size=(n, modifiers)), draw(size=(n, covariates)), draw(size=n)
    p = 0.25 + 0.5 * (x[:, 0] > 0)
    z = 1 * (rng.random(n) < p) if kind == "coins" else scenarios.within(rng, s[::size], share)[c]
    if size > 1:
        w, e = w + w[c * size], e + e[c * size]
        x[:, ::2] = x[c * size, ::2]
    if kind == "uneven noise":
        e *= np.abs(w[:, 0])
    if kind == "rare levels":
        x = 1.0 * (x > 2.3)
    noise = (e - e.mean()) * np.where(z == 1, spread, 1) + rng.normal(size=n_strata)[s]
    y = w[:, 0] + x[:, 0] * (3 if kind == "rare levels" else 1) + noise + z * (1 + slope * w[:, 0])
    if kind == "binary":
        y = 1.0 * (y - z > 1)
    w, x = pd.DataFrame(w).add_prefix("w"), pd.DataFrame(x).add_prefix("x")
    formula = f"y ~ z * ({' + '.join(w)}) + {' + '.join(x)}" + " | s" * (n_strata > 1)
    return pd.concat(
        [pd.DataFrame({"y": y, "z": z, "s": s, "c": c, "p": p}), w, x], axis=1
    ), formula


CROWDED = {
    "5 covariates": {"covariates": 5},
    "20": {},
    "50": {"covariates": 50},
    "20, a quarter treated": {"share": 0.25},
    "the same, three times as spread": {"share": 0.25, "spread": 3},
    "50, noise grows with W": {"covariates": 50, "kind": "uneven noise"},
    "20, all skewed": {"kind": "skewed"},
    "20, binary outcome": {"kind": "binary"},
    "20 rare levels": {"kind": "rare levels"},
    "10, and 10 terms in W": {"covariates": 10, "modifiers": 10},
    "20, uneven strata": {"n_strata": 5, "share": np.linspace(0.2, 0.8, 5)},
    "20, pairs": {"n_strata": 100},
    "20, Bernoulli": {"kind": "coins"},
    "10, 40 clusters of 5": {"covariates": 10, "size": 5},
    "power: 5": {"covariates": 5, "slope": 0.5},
    "power: 20": {"slope": 0.5},
    "power: 50": {"covariates": 50, "slope": 0.5},
}


def size(study):
    """Rejections at 5% with many covariates for 200 units, from half the replications."""
    rows, methods = {}, ("lin", "ols", "ri")
    for place, (label, options) in enumerate(CROWDED.items()):
        rng, found = np.random.default_rng(place), []
        design = hetfrt.designs.Bernoulli("p") if options.get("kind") == "coins" else None
        for _ in range(study.replications // 2):
            data, formula = crowded(rng, **options)
            cluster = "c" if "size" in options else None
            model = hetfrt.systematic(formula, data, cluster=cluster, design=design)
            found.append([model.fit(method).pvalue <= 0.05 for method in methods])
        rows[label] = dict(zip(methods, 100 * np.mean(found, axis=0), strict=True))
    print(pd.DataFrame(rows).T.to_string(float_format="%.1f"), flush=True)


def systematic(study):
    """How often the 95% interval for the slope misses."""
    for design in scenarios.SCIENCE_DESIGNS:
        covers = partial(scenarios.covers_slope, design=design)
        tests = {method: partial(covers, method=method) for method in ("ols", "ri")}
        tests["ols + x"] = partial(covers, covariates=" + x")
        tests["lin + x"] = partial(covers, method="lin", covariates=" + x")
        study.cell(design, tests, partial(scenarios.science, design=design))
        tests = {m: partial(covers, method=m, received="d") for m in ("ols", "ri")}
        generate = partial(scenarios.science, design=design, complying=True)
        study.cell(f"{design}, non-compliance", tests, generate)


def precision(study):
    """The spread of the estimated slope, when a covariate is correlated with a skewed W."""
    fits = {"no covariate": ("", "ols"), "ols": (" + x", "ols"), "lin": (" + x", "lin")}
    rng, slopes = np.random.default_rng(0), {name: [] for name in fits}
    for _ in range(study.replications):
        data = scenarios.skewed_modifier(rng)
        for name, (covariate, method) in fits.items():
            slopes[name].append(
                hetfrt.systematic(f"y ~ z * w{covariate}", data).fit(method).params["z:w"]
            )
    print(
        "standard deviations:", {name: f"{np.std(values):.3f}" for name, values in slopes.items()}
    )


def _covers_average(data, rng, design, method="ols", received=None, covariates=""):
    strata, options = scenarios.SCIENCE_DESIGNS[design]
    fit = hetfrt.systematic(f"y ~ z * w{covariates}{strata}", data, received, **options).fit(method)
    return float(abs(fit.effect - data["effect"][data["complier"]].mean()) <= 1.96 * fit.effect_se)


def average(study):
    """How often the average effect is more than 1.96 standard errors from the truth."""
    for design in scenarios.SCIENCE_DESIGNS:
        covers = partial(_covers_average, design=design)
        tests = {"ols": covers, "lin + x": partial(covers, method="lin", covariates=" + x")}
        study.cell(design, tests, partial(scenarios.science, design=design))
        generate = partial(scenarios.science, design=design, complying=True)
        study.cell(f"{design}, non-compliance", {"ols": partial(covers, received="d")}, generate)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    Study(__doc__, 1000, {f.__name__: f for f in (systematic, average, size, precision)})
