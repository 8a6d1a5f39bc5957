"""Limits for individual effects, by simulation. From ``tests``: python -m benchmarks.individual"""

from functools import partial

import numpy as np
import pandas as pd
import scenarios
from benchmarks.common import Study

import hetfrt

#: For each science table: the untreated outcomes, and the effects given those.
TABLES = {
    "constant 1": ("normal", lambda y, rng: np.ones(len(y))),
    "constant 0.5": ("normal", lambda y, rng: np.full(len(y), 0.5)),
    "normal, mean 0.5": ("normal", lambda y, rng: 0.5 + rng.normal(size=len(y))),
    "a tenth gain 4": ("normal", lambda y, rng: 4.0 * (rng.random(len(y)) < 0.1)),
    "Log-Normal, constant 1": ("lognormal", lambda y, rng: np.ones(len(y))),
    "binary, 20% to 80%": ("binary", lambda y, rng: (1 - y) * (rng.random(len(y)) < 0.75)),
}


def science(rng, table, n=200, stratum=200, attrition=False):
    noise, effect = TABLES[table]
    y = 1.0 * (rng.random(n) < 0.2) if noise == "binary" else getattr(rng, noise)(size=n)
    s, effects = np.arange(n) // stratum, effect(y, rng)
    z = scenarios.within(rng, s, 0.5)
    y = y + z * effects
    if attrition:
        # The worst treated and the best controls leave, which flatters the treatment most.
        y[np.where(z == 1, y < np.quantile(y, 0.1), y > np.quantile(y, 0.9))] = np.nan
    return pd.DataFrame({"y": y, "z": z, "s": s, "effect": effects})


def _fit(data, rng, **options):
    model = hetfrt.individual_effects("y ~ z | s", data, missing="worst")
    return model.fit(n_resamples=999, rng=rng, **options)


def _covers(data, rng, **options):
    limits, truth = _fit(data, rng, **options).limits, np.sort(data["effect"])
    return float(np.all((limits["lower"] <= truth + 1e-9) & (truth <= limits["upper"] + 1e-9)))


def coverage(study):
    """How often any limit is wrong."""
    tests = {
        "pooled": _covers,
        "not pooled": partial(_covers, pooled=False),
        "two-sided": partial(_covers, alternative="two-sided"),
    }
    for label, table, options in (
        ("constant", "constant 1", {}),
        ("constant, strata of 20", "constant 1", {"stratum": 20}),
        ("constant, pairs", "constant 1", {"stratum": 2}),
        ("varying", "normal, mean 0.5", {}),
        ("binary", "binary, 20% to 80%", {}),
        ("constant, attrition", "constant 1", {"attrition": True}),
    ):
        study.cell(label, tests, partial(science, table=table, n=100, **options))


def stephenson(study):
    """The mean number of 200 units shown to have gained, from a tenth of the replications."""
    rows = {}
    cases = [(table, 200) for table in TABLES] + [("constant 1", 20), ("constant 1", 2)]
    for place, (table, stratum) in enumerate(cases):
        rng = np.random.default_rng(place)
        sets = [science(rng, table, stratum=stratum) for _ in range(study.replications // 10)]
        rows[f"{table}, strata of {stratum}"] = {
            "truth": np.mean([np.sum(data["effect"] > 0) for data in sets]),
            **{
                s: np.mean([_fit(data, rng, stephenson=s).n_above(0) for data in sets])
                for s in (2, 4, 6, 10, 30)
            },
        }
    print(pd.DataFrame(rows).T.to_string(float_format="%.1f"))


if __name__ == "__main__":
    Study(__doc__, 1000, {f.__name__: f for f in (coverage, stephenson)})
