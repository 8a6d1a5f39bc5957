"""The reference distribution, and the arms' distributions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetfrt._empirical import arm_weights, cdf_gaps, quantile_steps, quantiles_at
from hetfrt._plots.axes import ACCENT, ARM_STYLES, axes_or_new, finish
from hetfrt._results import FRTResults


def plot_null_distribution(result: FRTResults, ax: Axes | None) -> Figure:
    ax, values = axes_or_new(ax), result.null_distribution
    weights = result._draws.masses
    finite = np.isfinite(values)
    # Rounding noise must not split a lattice value in two.
    distinct = np.unique(values[finite].astype(np.float32)).astype(float)
    edges = np.histogram_bin_edges(values[finite], 40)
    if len(distinct) > 1 and (step := np.diff(distinct).min()) > np.ptp(distinct) / 400:
        # A statistic on a lattice gets bins that each hold the same number of its values.
        width = step * np.ceil(np.ptp(distinct) / step / 40)
        edges = np.arange(distinct[0] - step / 2, distinct[-1] + width + step / 4, width)
    at = "stated effect" if result._procedure.method == "known" else "estimate"
    label = f"{len(values):,} draws, at the {at}"
    ax.hist(
        values[finite], edges.tolist(), weights=weights[finite] / weights.sum(),
        color=ARM_STYLES[0]["color"], edgecolor="white", label=label,
    )  # fmt: skip
    ax.axvline(result.statistic, color=ACCENT, label=f"observed: {result.statistic:.4g}")
    return finish(ax, f"Statistic ({result._procedure.statistic})", "Share of draws")


def plot_residual_cdfs(result: FRTResults, ax: Axes | None) -> Figure:
    ax, sample = axes_or_new(ax), result._sample
    ordered, gaps = cdf_gaps(sample.residuals, sample.assignment, sample.tolerance)
    place, heights = ordered[np.abs(gaps).argmax()], []
    for arm, style in enumerate(ARM_STYLES):
        values = np.sort(sample.residuals[sample.assignment == arm])
        shares = np.arange(len(values) + 1) / len(values)
        ax.step(np.r_[ordered[0], values, ordered[-1]], np.r_[shares, 1], where="post", **style)
        heights.append(np.mean(values <= place))
    label = f"largest gap: {abs(heights[1] - heights[0]):.4f}"
    ax.plot([place, place], heights, "-_", color=ACCENT, linewidth=2.5, markersize=9, label=label)
    return finish(ax, f"Residual of {result._study.outcome}", "Cumulative share", loc="lower right")


def plot_quantile_effects(result: FRTResults, ax: Axes | None) -> Figure:
    ax, sample = axes_or_new(ax), result._sample
    weights, levels = arm_weights(sample.assignment, sample.probabilities), np.arange(1, 20) / 20
    control, treated = (
        quantiles_at(quantile_steps(sample.outcome, w), levels - 1e-10) for w in weights
    )
    mean = (weights[1] - weights[0]) @ sample.outcome
    ax.plot(
        levels,
        treated - control,
        "o-",
        color=ARM_STYLES[0]["color"],
        markersize=4,
        label="quantile effect",
    )
    ax.axhline(mean, color=ACCENT, linestyle="--", label=f"mean effect: {mean:.4g}")
    ax.set_xlim(0, 1)
    return finish(ax, "Quantile", f"Treated less control, {result._study.outcome}")
