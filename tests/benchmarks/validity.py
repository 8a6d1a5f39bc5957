"""Size and coverage, by simulation. From ``tests``: python -m benchmarks.validity"""

from functools import partial

import scenarios
from benchmarks.common import Study

import hetfrt
from hetfrt.simulation import Analysis, simulate

frt = partial(Analysis, hetfrt.frt, n_resamples=500)


def designs(study):
    for label, (generate, formula, options) in scenarios.NULLS.items():
        tests = {ties: frt(formula, ties=ties, **options) for ties in ("count", "random")}
        study.cell(label, tests, generate)


def regions(study):
    for n in (20, 50, 100):
        for share in (0.5, 0.25):
            tests = {}
            for region in ("wald", "exact"):
                tests[f"{region} size"] = frt(region=region, ties="random")
                covers = partial(scenarios.covers_effect, region=region)
                tests[f"{region} misses 99.9%"] = partial(covers, gamma=0.001)
                tests[f"{region} misses 95%"] = partial(covers, gamma=0.05)
            generate = partial(simulate, n, "lognormal", treated_share=share)
            study.cell(f"N = {n}, {share:.0%} treated", tests, generate)


def variances(study):
    tests = {method: Analysis(hetfrt.variance_test, method=method) for method in ("f", "kurtosis")}
    for distribution in ("normal", "t5", "exponential"):
        for n in (100, 1000, 10_000):
            study.cell(f"{distribution}, N = {n}", tests, partial(simulate, n, distribution))


def systematic(study):
    """How often the 95% interval for the slope misses."""
    for design in scenarios.SCIENCE_DESIGNS:
        covers = partial(scenarios.covers_slope, design=design)
        tests = {method: partial(covers, method=method) for method in ("ols", "ri")}
        tests["ols + x"] = partial(covers, covariates=" + x")
        study.cell(design, tests, partial(scenarios.science, design=design))
        tests = {m: partial(covers, method=m, received="d") for m in ("ols", "ri")}
        generate = partial(scenarios.science, design=design, complying=True)
        study.cell(f"{design}, non-compliance", tests, generate)


if __name__ == "__main__":
    Study(__doc__, 2000, {f.__name__: f for f in (designs, regions, variances, systematic)})
