"""Ordinary formulas keep the figures of the release that first ran them."""

import json
import re

import pandas as pd
import pytest
from reference import formulas

RELEASED = json.loads(formulas.FIGURES.read_text())


def plain(names):
    """NumPy 2 spells out a level's type."""
    return [re.sub(r"np\.int64\((\d+)\)", r"\1", name) for name in names]


@pytest.mark.parametrize("formula", formulas.FORMULAS)
def test_an_ordinary_formula_gives_the_released_figures(formula):
    if "qcut" in formula and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 can put a value that is on an edge in the other bin.")
    found, expected = formulas.figures(formula), RELEASED[formula]
    assert plain(found["names"]) == plain(expected["names"])
    assert found["figures"] == pytest.approx(expected["figures"], rel=1e-9)
