"""Check a scipy distribution, and give it the methods of the classic frozen kind."""

from types import SimpleNamespace
from typing import Any

import numpy as np


def continuous(distribution: Any, option: str) -> Any:
    from scipy import stats

    if isinstance(distribution, stats.rv_continuous) and not distribution.shapes:
        distribution = distribution()
    elif hasattr(distribution, "iccdf") and np.isfinite(distribution.pdf(distribution.median())):
        new = distribution
        distribution = SimpleNamespace(
            pdf=new.pdf, cdf=new.cdf, sf=new.ccdf, ppf=new.icdf, isf=new.iccdf, var=new.variance,
            support=new.support, label=str(new),
        )  # fmt: skip
    elif not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"{option} must be a continuous scipy distribution with its parameters given, such as "
            f"scipy.stats.t(5), not {type(distribution).__name__}."
        )
    median = distribution.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(f"{option} must be one distribution with valid parameters.")
    return distribution
