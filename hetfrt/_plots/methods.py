"""Plots of Reuter's transform and of the R-squared sensitivity curve."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetfrt._companions.reuter import ReuterTransform
from hetfrt._plots.axes import ARM_STYLES, axes_or_new, finish, new_axes


def plot_transform(transform: ReuterTransform, ax: Any) -> Figure:
    shared = isinstance(ax, Axes)
    before, after = (
        (ax, ax.twiny()) if shared else new_axes(2) if ax is None else map(axes_or_new, ax)
    )
    quantiles = transform._quantiles
    shown = (quantiles.levels >= 0.005) & (quantiles.levels <= 0.995)
    levels = quantiles.levels[shown]
    for values, style in zip(quantiles.knots[:, shown], ARM_STYLES, strict=True):
        before.plot(values, levels, **style)
        changed = {"linestyle": "--", "label": f"{style['label']}, after"} if shared else {}
        after.plot(transform(values), levels, **{**style, **changed})
    outcome = transform._study.outcome if transform._study else "y"
    finish(
        after,
        f"After: g({outcome}), shifted by {transform.shift:.4g}",
        "Cumulative share",
        loc="lower right",
    )
    return finish(
        before,
        f"Before: {outcome}",
        "Cumulative share",
        loc="upper left" if shared else "lower right",
    )


def plot_sensitivity(curves: pd.DataFrame, ax: Axes | None) -> Figure:
    ax = axes_or_new(ax)
    for name, line in zip(curves, ("-", "--", ":"), strict=False):
        ax.plot(curves.index, curves[name], line, label=f"explained by {name}")
    ax.set(xlim=(0, 1), ylim=(0, min(1.02, 1.2 * np.nan_to_num(curves.to_numpy()).max() + 1e-3)))
    return finish(
        ax,
        "Rank correlation between a unit's two residuals (rho)",
        "Treatment-effect R²",
        loc="upper left",
    )
