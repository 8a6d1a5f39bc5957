"""Summaries, tables, axes and files. This package knows no analysis."""
