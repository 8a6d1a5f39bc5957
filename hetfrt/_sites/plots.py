"""The sites' raw and shrunken effects, in order."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetfrt._core.messages import label
from hetfrt._report.axes import ARM_STYLES, axes_or_new, finish, literal

#: Inches that a site needs for its name, and the most sites that a new figure grows to name.
_ROW, _MOST_NAMED = 0.17, 40
_LONGEST_NAME = 30
_RAW, _SHRUNKEN = "0.45", ARM_STYLES[0]["color"]


def plot_sites(table: pd.DataFrame, mean: float, outcome: str, ax: Axes | None) -> Figure:
    table, n_sites = table.sort_values(["shrunken", "effect"]), len(table)
    is_new, ax = ax is None, axes_or_new(ax)
    if is_new:
        ax.figure.figure.set_figheight(2.4 + 0.2 * n_sites if n_sites <= _MOST_NAMED else 5.6)
    room = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi / n_sites

    places, names = np.arange(1, n_sites + 1), ", ".join(table.index.names)
    if room >= _ROW:
        _draw_each(ax, table, places)
        ax.set_yticks(places, [_name(site) for site in table.index], fontsize="small")
    else:
        _draw_crowd(ax, table, places)
        ax.set_yticks([])
        names = f"{n_sites:,} sites ({names}), in order"
    ax.axvline(mean, color="black", linestyle="--", linewidth=1, label="mean")
    ax.axvline(0, color="grey", linestyle=":", linewidth=1)
    ax.set_ylim(0.5 - 0.01 * n_sites, 0.5 + 1.01 * n_sites)
    return finish(
        ax, f"Effect on {outcome}", names,
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, columnspacing=1,
    )  # fmt: skip


def _draw_each(ax: Axes, table: pd.DataFrame, places: np.ndarray) -> None:
    ax.errorbar(
        table["effect"], places + 0.16, xerr=2 * table["se"], fmt="o", color=_RAW,
        markerfacecolor="white", markersize=4, linewidth=0.8, label="raw, ± 2 SE",
    )  # fmt: skip
    ax.errorbar(
        table["shrunken"], places - 0.16, xerr=2 * table["shrunken_se"], fmt="o", color=_SHRUNKEN,
        markersize=4, linewidth=1.6, label="shrunken, ± 2 SE",
    )  # fmt: skip


def _draw_crowd(ax: Axes, table: pd.DataFrame, places: np.ndarray) -> None:
    raw, shrunken, margin = table["effect"], table["shrunken"], 2 * table["shrunken_se"]
    ax.plot(raw, places, "o", color=_RAW, markersize=2, zorder=2, label="raw, ± 2 SE")
    ax.fill_betweenx(
        places, shrunken - margin, shrunken + margin, step="mid", color=_SHRUNKEN, alpha=0.3,
        linewidth=0, zorder=1.5,
    )  # fmt: skip
    ax.plot(shrunken, places, color=_SHRUNKEN, linewidth=2, zorder=3, label="shrunken, ± 2 SE")
    # The smallest sites' intervals would squeeze everything else, so they may run off the edge.
    ax.update_datalim([(0, 1)])
    ax.set_xlim(ax.get_xlim())
    ends = raw - 2 * table["se"], raw + 2 * table["se"]
    ax.hlines(places, *ends, color="0.82", linewidth=min(0.8, 120 / len(table)), zorder=1)


def _name(site: object) -> str:
    """A long name loses its middle, since names often differ only at an end."""
    name = ", ".join(map(label, site if isinstance(site, tuple) else [site]))
    half = _LONGEST_NAME // 2
    return literal(name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}")
