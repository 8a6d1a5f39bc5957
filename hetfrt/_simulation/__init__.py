"""The machinery behind ``hetfrt.simulation``."""
