"""A checkpoint notices a change in whatever a formula reads from the caller's variables."""

import json
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hetfrt
from hetfrt.simulation import Analysis, rejection_rates


def step_at_zero(rng):
    x, z = rng.normal(size=200), np.arange(200) % 2
    return {"y": rng.normal(size=200) + 30 * z * (x > 0), "z": z, "x": x, "a.b": x}


def variables(cut, unread=0):
    class Config:
        level, other = cut, unread

        @property
        def computed(self):
            return cut

        @cached_property
        def kept(self):
            return self.level

        def limit(self, times=1):
            return times * cut

        def passed_by(self, x):
            return x > self.kept

    class Child(Config):
        pass

    class Slots:
        __slots__ = ("level", "unset")

    @dataclass
    class Record:
        name: str = "its repr hides the level"
        level = cut

    own, slots, module = Config(), Slots(), ModuleType("settings")
    own.mine, own.itself, slots.level, module.level = cut, own, cut, cut
    return {
        "cut": cut, "Config": Config, "cfg": Config(), "child": Child(), "own": own, "slots": slots,
        "record": Record(), "module": module, "edges": np.array([cut, 9]), "a": cut,
        "nest": SimpleNamespace(inner=SimpleNamespace(all={"first": [Child()]})),
        "plain": SimpleNamespace(level=cut), "table": pd.Series({"low": cut}),
        "Cuts": Enum("Cuts", {"LOW": cut}), "above": lambda x, settings: x > settings.level,
        "bound": partial(np.less, cut), "curve": stats.norm(cut),
    }  # fmt: skip


def run(term, names, path):
    scope = names | {"Analysis": Analysis, "hetfrt": hetfrt, "formula": f"y ~ z * {term}"}
    test = eval("Analysis(hetfrt.frt, formula, method='plugin', n_resamples=39)", scope)
    return rejection_rates(test, step_at_zero, n_replications=3, rng=0, n_jobs=1, checkpoint=path)


VALUES = [
    "cut", "cfg.level", "child.level", "Config.level", "own.mine", "cfg.computed", "cfg.kept",
    "slots.level", "record.level", "module.level", "edges[0]", "table['low']", "Cuts.LOW.value",
    "nest.inner.all['first'][0].level", "cfg.limit()", "cfg.limit(times=2)", "cfg . level + 0",
    "getattr(cfg, 'level')", "(cfg.level if True else 1 / cut)",
]  # fmt: skip
OBJECTS = [
    "cfg.passed_by(x)", "own.passed_by(x)", "above(x, child)", "above(x, Config)",
    "above(x, record)", "above(x, settings=plain)", "bound(x)",
    "above(x, slots)", "I(curve.cdf(x) > 0.5)",
]  # fmt: skip


@pytest.mark.parametrize("term", [*(f"I(x > {value})" for value in VALUES), *OBJECTS])
def test_a_change_too_small_to_move_a_decision_is_noticed(term, tmp_path):
    names, path = variables(0), tmp_path / "run.json"
    first = run(term, names, path)
    assert run(term, names, path).equals(first)
    assert run(term, variables(0), path).equals(first)
    with pytest.raises(ValueError, match="differs in variables"):
        run(term, variables(1e-9), path)


def test_what_the_formula_does_not_read_may_change(tmp_path):
    term = "I(a.b > cfg.level) + np.abs(Q('x')) + C(x > 1, Treatment(True))"
    first = run(term, variables(0), tmp_path / "run.json")
    changed = variables(0, unread=1) | {"a": 5, "x": 5}
    assert run(term, changed, tmp_path / "run.json").equals(first)


def test_an_edited_method_is_known_by_the_first_replication(tmp_path):
    names = variables(0)
    run("cfg.passed_by(x)", names, tmp_path / "run.json")
    names["Config"].passed_by = lambda self, x: x > 1
    with pytest.raises(ValueError, match="differs in variables"):
        run("cfg.passed_by(x)", names, tmp_path / "run.json")


@pytest.mark.parametrize(
    ("value", "version", "recorded", "noticed"),
    [
        ("cut", 1, None, 1),
        ("cfg.level", 1, None, 1),
        # These are what 0.2.0 wrote.
        ("cut", 2, ["test: cut = 0"], 1e-9),
        ("edges[0]", 2, ["test: edges = [0, 9]"], 1e-9),
        ("plain.level", 2, ["test: plain.level = namespace(level=0)"], 1e-9),
        ("cfg.level", 2, ["test: cfg.level = []"], 1),
        ("cfg.limit()", 2, ["test: cfg.limit = []"], 1),
        ("cfg.kept", 2, ["test: cfg.kept = []"], 1),
    ],
)
def test_older_files_resume_unless_something_changed(value, version, recorded, noticed, tmp_path):
    term, path = f"I(x > {value})", tmp_path / "run.json"
    first = run(term, variables(0), path)
    document = json.loads(path.read_text()) | {"hetfrt_checkpoint": version, "variables": recorded}
    path.write_text(json.dumps({key: own for key, own in document.items() if own is not None}))
    assert run(term, variables(0), path).equals(first)
    with pytest.raises(ValueError, match="differs in variables"):
        run(term, variables(noticed), path)
