"""Choose among each record's candidates so that the totals are the survey's: Chapter 17.

Each of n records has K candidates, and each candidate has F features.
"""

import numpy as np

from synthlib.core import Array


def tilted_chances(scores: Array) -> Array:
    """Return p_ik = exp(s_ik) / sum_l exp(s_il), for the scores s = lambda'f, shape (K, n)."""
    odds = np.exp(scores - scores.max(axis=0))  # This cancels, and averts overflow.
    return odds / odds.sum(axis=0)


def moments_of_totals(f: Array, p: Array) -> tuple[Array, Array]:
    """Return the mean (F,) and covariance (F, F) of a copy's totals of f, shape (K, n, F).

    Each record chooses independently, with the chances p (K, n), so the records' means
    and covariances add.
    """
    mean = np.einsum("ki,kif->if", p, f)
    return mean.sum(axis=0), np.einsum("ki,kif,kig->fg", p, f - mean, f - mean)


def calibrate(
    f: Array, totals: Array, ridge: Array | float = 0.0, steps: int = 10
) -> Array:
    """Return chances (K, n) that give the features f (K, n, F) these expected totals.

    Newton's method finds the lambda that minimises the convex function
    sum_i log sum_k exp(lambda'f_ik) - lambda'totals + sum_j ridge_j lambda_j^2 / 2.
    With no ridge this is raking, as in Deville and Sarndal (1992), within each record.
    """
    tilt = np.zeros(len(totals))
    for _ in range(steps):
        mean, covariance = moments_of_totals(f, tilted_chances(f @ tilt))
        gradient = mean - totals + ridge * tilt
        tilt -= np.linalg.solve(covariance + ridge * np.eye(len(tilt)), gradient)
    return tilted_chances(f @ tilt)


def choose_candidates(p: Array, rng: np.random.Generator) -> Array:
    """Draw each record's candidate k with a chance proportional to p (K, n), shape (n,)."""
    cumulative = p.cumsum(axis=0)
    return (cumulative <= rng.random(p.shape[1]) * cumulative[-1]).sum(axis=0)


def calibrated_variance(f: Array, p: Array, gradient: Array) -> float:
    """Return V, the variance of a copy's estimate g(f_bar), given the candidates.

    It is gradient' Cov(f_bar) gradient, where the gradient (F,) is that of g at the
    survey's means. It is exact if g is linear.
    """
    _, covariance = moments_of_totals(f, p)
    return gradient @ covariance @ gradient / p.shape[1] ** 2


def standardised_shift(q_copies: Array, q: Array, u: Array) -> Array:
    """Return (q_bar - q) / sqrt(u), from estimates with a row for each copy.

    q and u are the survey's own estimate and its variance.
    """
    return (np.mean(q_copies, axis=0) - q) / np.sqrt(u)
