"""The Kolmogorov-Smirnov distance at a point, and its bounds over an interval of effects."""

from hetfrt._kernels.lazy import on_first_use

__getattr__ = on_first_use(__name__)
