"""Reiter's Wald test that k components are zero, from M copies: chapter 4.

Whiten the estimates; reduce them to a distance and an estimate of rho, the noise of
synthesis over u_bar; divide the distance by the variance that the rule finds; and refer
the result to an F distribution. Any leading axes are runs of a simulation.
"""

import numpy as np
from scipy import stats

from synthlib.core import Array


def whiten(q: Array, u_bar: Array) -> Array:
    """Return z_j = L^-1 q_j, where L L' = u_bar, for q of shape (..., M, k)."""
    return np.linalg.solve(np.linalg.cholesky(u_bar), q.mT).mT


def wald_summaries(z: Array) -> tuple[Array, Array]:
    """Return the distance Delta and rho_hat, from whitened estimates (..., M, k).

    Delta = q_bar' u_bar^-1 q_bar, and rho_hat = tr(b u_bar^-1) / k.
    """
    distance = (z.mean(axis=-2) ** 2).sum(axis=-1)
    shifted = z - z[..., :1, :]  # The shift makes rho_hat exactly 0 for equal copies.
    return distance, shifted.var(axis=-2, ddof=1).mean(axis=-1)


def matched_df(r: Array, t: int) -> Array:
    """Return the w that matches two moments, if r has t > 4 degrees of freedom.

    From Reiter (2005), after Li, Raghunathan and Rubin (1991).
    """
    return 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2


def reference_df(r: Array, k: int, M: int) -> Array:
    """Return the matched w, or a substitute where t = k(M - 1) is too small for it."""
    t = k * (M - 1)
    with np.errstate(divide="ignore", over="ignore"):  # r = 0 rightly gives infinity.
        return matched_df(r, t) if t > 4 else t / 2 * (1 + 1 / k) * (1 + 1 / r) ** 2


def f_tail(S: Array, k: int, w: Array) -> Array:
    """Return P(F > S) on k and w degrees of freedom, even if w is infinite."""
    tail = stats.f.sf(S, k, np.minimum(w, 1e10))
    if np.any(w >= 1e10):  # F is then chi-square over k, a limit that scipy's F lacks.
        tail = np.where(w >= 1e10, stats.chi2.sf(k * S, k), tail)
    return np.asarray(tail)


def partial_test(distance: Array, rho_hat: Array, k: int, M: int) -> tuple[Array, ...]:
    """Return S, w, r and the p-value under the partial rule.

    r = rho_hat / M, and S = Delta / {k(1 + r)}. From Reiter (2005).
    """
    r = rho_hat / M
    S, w = distance / (k * (1 + r)), reference_df(r, k, M)
    return S, w, r, f_tail(S, k, w)


def partial_wald(z: Array) -> tuple[Array, ...]:
    """Test Q = 0 by the partial rule, from whitened estimates (..., M, k)."""
    M, k = z.shape[-2:]
    return partial_test(*wald_summaries(z), k, M)


def full_reference_df(r: Array, k: int, M: int) -> Array:
    """Return the full rule's w: the partial rule's at -r, and at least 2."""
    return np.maximum(reference_df(-np.maximum(r, 1), k, M), 2)


def full_test(distance: Array, rho_hat: Array, k: int, M: int) -> tuple[Array, ...]:
    """Return S, w, r and the p-value under the full rule.

    r = (1 + 1/M) rho_hat, and S = Delta / {k(r - 1)}. From Reiter (2005).
    """
    r = (1 + 1 / M) * rho_hat
    S = distance / (k * np.where(r > 1, r - 1, np.inf))  # With no variance, S is 0.
    w = full_reference_df(r, k, M)
    return S, w, r, f_tail(S, k, w)


def full_wald(z: Array) -> tuple[Array, ...]:
    """Test Q = 0 by the full rule, from whitened estimates (..., M, k)."""
    M, k = z.shape[-2:]
    return full_test(*wald_summaries(z), k, M)
