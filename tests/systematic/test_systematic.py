"""Systematic variation against R's numbers, statsmodels, and simulated science tables."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import samples
import scenarios
import statsmodels.formula.api as smf

import hetfrt

CASES = {
    "itt_ri": ("y ~ z * (w + x1)", None, "ri"),
    "itt_ols": ("y ~ z * (w + x1)", None, "ols"),
    "itt_ri_adjusted_for_x2": ("y ~ z * (w + x1) + x2", None, "ri"),
    "itt_ols_adjusted_for_x2": ("y ~ z * (w + x1) + x2", None, "ols"),
    "late_ri": ("y_iv ~ z * (w + x1)", "d", "ri"),
    "late_2sls": ("y_iv ~ z * (w + x1)", "d", "ols"),
}


@pytest.mark.parametrize("case", CASES)
def test_hettx_values(case):
    (formula, received, method), expected = CASES[case], samples.HETTX["systematic"][case]
    result = hetfrt.systematic(formula, samples.trial(), received).fit(method)
    assert list(result.params.index) == ["z", "z:w", "z:x1"]
    np.testing.assert_allclose(
        [*result.params, *result.bse, result.statistic, result.pvalue],
        [
            *expected["params"].values(),
            *expected["bse"].values(),
            expected["chi2"],
            expected["pvalue"],
        ],
        atol=1e-8,
        rtol=0,
    )
    bounds = np.reshape(list(expected["r2"].values()), (-1, 3))
    # hettx sums over a grid of quantiles. Its middle bound without received= needs no integral.
    np.testing.assert_allclose(result.r2, bounds, rtol=0.03)
    if received is None:
        assert result.r2.iloc[0, 1] == pytest.approx(bounds[0, 1], abs=1e-8)


def test_the_integrals_are_exact():
    data = samples.trial()
    result = hetfrt.systematic("y ~ z * w", data).fit()
    residuals = smf.ols("y ~ z * w", data).fit().resid
    # Repeating each arm as often as the other has units lines their quantiles up.
    treated = np.repeat(np.sort(residuals[data["z"] == 1]), 113)
    control = np.repeat(np.sort(residuals[data["z"] == 0]), 127)
    explained = (result.params["z:w"] * data["w"]).var()
    unexplained = [np.mean((treated - control[::-1]) ** 2), np.mean((treated - control) ** 2)]
    expected = explained / (explained + np.array(unexplained))
    np.testing.assert_allclose(result.r2[["lower", "upper"]].iloc[0], expected)
    np.testing.assert_allclose(result.sensitivity([0, 1]).iloc[:, 0], result.r2.iloc[0, 1:])


def test_strata_are_weighted_by_their_probabilities():
    data = scenarios.science(np.random.default_rng(0), "strata")
    share = data.groupby("s")["z"].transform("mean")
    wls = smf.wls("y ~ z * w", data, weights=1 / np.where(data["z"], share, 1 - share)).fit()
    result = hetfrt.systematic("y ~ z * w | s", data).fit()
    np.testing.assert_allclose(result.params, wls.params[["z", "z:w"]])

    extra = pd.concat([data, data[:5].assign(s=99, z=1)])
    padded = hetfrt.systematic("y ~ z * w | s", extra).fit()
    np.testing.assert_allclose(padded.cov_params(), result.cov_params())
    np.testing.assert_allclose(padded.r2, result.r2)
    assert "Left out: 5 units" in samples.text(padded)


def test_the_omnibus_test_does_not_depend_on_the_coding():
    formulas = ("y ~ z * g", "y ~ z:g", "I(y * 1e-9) ~ z * C(g, Sum)", "I(y + 1e6) ~ z * g")
    found = [hetfrt.systematic(formula, samples.trial()).fit().statistic for formula in formulas]
    np.testing.assert_allclose(found, found[0], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Some coefficients rest on")
@pytest.mark.parametrize("received", [None, "d"])
@pytest.mark.parametrize("design", scenarios.SCIENCE_DESIGNS)
def test_coverage(design, received):
    rates = hetfrt.simulation.rejection_rates(
        partial(scenarios.covers_slope, design=design, received=received),
        partial(scenarios.science, design=design, complying=bool(received)),
        n_replications=250,
        rng=0,
        n_jobs=1,
    )
    assert samples.at_most_nominal(rates)
    assert rates["rate"].item() > 0


@pytest.mark.parametrize("rho", [-0.8, 0.2, 0.9])
@pytest.mark.parametrize("design", ["complete", "strata"])
@pytest.mark.parametrize("complying", [False, True])
def test_the_bounds_contain_the_true_r2(rho, design, complying):
    data = scenarios.science(np.random.default_rng(0), design, 60_000, rho, complying)
    formula = "y ~ z * w" + scenarios.SCIENCE_DESIGNS[design][0]
    bounds = hetfrt.systematic(formula, data, "d" if complying else None).fit().r2
    truth = [smf.ols("effect ~ w", data[data["complier"]]).fit().rsquared]
    if complying:
        data["itt"] = data["effect"] * data["complier"]
        status, both = (smf.ols(f"itt ~ complier{more}", data).fit() for more in ("", " * w"))
        truth = [status.rsquared, *truth, both.rsquared]
    assert np.all((bounds["lower"] < truth) & (truth < bounds["upper"]))
    compliers = data[data["complier"]].eval("y0 = y - d * effect").eval("y1 = y0 + effect")
    correlation = np.corrcoef([smf.ols(f"{y} ~ w", compliers).fit().resid for y in ("y0", "y1")])
    assert np.all((bounds["lower_nonnegative"] < truth) == (correlation[0, 1] > 0))


def test_one_sided_noncompliance_is_two_stage_least_squares():
    from statsmodels.sandbox.regression.gmm import IV2SLS

    data = samples.trial().eval("d = d * z")
    W = np.c_[np.ones(240), data["w"]]
    expected = IV2SLS(data["y"], np.c_[W, W * data[["d"]].values], np.c_[W, W * data[["z"]].values])
    result = hetfrt.systematic("y ~ z * w", data, received="d").fit()
    np.testing.assert_allclose(result.params, expected.fit().params[2:])
    assert result.r2.shape == (3, 3)


@pytest.mark.parametrize("cluster", [None, "c"])
def test_thin_subgroups_are_refused_or_flagged(cluster):
    unit = np.arange(200) // (2 if cluster else 1)
    data = samples.experiment(0, 200).assign(z=unit % 2, c=unit, one=unit < 2, three=unit < 6)
    with pytest.raises(ValueError, match="rests on a single unit or cluster"):
        hetfrt.systematic("y ~ z * one", data, cluster=cluster)
    with pytest.warns(UserWarning, match="as few as 3 units or clusters"):
        model = hetfrt.systematic("y ~ z * three", data, cluster=cluster)
    assert "rejects too often" in samples.text(model.fit())


def test_few_compliers_get_a_warning():
    data = samples.trial()
    data["d"] = data["z"] * (data.groupby("z").cumcount() < 7)
    with pytest.warns(UserWarning, match="so few compliers"):
        hetfrt.systematic("y ~ z * w", data, received="d")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z + x1", {}, "no covariate to explain"),
        ("y ~ z:w", {}, "needs a constant"),
        ("y ~ z * (w + I(2 * w))", {}, "cannot identify"),
        ("y ~ z * w + x1", {"received": "d"}, "not supported with received="),
        ("y ~ z * w", {"received": "g"}, "must be 0/1"),
        ("y ~ z * w", {"received": "coin"}, "near zero"),
        ("y ~ z * w", {"received": "refused"}, "near zero or below"),
        ("y ~ z * w", {"cluster": "z"}, "Too few clusters"),
        ("y ~ z * w", {"design": hetfrt.designs.Rerandomized("w", 9)}, "no variance that follows"),
        ("y ~ z * w | g", {"design": hetfrt.designs.Bernoulli(0.5)}, "no variance that follows"),
    ],
)
def test_what_is_not_supported_is_refused(formula, options, message):
    data = samples.trial().assign(
        coin=lambda d: d.groupby("z").cumcount() % 2, refused=lambda d: 1 - d["d"]
    )
    with pytest.raises(ValueError, match=message):
        hetfrt.systematic(formula, data, **options)


def test_lins_method_is_least_squares_on_residual_covariates():
    data = scenarios.skewed_modifier(np.random.default_rng(0))
    data["left"] = smf.ols("x ~ w", data).fit().resid
    arms = [smf.ols("y ~ w + left", arm).fit(cov_type="HC0") for _, arm in data.groupby("z")]
    result = hetfrt.systematic("y ~ z * w + x", data).fit("lin")
    np.testing.assert_allclose(result.params, (arms[1].params - arms[0].params)[:2])
    expected = sum(arm.cov_params().to_numpy()[:2, :2] * 300 / 299 for arm in arms)
    np.testing.assert_allclose(result.cov_params(), expected)
    bare = hetfrt.systematic("y ~ z * w | s", scenarios.science(np.random.default_rng(0), "strata"))
    np.testing.assert_allclose(bare.fit("lin").conf_int(), bare.fit("ols").conf_int())
    np.testing.assert_allclose(bare.fit("lin").r2, bare.fit("ols").r2)


def test_covariates_that_raise_the_errors_get_a_warning():
    data = scenarios.skewed_modifier(np.random.default_rng(0))
    model = hetfrt.systematic("y ~ z * w + x", data)
    with pytest.warns(UserWarning, match="raised the standard error.*method='lin'"):
        raised = model.fit()
    assert "raised the standard error" in samples.text(raised)
    bare = hetfrt.systematic("y ~ z * w", data).fit()
    assert model.fit("lin").bse["z:w"] < bare.bse["z:w"] < raised.bse["z:w"]
