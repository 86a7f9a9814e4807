"""Chapters 13 and 15: statistics that do not notice a recoding of the responses.

Each is a pivot, so its law can be simulated at B = 0 and Sigma = I, with no records.
"""

import numpy as np
from numpy.random import Generator

from synthlib.core import Array
from synthlib.core.mechanisms import (
    bartlett_factor,
    normal_rows,
    posterior_df,
    posterior_root,
)
from synthlib.core.pivots import draw_wishart


def standard_copies(
    method: str, U: Array, F: Array, df: int, M: int, alpha: float, rng: Generator
) -> tuple[Array, Array]:
    """Draw the U_j and E_j of M copies of surveys with U (runs, 1, p, m) and E = F F'."""
    runs, _, p, m = U.shape
    if method == "plugin":
        L = F / np.sqrt(df)
    else:
        draws = (runs, M if method == "pps" else 1)
        L = posterior_root(F, posterior_df(df, m, alpha), draws, rng)
        U = U + normal_rows(L, p, draws, rng)
    U = U + normal_rows(L, p, (runs, M), rng)
    return U, L @ draw_wishart(df, m, (runs, M), rng) @ L.mT


def standard_releases(
    method: str, n: int, p: int, m: int, M: int, alpha: float, runs: int, rng: Generator
) -> tuple[Array, Array]:
    """Draw surveys with B = 0 and Sigma = I, and return their `standard_copies`."""
    Z_0 = rng.standard_normal((runs, 1, p, m))
    F = bartlett_factor(n - p, m, (runs, 1), rng)
    return standard_copies(method, Z_0, F, n - p, M, alpha, rng)


def relative_eigenvalues(H: Array, E: Array) -> Array:
    """Return the eigenvalues of E^-1 H, largest first, as those of a symmetric matrix."""
    L = np.linalg.cholesky(E)
    return np.linalg.eigvalsh(np.linalg.solve(L, np.linalg.solve(L, H).mT))[..., ::-1]


def classical_statistic(name: str, roots: Array) -> Array:
    """Sum up the eigenvalues (..., m) in one of five ways."""
    return {
        "hotelling": roots.sum(axis=-1),
        "pillai": (roots / (1 + roots)).sum(axis=-1),
        "wilks": 1 / (1 + roots).prod(axis=-1),
        "roy": roots[..., 0],
        "determinant": roots.prod(axis=-1),
    }[name]


def pooled_error_law(
    method: str, n: int, p: int, m: int, M: int, alpha: float, runs: int, rng: Generator
) -> Array:
    """Draw E_0 (runs, m, m), the pooled error matrix at Sigma = I."""
    F = bartlett_factor(n - p, m, (runs, 1), rng)  # The survey's E is F F'.
    draws, nu = (M, n - p) if method == "pps" else (1, M * n - p)
    if method == "plugin":
        L = F / np.sqrt(n - p)
    else:
        L = posterior_root(F, posterior_df(n - p, m, alpha), (runs, draws), rng)
    return (L @ draw_wishart(nu, m, (runs, draws), rng) @ L.mT).sum(axis=1)


def generalised_ratio(E: Array, delta: float) -> Array:
    """Return |E| / delta, to test that |Sigma| = delta."""
    return np.linalg.det(E) / delta


def sphericity_ratio(E: Array) -> Array:
    """Return |E| / (tr E / m)^m, to test that Sigma is a multiple of I."""
    m = E.shape[-1]
    return np.linalg.det(E) / (np.linalg.trace(E) / m) ** m


def independence_ratio(E: Array, blocks: list[list[int]]) -> Array:
    """Return |E| over the product of the |E_bb|. Each block lists its responses."""
    parts = [np.linalg.det(E[..., b, :][..., b]) for b in blocks]
    return np.linalg.det(E) / np.prod(parts, axis=0)


def covariance_distance(E: Array, Sigma_0: Array, nu: int, c: float = 1) -> Array:
    """Return tr S - log |S| - m, where S = Sigma_0^-1 E / (nu c)."""
    S = np.linalg.solve(Sigma_0, E) / (nu * c)
    return np.linalg.trace(S) - np.log(np.linalg.det(S)) - len(Sigma_0)
