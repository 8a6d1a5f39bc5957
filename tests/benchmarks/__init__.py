"""Benchmarks and simulation studies. This file keeps an installed namesake from hiding them."""
