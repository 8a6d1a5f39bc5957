"""The parts of the omnibus statistic, and the departures behind them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from hetfrt._frt.procedure import Findings, Parts
from hetfrt._frt.reporting.plots import caution
from hetfrt._report.axes import ACCENT, ARM_STYLES, axes_or_new, finish, literal

_BLUE = ARM_STYLES[0]["color"]
_MOST_SHOWN = 15
_MISLEADS = "this can point at covariates that do not modify the effect"


def plot_parts(parts: Parts, found: Findings, ax: Axes | None) -> Figure:
    names, pvalues, overall = parts.names, parts.pvalues, found.pvalue
    ax, places = axes_or_new(ax), np.arange(len(names))
    if len(pvalues):
        ax.hlines(places, *pvalues.T, color=_BLUE, linewidth=1)
        ax.plot(pvalues[:, 0], places, "o", color=_BLUE, mfc="white", markersize=9, label="alone")
        ax.plot(pvalues[:, 1], places, "o", color=_BLUE, markersize=5, label="adjusted")
    ax.axvline(overall, color=ACCENT, label=f"the test: p = {overall:.4f}", zorder=1)
    ax.axvline(0.05, color="grey", linestyle=":", label="5%")
    ax.set(xscale="log", xlim=(np.min(pvalues, initial=min(overall, 0.01)) / 2, 1.3))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(places, names)
    caution(ax, found, _MISLEADS)
    ax.set_ylim(len(names) + 0.1, -0.6)
    return finish(ax, "p-value", "Part", loc="lower center", ncols=2)


def plot_departures(departures: pd.DataFrame, found: Findings, ax: Axes | None) -> Figure:
    """``departures`` has the largest first. Each part gets its share of the rows."""
    ax, groups = axes_or_new(ax), departures.groupby("part", sort=False)
    others = departures[departures["part"] != "strata"][: 2 * _MOST_SHOWN // 3]
    others = others.sort_values("part", ascending=False, kind="stable").index
    strata = departures[departures["part"] == "strata"][: _MOST_SHOWN - len(others)].index
    shown = departures.loc[others.append(strata)]
    places = np.arange(len(shown))
    # The largest of many scores is large by chance alone.
    chance = -ndtri(0.025 / groups["score"].transform("size")[shown.index].to_numpy())
    label = "chance range for the largest of its part"
    ax.barh(places, 2 * chance, 1.0, -chance, color="0.9", label=label)
    ax.barh(places, shown["score"], 0.6, color=_BLUE)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(places, [literal(name) for name in shown["name"]], fontsize="small")
    ax.set_ylim(1.12 * len(shown), -0.7)
    caution(ax, found, _MISLEADS)
    xlabel = "Standardized score (descriptive)"
    which = "All" if len(shown) == len(departures) else f"The largest of {len(departures):,}"
    return finish(ax, xlabel, f"{which} departures", loc="lower center")
