"""Simulate experiments, and measure how often tests reject: for size, and for planning power."""

from hetfrt._simulation.analysis import Analysis
from hetfrt._simulation.processes import simulate
from hetfrt._simulation.rates import rejection_rates

__all__ = ["Analysis", "rejection_rates", "simulate"]
