"""Chapters 12 and 20: what an intruder learns, and what an analyst loses."""

import numpy as np
from scipy import stats

from synthlib.core import Array


def chance_between(
    low: Array, high: Array, centre: Array, scale: Array, nu: float = np.inf
) -> Array:
    """Return P(low < centre + scale * t_nu < high). With nu = inf, the t is normal."""
    a, b = (low - centre) / scale, (high - centre) / scale
    return stats.t.cdf(b, nu) - stats.t.cdf(a, nu)


def close_guesses(e: Array, epsilon: float) -> tuple[Array, Array, Array]:
    """Flag the close values and records, and give D3, from relative errors (..., n, m).

    An error that is NaN is left out of the means. From Moura (2016), section 5.2.
    """
    root_mean_square = np.sqrt(np.nanmean(e**2, axis=-1))
    return e < epsilon, root_mean_square < epsilon, np.nanmean(e, axis=(-2, -1))


def plugin_guess(E: Array, df: int, M: int) -> tuple[Array, float]:
    """Return the scale (m,) and nu of the mean of M plug-in copies, where df = n - p."""
    return np.sqrt(np.diag(E) / (M * df)), np.inf


def fpps_guess(E: Array, h: Array, kappa: float, M: int) -> tuple[Array, float]:
    """Return the scale (n, m) and nu of the mean of M FPPS copies, for leverages h."""
    nu = kappa - len(E) + 1
    return np.sqrt(np.outer(h + 1 / M, np.diag(E)) / nu), nu


def interval_overlap(first: Array, second: Array) -> Array:
    """Return the shared length over each interval's own, averaged. Each is (2, ...)."""
    shared = np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])
    fractions = shared / (first[1] - first[0]) + shared / (second[1] - second[0])
    return np.maximum(fractions / 2, 0)


def match_rates(m: Array, T: Array) -> tuple[float, float, float]:
    """Return the expected share found, and the true and false match rates.

    Person i has m[i] best matches, and T[i] says whether his own row is among them.
    """
    sole = m == 1
    false_rate = (T[sole] == 0).mean() if sole.any() else np.nan
    return (T / np.maximum(m, 1)).mean(), (T * sole).mean(), false_rate
