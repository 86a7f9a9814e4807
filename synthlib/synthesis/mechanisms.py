"""The path by which the chapters of version 0.1.0 import the mechanisms."""

from synthlib.release.mechanisms import (
    MECHANISMS,
    Parameters,
    Sufficient,
    draw_posterior,
    draw_sufficient,
)

__all__ = [
    "MECHANISMS",
    "Parameters",
    "Sufficient",
    "draw_posterior",
    "draw_sufficient",
]
