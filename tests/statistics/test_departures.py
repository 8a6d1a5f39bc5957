"""Every level of a categorical covariate has a departure, whichever comes first."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hetfrt


def trial():
    rng = np.random.default_rng(0)
    g, h = rng.choice(list("abcd"), 400), rng.choice(list("uv"), 400)
    z, x = rng.permutation(400) % 2, rng.normal(size=400)
    data = pd.DataFrame({"z": z, "x": x, "g": g, "h": h, "s": rng.integers(3, size=400)})
    return data.assign(y=rng.normal(size=400) + 2 * z * (g == "a"), ab=np.isin(g, ["a", "b"]))


def fit(model):
    return model.fit(statistic="omnibus", method="plugin", n_resamples=49, rng=0)


def scores(formula, data, **options):
    found = fit(hetfrt.frt(formula, data, **options)).departures.query("part == 'covariates'")
    assert found["name"].is_unique
    return found.set_index("name")["score"]


def test_the_first_level_is_found_with_the_score_of_its_own_indicator():
    data = trial()
    found = scores("y ~ z + g + h + x | s", data)
    assert sorted(found.index) == ["g[T.a]", "g[T.b]", "g[T.c]", "g[T.d]", "h[T.v]", "x"]
    by_hand = data.assign(**{level: 1.0 * (data["g"] == level) for level in "abc"})
    assert found.index[0] == "g[T.a]"
    assert found.iloc[0] == pytest.approx(scores("y ~ z + a + b + c + h + x | s", by_hand)["a"])


@pytest.mark.parametrize(
    "formula", ["y ~ z + g", "y ~ z * x + g | s", "y ~ z * ab + g", "y ~ z + ab + g"]
)
def test_scores_do_not_depend_on_the_order_of_the_levels(formula):
    data = trial()
    expected = scores(formula, data).sort_index()
    assert {f"g[T.{level}]" for level in "abcd"} <= set(expected.index)
    for order in list(itertools.permutations("abcd"))[5::6]:
        found = scores(formula, data.assign(g=pd.Categorical(data["g"], order)))
        pd.testing.assert_series_equal(found.sort_index(), expected)


@pytest.mark.parametrize("contrast", ["Sum", "Poly", "Treatment('c')"])
def test_any_contrast_gives_each_level_its_row(contrast):
    expected, found = scores("y ~ z + g", trial()), scores(f"y ~ z + C(g, {contrast})", trial())
    for level in "abcd":
        assert found[f"C(g, {contrast})[T.{level}]"] == pytest.approx(expected[f"g[T.{level}]"])


@pytest.mark.parametrize("levels", [[1, 2, 3, 4], [1.0, 2.0, 3.0, 4.0], [1.0, 1.5, 2.0, 2.5]])
def test_a_numeric_level_has_one_name_in_any_order(levels):
    data = trial()
    data["g"] = data["g"].map(dict(zip("abcd", levels, strict=True)))
    rising, falling = (
        scores("y ~ z + g", data.assign(g=pd.Categorical(data["g"], order)))
        for order in (levels, levels[::-1])
    )
    pd.testing.assert_series_equal(rising, falling)


def test_each_cell_of_a_crossing_and_the_missing_have_rows():
    data = trial()
    found = scores("y ~ z + g * h", data)
    cell = scores("y ~ z + cell", data.assign(cell=data["g"] + data["h"]))
    assert found["g:h[T.a, u]"] == pytest.approx(cell["cell[T.au]"])
    data["h"] = data["h"].mask(data["x"] > 1)
    found = scores("y ~ z + h", data, missing="indicator").sort_index()
    expected = scores("y ~ z + h", data.fillna("missing")).sort_index()
    pd.testing.assert_series_equal(found, expected)


def test_a_level_with_its_own_effect_has_no_row():
    found = scores("y ~ z * I(g == 'a') + g", trial())
    assert sorted(found.index) == ["g[T.b]", "g[T.c]", "g[T.d]"]


def test_a_model_pickled_without_terms_gives_the_same_pvalues():
    model = hetfrt.frt("y ~ z + g + x | s", trial())
    new = fit(model)
    model._experiment = replace(model._experiment, terms=())
    old = fit(model)
    np.testing.assert_array_equal(old.null_distribution, new.null_distribution)
    assert old.parts.equals(new.parts) and len(old.departures) == len(new.departures) - 1
