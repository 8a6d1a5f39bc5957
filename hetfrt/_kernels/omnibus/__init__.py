"""The omnibus statistic's scores, their sums over each draw, and the ranks of its parts."""

from hetfrt._kernels.lazy import on_first_use

__getattr__ = on_first_use(__name__)
