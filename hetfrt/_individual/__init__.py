"""Confidence limits for the sorted individual effects."""
