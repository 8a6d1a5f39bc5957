"""Ordinary formulas keep the figures of the release that first ran them."""

import json

import pytest
from reference import formulas

RELEASED = json.loads(formulas.FIGURES.read_text())


@pytest.mark.parametrize("formula", formulas.FORMULAS)
def test_an_ordinary_formula_gives_the_released_figures(formula):
    found, expected = formulas.figures(formula), RELEASED[formula]
    assert found["names"] == expected["names"]
    assert found["figures"] == pytest.approx(expected["figures"], rel=1e-9)
