"""Chapter 20: how well a table or a logit tells synthetic records from real ones."""

import numpy as np
from scipy import special

from synthlib.core import Array


def table_pmse(o: Array, s: Array) -> tuple[Array, Array]:
    """Return pMSE and k, from real and synthetic counts with groups on the last axis."""
    N = (o + s).sum(axis=-1, keepdims=True)
    c = s.sum(axis=-1, keepdims=True) / N
    p_hat = s / np.maximum(o + s, 1)  # An empty group has no weight.
    return ((o + s) * (p_hat - c) ** 2 / N).sum(axis=-1), (o + s > 0).sum(axis=-1) - 1


def null_pmse(k: Array | int, n: int, n_star: Array | int) -> Array | float:
    """Return k c (1 - c)^2 / N, the mean pMSE of a faultless copy of n_star records.

    From Snoke, Raab, Nowok, Dibben and Slavkovic (2018).
    """
    N = n + n_star
    c = n_star / N
    return k * c * (1 - c) ** 2 / N


def logit_scores(F: Array, t: Array) -> Array:
    """Fit P(t = 1) by Newton's method, on the columns of F (N, k + 1) with a constant.

    The scores converge even where the terms separate the files, and the slopes do not.
    """

    def loss(log_odds: Array) -> float:
        return np.sum(np.logaddexp(0, log_odds) - t * log_odds)

    log_odds = np.full(len(t), special.logit(t.mean()))
    for _ in range(100):
        p, before = special.expit(log_odds), loss(log_odds)
        weighted = F * np.sqrt(p * (1 - p) + 1e-10)[:, None]
        step = F @ np.linalg.solve(weighted.T @ weighted, F.T @ (t - p))
        while loss(log_odds + step) > before + 1e-9:
            step /= 2
        log_odds += step
        if before - loss(log_odds) < 1e-3:  # Chance alone gains about k / 2.
            break
    return special.expit(log_odds)


def logit_pmse(F: Array, t: Array) -> float:
    """Return the mean of (p_hat - c)^2, where t is 1 for a synthetic record."""
    return np.mean((logit_scores(F, t) - t.mean()) ** 2)


def ratio_from_means(real: Array, drawn: Array) -> float:
    """Return n_star d' S^-1 d / k, from each file's terms, (n, k) and (n_star, k)."""
    n_star, k = drawn.shape
    d, S = drawn.mean(axis=0) - real.mean(axis=0), np.atleast_2d(np.cov(real.T))
    return n_star * d @ np.linalg.solve(S, d) / k
