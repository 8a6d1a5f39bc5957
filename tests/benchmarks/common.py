"""What the benchmarks and simulation studies share."""

import argparse
import hashlib
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from hetfrt.simulation import rejection_rates


def fastest(function, repeats=3):
    """The least of several timings, in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def report(label, value, target=None, at_least=False):
    line = f"{label}: {value:,.3g}" if value < 100 else f"{label}: {value:,.0f}"
    if target is not None:
        met = value >= target if at_least else value <= target
        line += f" (target {'>=' if at_least else '<='} {target:g}: {'met' if met else 'MISSED'})"
    print(line, flush=True)


def uniform_points(result, size, rng):
    """Points spread evenly over a result's 99.9% Wald region."""
    k = len(result.params)
    directions = rng.normal(size=(size, k))
    radii = rng.random((size, 1)) ** (1 / k) / np.linalg.norm(directions, axis=1, keepdims=True)
    root = np.linalg.cholesky(result.cov_params() * stats.chi2.ppf(0.999, k))
    return result.params.to_numpy() + (directions * radii) @ root.T


class Study:
    """Resumable rejection rates. Each cell's seed comes from its name, so none is chosen."""

    def __init__(self, description, replications, parts):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
        parser.add_argument("--replications", type=int, default=replications)
        parser.add_argument("--jobs", type=int)
        parser.add_argument("--checkpoints", type=Path, default=Path(".checkpoints"))
        self.args, self._rows = parser.parse_args(), {}
        self.replications = self.args.replications
        self.args.checkpoints.mkdir(exist_ok=True)
        for name in self.args.parts or parts:
            self._part = name
            parts[name](self)
            if not self._rows:
                continue
            print(f"\n{name}: percent of {self.replications:,} simulated data sets")
            print(pd.DataFrame(self._rows).T.to_string(float_format="%.1f", na_rep="-"), flush=True)
            self._rows = {}

    def cell(self, label, tests, generate, **beside):
        digest = hashlib.sha256(f"{self._part} {label}".encode()).hexdigest()[:12]
        rates = rejection_rates(
            tests,
            generate,
            n_replications=self.replications,
            rng=int(digest, 16),
            n_jobs=self.args.jobs,
            checkpoint=self.args.checkpoints / f"{self._part}-{digest}.json",
        )
        self._rows[label] = {**(100 * rates["rate"]), **beside}
