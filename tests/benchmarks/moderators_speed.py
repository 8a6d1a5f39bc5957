"""The speed and memory of moderators. From ``tests``: python -m benchmarks.moderators_speed"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import hetfrt
from benchmarks.common import fastest, report


def simulated(n, n_candidates, scale):
    rng = np.random.default_rng(0)
    names = [f"x{j}" for j in range(n_candidates)]
    data = pd.DataFrame(rng.normal(size=(n, n_candidates)), columns=names)
    data["z"] = 1 * (rng.permutation(n) < 0.6 * n)
    eta = 0.5 * data.x0 + 0.3 * data.z
    if scale == "hazard":
        data["y"], data["event"] = rng.exponential(np.exp(-eta)), 1 * (rng.random(n) < 0.7)
    else:
        data["y"] = eta + rng.normal(size=n)
    return data, names


def fit(data, names):
    event = "event" if "event" in data else None
    return hetfrt.moderators(f"y ~ z * ({' + '.join(names)})", data, event=event).fit(rng=0)


def against_regressions():
    import statsmodels.formula.api as smf

    data, names = simulated(3586, 30, "difference")

    def regressions(others):
        return [smf.ols(f"y ~ z * {name}{others}", data).fit(cov_type="HC3") for name in names]

    own = fastest(lambda: fit(data, names), 5)
    report("3,586 rows and 30 candidates, seconds", own)
    adjusted = fastest(lambda: regressions(" + " + " + ".join(names)))
    report("  times as fast as 30 robust regressions on all 30", adjusted / own, 4, at_least=True)
    report("  and as 30 that adjust for nothing", fastest(lambda: regressions("")) / own)


def _seconds_and_memory(n, scale):
    fit(*simulated(1000, 10, scale))
    data, names = simulated(n, 10, scale)
    seconds = fastest(lambda: fit(data, names), 3 if n < 10**6 else 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**30 if sys.platform == "darwin" else 2**20)


def growth(scale):
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        (small, _), (large, memory) = fresh.map(_seconds_and_memory, [10**5, 10**6], [scale] * 2)
    report(f"A million rows and 10 candidates, {scale}, seconds", large)
    report("  times that of 100,000", large / small, 13)
    report("  peak memory of the process, GiB", memory, 2)


if __name__ == "__main__":
    against_regressions()
    growth("difference")
    growth("hazard")
