"""The search against 4,000 uniform points. From ``tests``: python -m benchmarks.search"""

import argparse
from unittest import mock

import numpy as np
import pandas as pd
from benchmarks.common import report, uniform_points

import hetfrt
from hetfrt._statistics.ks import Distance


def problem(seed):
    """Two to six coefficients, with varied sizes, outcomes, modifiers and true variation."""
    rng = np.random.default_rng(seed)
    k, n = 2 + seed % 5, int(rng.choice([100, 200, 400]))
    distribution = str(rng.choice(["normal", "t5", "exponential", "lognormal"]))
    variation = rng.choice([0, 0.3, 0.6, 1.0])
    data = hetfrt.simulation.simulate(n, distribution, variation=variation, rng=rng)
    names = [f"w{j}" for j in range(1, k)]
    for name in names:
        data[name] = rng.normal(size=n) if rng.random() < 0.5 else 1.0 * (rng.random(n) < 0.4)
        data["y"] += data[name] * (0.5 + 0.3 * data["z"])
    return hetfrt.frt(f"y ~ z * ({' + '.join(names)})", data), rng


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=50)
    parser.add_argument("--draws", type=int, default=1000)
    args, rows = parser.parse_args(), []
    for seed in range(args.problems):
        model, rng = problem(seed)
        # Every evaluation of a draw at a point is counted, those that only screen points too.
        with mock.patch.object(Distance, "sides", autospec=True, side_effect=Distance.sides) as spy:
            found = model.fit(n_resamples=args.draws, rng=seed)
        points = (
            sum(len(call.args[1]) * len(call.args[2]) for call in spy.call_args_list) / args.draws
        )
        uniform = model.fit(
            points=uniform_points(found, 4000, rng), n_resamples=args.draws, rng=seed
        )
        ratio = found.profile["pvalue"].max() / uniform.profile["pvalue"].max()
        rows.append((len(found.params), points, ratio))
    table = pd.DataFrame(rows, columns=["coefficients", "points", "ratio"])
    print(table.groupby("coefficients").agg({"points": "mean", "ratio": ["min", "median", "max"]}))
    report("least share of the uniform points' p", table["ratio"].min(), 0.95, at_least=True)
    report("points, on average", table["points"].mean(), 800)


if __name__ == "__main__":
    main()
