"""Sorting, and the statistics of sorted residuals."""

from hetfrt._kernels.lazy import on_first_use

__getattr__ = on_first_use(__name__)
