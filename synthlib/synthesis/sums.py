"""The search for a weighted sum of columns that gives another, in spite of slips.

On logarithms it finds products and ratios too. The leak check and the derived columns
both run it, with their own thresholds: a leak need only be close in half of the records,
while a derived column must be right, but for rounding, in nearly all.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from synthlib.core import Array

# A simpler sum may have this many times the error of the full one (tuned), or else this
# root mean square error, in units of rounding, which is as good as none.
WORSENING, NEGLIGIBLE = 1.3, 0.05
DENOMINATORS = (1, 4, 12, 100)  # Wholes, quarters, months and per cents.


def find_sum(
    x: Array,
    y: Array,
    weights: Array,
    reweigh: Callable[[Array, float], Array],
    *,
    needed: float,
    close: float,
    exact: float,
    middle: float,
    progress: float,
    rounds: int,
    ridge: float = 0.0,
) -> tuple[Array, Array] | None:
    """Fit y by the columns of x, and refit with less weight on the records that miss.

    Return the slopes and flag the records within `close`, if there are `needed` of them.

    The typical error is the one of rank `middle`, and `reweigh` turns the errors and that
    one into new weights. Refitting ends after `rounds`, when `needed` errors are within
    `exact`, or when the typical error no longer falls to `progress` times what it was.
    """
    before, ranks = np.inf, [math.floor(middle), math.ceil(middle)]
    for _ in range(rounds):
        slopes = _least_squares(x, y, weights, ridge)
        errors = np.abs(y - x @ slopes)
        typical = np.partition(errors, ranks)[ranks].sum() / 2
        if (errors <= exact).sum() >= needed or not typical < progress * before:
            break
        weights, before = reweigh(errors, typical), typical
    return (slopes, errors <= close) if (errors <= close).sum() >= needed else None


def _least_squares(x: Array, y: Array, weights: Array, ridge: float = 0.0) -> Array:
    if ridge:  # It makes the normal equations safe, and they are much the faster.
        weighted = x.T * (weights / weights.sum())
        gram = weighted @ x
        # The small constant is for a column of zeros.
        gram.flat[:: len(gram) + 1] += ridge * (gram.diagonal() + 1e-4)
        return np.linalg.solve(gram, weighted @ y)
    x, y = x * np.sqrt(weights)[:, None], y * np.sqrt(weights)
    scale = np.linalg.norm(x, axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(x / scale, y, rcond=1e-12)[0] / scale)


def simplest_sum(x: Array, y: Array) -> tuple[list[int], Array]:
    """Return the fewest columns of x that give y, and their slopes.

    The first column is the constant, and stays. Both x and y are in units of rounding.
    """

    def fit(x: Array, y: Array) -> tuple[Array, float]:
        slopes = _least_squares(x, y, np.ones(len(y)))
        return slopes, float(np.linalg.norm(y - x @ slopes))

    slopes, error = fit(x, y)
    most = max(WORSENING * error, NEGLIGIBLE * np.sqrt(len(y)))
    used = list(range(x.shape[1]))
    for j in 1 + np.argsort((np.abs(slopes) * x.std(axis=0))[1:], kind="stable"):
        fewer = [k for k in used if k != j]
        if fit(x[:, fewer], y)[1] <= most:
            used = fewer
    # A person wrote the relation, so its slopes are likely to be simple fractions.
    x, slopes = x[:, used], fit(x[:, used], y)[0]
    for tolerance in (1e-2, 1e-3, 1e-4):
        simple = np.array([simple_fraction(slope, tolerance) for slope in slopes[1:]])
        constant, error = fit(x[:, :1], y - x[:, 1:] @ simple)
        if error <= most:
            return used, np.r_[constant, simple]
    return used, slopes


def simple_fraction(x: float, tolerance: float = 1e-3) -> float:
    """Return the simplest fraction within a relative tolerance of x."""
    if 0 < abs(x) < 1:
        return 1 / simple_fraction(1 / x, tolerance)
    near = (float(Fraction(x).limit_denominator(d)) for d in DENOMINATORS)
    return next((y for y in near if abs(y - x) <= tolerance * abs(x)), x)


def coincidence(codes: Array) -> float:
    """Return the chance that two records, drawn with replacement, have the same code."""
    return float(((np.bincount(codes) / max(len(codes), 1)) ** 2).sum())
