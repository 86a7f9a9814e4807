"""Chapters 1 and 2: least squares, its posterior, and the three ways to draw copies.

Leading axes, written ``...`` or `shape`, count the runs of a simulation or the copies.
"""

import numpy as np
from numpy.random import Generator

from synthlib.core import Array


def regress(X: Array, y: Array) -> tuple[Array, Array]:
    """Return beta = (X'X)^-1 X'y and the residual sum of squares E, for y (..., n)."""
    beta = np.linalg.solve(X.T @ X, (y @ X)[..., None])[..., 0]
    return beta, ((y - beta @ X.T) ** 2).sum(axis=-1)


def least_squares(X: Array, Y: Array) -> tuple[Array, Array]:
    """Return B = (X'X)^-1 X'Y and the error matrix E, for responses Y (..., n, m)."""
    B = np.linalg.solve(X.T @ X, X.T) @ Y
    residuals = Y - X @ B
    return B, residuals.mT @ residuals


def normal_rows(L: Array, rows: int, shape: tuple[int, ...], rng: Generator) -> Array:
    """Draw Z L', whose rows are independent N(0, L L'), as (*shape, rows, m)."""
    return rng.standard_normal((*shape, rows, L.shape[-1])) @ L.mT


def bartlett_factor(nu: float, m: int, shape: tuple[int, ...], rng: Generator) -> Array:
    """Draw lower triangular T (*shape, m, m) with T T' ~ W(nu, I), as Bartlett did."""
    T, i = np.zeros((*shape, m, m)), np.arange(m)
    rows, columns = np.tril_indices(m, -1)
    T[..., rows, columns] = rng.standard_normal((*shape, len(rows)))
    T[..., i, i] = np.sqrt(rng.chisquare(nu - i, (*shape, m)))
    return T


def posterior_df(df: int, m: int, alpha: float) -> float:
    """Return kappa = n + alpha - p - m - 1, where df = n - p."""
    return df + alpha - m - 1


def posterior_root(
    F: Array, kappa: float, shape: tuple[int, ...], rng: Generator
) -> Array:
    """Draw lower triangular L with (L L')^-1 ~ W(kappa, E^-1), where F F' = E."""
    T = bartlett_factor(kappa, F.shape[-1], shape, rng)[..., ::-1, ::-1]
    return np.linalg.solve(T, F.mT).mT


def posterior_parameters(
    X: Array,
    B_hat: Array,
    E: Array,
    alpha: float,
    shape: tuple[int, ...],
    rng: Generator,
) -> tuple[Array, Array]:
    """Draw Sigma = L L', then B ~ N(B_hat, (X'X)^-1, Sigma). Return B and L."""
    (n, p), m = X.shape, E.shape[-1]
    L = posterior_root(np.linalg.cholesky(E), posterior_df(n - p, m, alpha), shape, rng)
    R = np.linalg.cholesky(X.T @ X).T
    return B_hat + np.linalg.solve(R, normal_rows(L, p, shape, rng)), L


def posterior_inflation(df: int, m: int, alpha: float) -> float:
    """Return c, the mean of a drawn Sigma over the estimate; inf if there is no mean."""
    excess = posterior_df(df, m, alpha) - m - 1
    return df / excess if excess > 0 else np.inf


def draw_copies(
    method: str, X: Array, Y: Array, M: int, alpha: float, rng: Generator
) -> Array:
    """Draw M copies (..., M, n, m) of each survey Y (..., n, m). Plug-in ignores alpha."""
    (n, p), runs = X.shape, Y.shape[:-2]
    B, E = least_squares(X, Y[..., None, :, :])
    if method == "plugin":
        L = np.linalg.cholesky(E / (n - p))
    else:
        draws = M if method == "pps" else 1
        B, L = posterior_parameters(X, B, E, alpha, (*runs, draws), rng)
    return X @ B + normal_rows(L, n, (*runs, M), rng)
