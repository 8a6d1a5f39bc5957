"""The p-value over the effect coefficients."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy.spatial import ConvexHull, Delaunay

from hetfrt._plots.axes import ACCENT, ARM_STYLES, axes_or_new, finish
from hetfrt._region import covariance_root
from hetfrt._results import FRTResults

_BLUE = ARM_STYLES[0]["color"]


def plot_profile(result: FRTResults, ax: Axes | None) -> Figure:
    ax = axes_or_new(ax)
    k = result._effects.shape[1]
    return (
        _curve(result, ax) if k == 1 else _map(result, ax) if k == 2 else _by_distance(result, ax)
    )


def _mark(result: FRTResults, ax: Axes, estimate: tuple, best: tuple) -> None:
    style: dict[str, Any] = {
        "linestyle": "none",
        "markeredgecolor": "white",
        "zorder": 3,
        "clip_on": False,
    }
    largest = "stated effect" if result._procedure.method == "known" else "largest"
    ax.plot(
        *best,
        "*",
        color=ACCENT,
        markersize=15,
        label=f"{largest}: p = {result._profile.max():.4f}",
        **style,
    )
    ax.plot(
        *estimate,
        "o",
        color="black",
        markersize=7,
        label=f"estimate: p = {result.pvalue_plugin:.4f}",
        **style,
    )


def _curve(result: FRTResults, ax: Axes) -> Figure:
    effects, pvalues = result._effects[:, 0], result._profile
    order, best = np.argsort(effects), pvalues.argmax()
    ax.plot(effects[order], pvalues[order], ".-", color=_BLUE, markersize=3)
    if result._procedure.search in ("proved", "bounded", "searched"):
        for end, label in ((effects.min(), "confidence limits"), (effects.max(), None)):
            ax.axvline(end, color="grey", linestyle=":", label=label)
    _mark(
        result,
        ax,
        (result._estimate.params[0], result.pvalue_plugin),
        (effects[best], pvalues[best]),
    )
    ax.set_ylim(0, 1.35 * max(pvalues.max(), result.pvalue_plugin))
    return finish(ax, f"Hypothesised effect ({result._study.coefficients[0]})", "p-value")


def _map(result: FRTResults, ax: Axes) -> Figure:
    effects, pvalues = result._effects, result._profile
    standardized = _standardized(result)
    shaded: Collection
    if result._procedure.search == "searched" and np.linalg.matrix_rank(standardized) == 2:
        # The search covers the boundary, so triangles between its points fill the region.
        mesh = Triangulation(effects[:, 0], effects[:, 1], Delaunay(standardized).simplices)
        shaded = ax.tripcolor(mesh, pvalues, shading="gouraud")
        ax.plot(*effects.T, ".", color="white", markersize=1.5, alpha=0.6)
        edge = ConvexHull(standardized).vertices
        ax.plot(*effects[np.r_[edge, edge[0]]].T, ":", color="black", label="confidence region")
    else:
        shaded = ax.scatter(effects[:, 0], effects[:, 1], c=pvalues, s=45, linewidths=0)
    ax.figure.colorbar(shaded, ax=ax, label="p-value")
    _mark(result, ax, tuple(result._estimate.params), tuple(effects[pvalues.argmax()]))
    ax.margins(0.12)
    return finish(ax, *result._study.coefficients)


def _standardized(result: FRTResults) -> np.ndarray:
    """The points evaluated, in standard errors from the estimate along uncorrelated axes."""
    root = covariance_root(result._estimate.covariance)
    return np.linalg.lstsq(root, (result._effects - result._estimate.params).T, rcond=None)[0].T


def _by_distance(result: FRTResults, ax: Axes) -> Figure:
    distances, pvalues = np.linalg.norm(_standardized(result), axis=1), result._profile
    ax.plot(distances, pvalues, ".", color=_BLUE, alpha=0.4, label="points evaluated")
    _mark(result, ax, (0, result.pvalue_plugin), (distances[pvalues.argmax()], pvalues.max()))
    ax.set_ylim(0, 1.35 * max(pvalues.max(), result.pvalue_plugin))
    return finish(ax, "Distance from the estimate, in standard errors (Mahalanobis)", "p-value")
