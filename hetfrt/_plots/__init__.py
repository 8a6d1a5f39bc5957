"""Figures. Only this package knows matplotlib."""
