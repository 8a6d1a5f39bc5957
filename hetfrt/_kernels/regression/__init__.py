"""Regressions on each draw, their residuals at any effect, and the residuals' moments."""

from hetfrt._kernels.lazy import on_first_use

__getattr__ = on_first_use(__name__)
