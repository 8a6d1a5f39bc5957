"""What the plots share."""

from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Control, then treated. These are told apart in colour-blind vision and in grey.
ARM_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "#0072B2", "label": "control"},
    {"color": "#E69F00", "label": "treated"},
)
ACCENT = "#C0392B"


def new_axes(panels: int) -> list[Axes]:
    from matplotlib import pyplot

    size = (6.4, 4.2) if panels == 1 else (4.6 * panels, 3.8)
    return list(pyplot.subplots(1, panels, figsize=size, layout="constrained", squeeze=False)[1][0])


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    return new_axes(1)[0] if ax is None else ax


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str, **legend: Any) -> Figure:
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.legend(fontsize="small", **legend)
    return cast(Figure, ax.figure.figure)
