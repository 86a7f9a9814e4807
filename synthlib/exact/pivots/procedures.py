"""Pool the copies' sufficient statistics. The copies lie on axis -3."""

import numpy as np

from synthlib.checks import Array
from synthlib.linalg import gram_root, side_by_side, solve_lower, transpose
from synthlib.release.mechanisms import Sufficient


def error_root(copies: Sufficient, procedure: str) -> Array:
    """Return the root of the error matrix E by which a procedure divides.

    "average" adds the copies' error matrices. "stacked" also adds the scatter of
    their coefficients, as one regression on all the copies would. "sum" pools nothing.
    """
    if procedure == "sum":
        return copies.error_root
    parts = copies.error_root
    if procedure == "stacked":
        scatter = copies.effects - copies.effects.mean(axis=-3, keepdims=True)
        parts = np.concatenate([parts, transpose(scatter)], axis=-1)
    return gram_root(side_by_side(parts))[..., None, :, :]


def standardise(distances: Array, root: Array) -> Array:
    """Return G, for which G G' has the eigenvalues of E^-1 H.

    `distances` (..., M, k, m) are each copy's whitened A B - C, so that H is the cross
    product of their mean. If `root` holds a matrix for each copy, so does G.
    """
    if root.shape[-3] == 1:
        distances = distances.mean(axis=-3, keepdims=True)
    return solve_lower(root, transpose(distances))
