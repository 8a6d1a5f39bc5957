"""The forest plot: a table of text, with the intervals drawn in its middle."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from hetfrt._moderators.findings import Candidate, Findings, Subgroup
from hetfrt._report.axes import axes_or_new, literal

#: Sizes in points: of the text, a line, the gap between columns, the intervals' panel, and the
#: margins at the sides and top, and at the foot.
_FONT, _LINE, _GAP, _PANEL, _MARGIN, _FOOT = 8, 12.5, 12, 165, 8, 46
#: Labels are wrapped at this many characters.
_WRAP = 34
#: The axis covers the intervals that are at most this many times as wide as the median one.
_WIDEST = 3
_INK, _GREY, _BAND = "#1A1A1A", "#777777", "#F2F2F2"
_INDENT = "   "
_NEAR_ONE = (0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5)


class Line(NamedTuple):
    """One line of the table."""

    #: Its label, the two counts, the effect and the p-value. The panel comes after the counts.
    cells: tuple[str, str, str, str, str]
    is_heading: bool = False
    subgroup: Subgroup | None = None

    @property
    def height(self) -> float:
        return 1 + 0.8 * max(cell.count("\n") for cell in self.cells)


def plot_forest(findings: Findings, terms: Sequence[Candidate], ax: Axes | None) -> Figure:
    shown = [own for term in terms for own in term.subgroups]
    digits = _decimals(findings)
    blocks = [[_header(findings)], *(_block(findings, term, digits) for term in terms)]
    blocks.append([_line(findings, findings.everyone, "All", digits)._replace(is_heading=True)])
    lines = [line for block in blocks for line in block]
    edges = np.cumsum([0, *(line.height for line in lines)])
    widths = [max(_width(line.cells[j], line.is_heading) for line in lines) for j in range(5)]
    is_own = ax is None
    ax = _new_axes(widths, edges[-1]) if is_own else axes_or_new(ax)

    low, high = _extent(findings, shown)
    _draw_frame(ax, findings, (low, high), edges)
    starts = edges[np.cumsum([len(block) for block in blocks])]
    for top, bottom in zip(starts[:-2:2], starts[1:-1:2], strict=True):
        # A caller's layout may yet resize the panel, so there the band keeps within it.
        _shade(ax, top, bottom, np.array(_reaches(widths)) + _MARGIN / 2 if is_own else (0, 0))
    for line, place in zip(lines, (edges[:-1] + edges[1:]) / 2, strict=True):
        _write(ax, line, place, widths)
        if line.subgroup is findings.everyone:
            _draw_diamond(ax, findings, place)
        elif line.subgroup is not None:
            _draw_interval(ax, findings, line.subgroup, place)
    return cast(Figure, ax.figure.figure)


def _header(findings: Findings) -> Line:
    counts = "n" if findings.everyone.events is None else "events/n"
    effect = f"{findings.measure.capitalize()}\n(95% CI)"
    cells = ("Subgroup", f"Treated\n{counts}", f"Control\n{counts}", effect, "Adjusted\np-value")
    return Line(cells, is_heading=True)


def _block(findings: Findings, term: Candidate, digits: int) -> list[Line]:
    pvalue = "<0.001" if term.adjusted < 0.001 else f"{term.adjusted:.3f}"
    heading = Line((_wrapped(term.name, ""), "", "", "", pvalue), is_heading=True)
    levels = [_line(findings, own, _wrapped(own.level, _INDENT), digits) for own in term.subgroups]
    return [heading, *levels]


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(text, _WRAP, initial_indent=indent, subsequent_indent=indent)


def _line(findings: Findings, subgroup: Subgroup, label: str, digits: int) -> Line:
    effect, lower, upper = (_figure(value, digits) for value in findings.figures(subgroup))
    text = f"{effect} ({lower} to {upper})"
    if obstacle := subgroup.effect.obstacle:
        if np.isnan(subgroup.effect.value):
            text = obstacle
        elif np.isinf(subgroup.effect.se):
            text = f"{effect} ({obstacle})"
    treated, control = subgroup.counts
    return Line((label, treated, control, text, ""), subgroup=subgroup)


def _decimals(findings: Findings) -> int:
    """Enough for two digits of the common effect's margin of error."""
    _, lower, upper = findings.figures(findings.everyone)
    if not 0 < upper - lower < np.inf:
        return 2
    place = int(np.floor(np.log10((upper - lower) / 2)))
    # Ratios are printed to two decimals by custom, unless that would hide the margin.
    return max(2, -place) if findings.is_ratio else max(0, 1 - place)


def _figure(value: float, digits: int) -> str:
    if np.isinf(value):
        text = "\N{INFINITY}" if value > 0 else "-\N{INFINITY}"
    elif digits > 6 or abs(value) >= 1e7:
        text = f"{value:.2e}"
    else:
        text = f"{round(value, digits) + 0.0:,.{digits}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def _width(text: str, is_bold: bool) -> float:
    font = FontProperties(size=_FONT, weight="bold" if is_bold else "normal")
    sizes = (text_to_path.get_text_width_height_descent(t, font, False) for t in text.split("\n"))
    return max(size[0] for size in sizes) if text else 0


def _new_axes(widths: Sequence[float], n_lines: float) -> Axes:
    """The panel, in a figure that the text fits exactly."""
    left, right = np.array(_reaches(widths)) + _MARGIN
    width, height = left + _PANEL + right, _FOOT + n_lines * _LINE + _MARGIN
    figure = pyplot.figure(figsize=(width / 72, height / 72), layout="none")
    return figure.add_axes((left / width, _FOOT / height, _PANEL / width, n_lines * _LINE / height))


def _shade(ax: Axes, top: float, bottom: float, beyond: Any) -> None:
    """A band behind one term's lines, which leads the eye from the labels to the figures."""
    left, right = np.array(beyond) / _PANEL
    ax.axhspan(top, bottom, -left, 1 + right, color=_BAND, linewidth=0, zorder=0, clip_on=False)


def _reaches(widths: Sequence[float]) -> tuple[float, float]:
    """How far the text goes to the left of the panel, and to its right."""
    return sum(widths[:3]) + 3 * _GAP, sum(widths[3:]) + 2 * _GAP


def _write(ax: Axes, line: Line, place: float, widths: Sequence[float]) -> None:
    left, right = _reaches(widths)
    # For each column: the panel's edge that it hangs from, its distance, and its alignment.
    columns = (
        (0, -left, "left"),
        (0, -widths[2] - 2 * _GAP, "right"),
        (0, -_GAP, "right"),
        (1, widths[3] + _GAP, "right"),
        (1, right, "right"),
    )
    for text, (edge, distance, alignment) in zip(line.cells, columns, strict=True):
        if text:
            ax.annotate(
                literal(text), (edge, place), (distance, 0), ("axes fraction", "data"),
                "offset points", ha=alignment, va="center", fontsize=_FONT, color=_INK,
                weight="bold" if line.is_heading else "normal", annotation_clip=False,
            )  # fmt: skip


def _extent(findings: Findings, shown: Sequence[Subgroup]) -> tuple[float, float]:
    """The axis's ends. It takes in no effect, and leaves out the far ends of wide intervals."""
    effects = [own.effect for own in (*shown, findings.everyone)]
    limits = np.array([effect.limits(0.05) for effect in effects])
    lengths = limits[:, 1] - limits[:, 0]
    is_finite = np.isfinite(lengths)
    if is_finite.any():
        points = limits[lengths <= _WIDEST * np.median(lengths[is_finite])].ravel()
        points = np.append(points, [e.value for e in effects if np.isfinite(e.value + e.se)])
    else:
        points = np.array([-1, 1]) * (1 + 2 * abs(findings.everyone.effect.value))
    ends = np.array([min(points.min(), 0), max(points.max(), 0)])
    ends += 0.06 * np.ptp(ends) * np.array([-1, 1])
    low, high = np.exp(ends.clip(-20, 20)) if findings.is_ratio else ends
    return float(low), float(high)


def _draw_frame(
    ax: Axes, findings: Findings, extent: tuple[float, float], edges: np.ndarray
) -> None:
    if findings.is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.FixedLocator(_ratio_ticks(*extent)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    ax.set(xlim=extent, ylim=(edges[-1], 0), yticks=[])
    ax.grid(False)
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.tick_params(labelsize=_FONT)
    ax.xaxis.get_offset_text().set_fontsize(_FONT)
    legend = f"{findings.measure.capitalize()}, treated against control\nDashed: the common effect"
    ax.set_xlabel(legend, fontsize=_FONT)
    common = findings.figures(findings.everyone)[0]
    for value, style in ((1 if findings.is_ratio else 0, "-"), (common, (0, (4, 2)))):
        ax.plot([value] * 2, edges[[1, -1]], color=_GREY, linewidth=0.7, linestyle=style)


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios, as many as fit."""
    if high / low < 2.5:
        ticks = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(tick) for tick in ticks if low <= tick <= high]
    if high / low < 7:
        return [tick for tick in _NEAR_ONE if low <= tick <= high]
    for base in (2, 4, 10, 100, 10_000):
        powers = np.arange(np.ceil(np.emath.logn(base, low)), np.emath.logn(base, high))
        if len(powers) <= 6:
            break
    return [float(base**power) for power in powers]


def _draw_interval(ax: Axes, findings: Findings, subgroup: Subgroup, place: float) -> None:
    """A square whose area follows the subgroup's size. An arrow marks an end beyond the axis."""
    (effect, lower, upper), (low, high) = findings.figures(subgroup), ax.get_xlim()
    if np.isfinite(subgroup.effect.se):
        ax.plot(np.clip([lower, upper], low, high), [place] * 2, color=_INK, linewidth=0.9)
        for end, is_beyond, marker in ((low, lower < low, "<"), (high, upper > high, ">")):
            if is_beyond:
                ax.plot(end, place, marker, color=_INK, markersize=3.5, clip_on=False)
    if low <= effect <= high:
        side = 7 * np.sqrt(sum(subgroup.sizes) / sum(findings.everyone.sizes))
        ax.plot(effect, place, "s", color=_INK, markersize=max(side, 2), markeredgewidth=0)


def _draw_diamond(ax: Axes, findings: Findings, place: float) -> None:
    effect, lower, upper = np.clip(findings.figures(findings.everyone), *ax.get_xlim())
    heights = place + np.array([0, -0.3, 0, 0.3])
    ax.fill([lower, effect, upper, effect], heights, color=_INK, linewidth=0, zorder=3)
