"""Chapters 7, 9 and 10: the exact pivots, their laws, and the size of their sets.

A pivot divides H, the squared distance from the hypothesis A B = C, by the copies'
pooled error E. Each function whose name ends in ``law`` draws `size` values of one.
"""

import numpy as np
from numpy.random import Generator
from scipy import special

from synthlib.core import Array
from synthlib.core.mechanisms import (
    bartlett_factor,
    draw_copies,
    least_squares,
    normal_rows,
    posterior_root,
)


def squared_distance(gap: Array, X: Array, A: Array) -> Array:
    """Return H, where `gap` (..., p) is an estimate of beta minus a proposed beta."""
    D = A @ np.linalg.solve(X.T @ X, A.T)
    standardised = gap @ np.linalg.solve(np.linalg.cholesky(D), A).T
    return (standardised**2).sum(axis=-1)


def synthesis_weight(method: str, M: int) -> float:
    """Return omega, the variance that synthesis adds, in units of the drawn variance."""
    return {"plugin": 1 / M, "pps": 2 / M, "fpps": 1 + 1 / M}[method]


def plugin_law(n: int, p: int, k: int, M: int, size: int, rng: Generator) -> Array:
    """Draw H / E_stacked for one response and M plug-in copies.

    Theorem 2 of Klein, Zylstra and Sinha.
    """
    psi = rng.chisquare(n - p, size)
    ratio = rng.chisquare(k, size) / rng.chisquare(M * n - p, size)
    return ratio * (1 / M + (n - p) / psi)


def pps_law(
    n: int, p: int, k: int, M: int, alpha: float, size: int, rng: Generator
) -> Array:
    """Draw H over the sum of the E_j, for one response and M PPS copies.

    Theorem 1 of Klein, Zylstra and Sinha.
    """
    psi = rng.chisquare(n - p, size)
    variances = psi / rng.chisquare(n + alpha - p - 2, (M, size))
    errors = variances * rng.chisquare(n - p, (M, size))
    return rng.chisquare(k, size) * (1 + 2 * variances.sum(0) / M**2) / errors.sum(0)


def unbiased_variance(E: float, nu: int, omega: float, c: float) -> float:
    """Estimate the variance of the mean coefficients, in units of (X'X)^-1."""
    return (1 + omega * c) * E / (nu * c)


def log_ball_volume(k: int) -> float:
    """Return the log volume of a ball of radius 1 in k dimensions."""
    return k / 2 * np.log(np.pi) - special.gammaln(k / 2 + 1)


def log_chi_square_moment(nu: float, s: Array | float) -> Array:
    """Return the log of the mean of a chi-square variable to the power s."""
    return s * np.log(2) + special.loggamma(nu / 2 + s) - special.loggamma(nu / 2)


def hypothesis_matrix(gap: Array, X: Array, A: Array) -> Array:
    """Return H, where `gap` (..., p, m) is an estimate of B minus a proposed B."""
    D = A @ np.linalg.solve(X.T @ X, A.T)
    G = np.linalg.solve(np.linalg.cholesky(D), A) @ gap
    return G.mT @ G


def fitted_releases(
    method: str,
    X: Array,
    B: Array,
    Sigma: Array,
    M: int,
    alpha: float,
    runs: int,
    rng: Generator,
) -> tuple[Array, Array]:
    """Draw all the records of surveys and of their copies. Return each copy's B and E."""
    surveys = X @ B + normal_rows(np.linalg.cholesky(Sigma), len(X), (runs,), rng)
    return least_squares(X, draw_copies(method, X, surveys, M, alpha, rng))


def pooled_error(procedure: str, X: Array, B_star: Array, E_star: Array) -> Array:
    """Return E*, from the copies' B (..., M, p, m) and E (..., M, m, m)."""
    if procedure == "stacked":
        scatter = B_star - B_star.mean(axis=-3, keepdims=True)
        E_star = E_star + scatter.mT @ (X.T @ X) @ scatter
    return E_star.sum(axis=-3)


def pooled_df(procedure: str, n: int, p: int, M: int) -> int:
    """Return nu, the degrees of freedom of E*."""
    return M * n - p if procedure == "stacked" else M * (n - p)


def determinant_ratio(H: Array, E: Array) -> Array:
    """Return T = |H| / |E|, by logarithms, since a determinant overflows easily."""
    return np.exp(np.linalg.slogdet(H).logabsdet - np.linalg.slogdet(E).logabsdet)


def draw_wishart(nu: float, m: int, shape: tuple[int, ...], rng: Generator) -> Array:
    """Draw W(nu, I) matrices, as (*shape, m, m)."""
    T = bartlett_factor(nu, m, shape, rng)
    return T @ T.mT


def chi_square_ratios(
    k: int, nu: int, m: int, shape: tuple[int, ...], rng: Generator
) -> Array:
    """Draw |W(k, I)| / |W(nu, I)|, as a product of m ratios of chi-square variables."""
    ratios = [
        rng.chisquare(k - i, shape) / rng.chisquare(nu - i, shape) for i in range(m)
    ]
    return np.prod(ratios, axis=0)


def determinant_law(
    df: int,
    k: int,
    m: int,
    nu: int,
    omega: float,
    kappa: float | None,
    size: int,
    rng: Generator,
) -> Array:
    """Draw |H| / |E*| for shared parameters. Here df is n - p; plug-in has no kappa.

    Theorems 2.1.2 and 3.1.2 of Moura (2016), and their corollaries.
    """
    W_0 = draw_wishart(df, m, (size,), rng)
    W_1 = df * np.eye(m) if kappa is None else draw_wishart(kappa, m, (size,), rng)
    Omega = np.linalg.solve(W_0, W_1)
    synthesis = np.linalg.det(omega * np.eye(m) + Omega)
    return chi_square_ratios(k, nu, m, (size,), rng) * synthesis


def subset_exponent(alpha: float, m: int, m_1: int) -> float:
    """Return the prior exponent that describes m_1 of a release's m responses."""
    return alpha - 2 * (m - m_1)


def sum_law(
    df: int, k: int, m: int, M: int, kappa: float, size: int, rng: Generator
) -> Array:
    """Draw the sum of M PPS copies' ratios, which share the survey's Z_0 and W_0."""
    Z_0 = rng.standard_normal((size, 1, k, m))
    L = posterior_root(bartlett_factor(df, m, (size, 1), rng), kappa, (size, M), rng)
    G = Z_0 + np.sqrt(2) * normal_rows(L, k, (size, M), rng)
    E = L @ draw_wishart(df, m, (size, M), rng) @ L.mT
    return determinant_ratio(G.mT @ G, E).sum(axis=1)


def printed_sum_law(
    df: int,
    k: int,
    m: int,
    M: int,
    kappa: float,
    size: int,
    rng: Generator,
    listing: bool = False,
) -> Array:
    """Draw from the thesis's equation (2.28), or as its Listing A.1 does.

    Neither is the law of the sum. From Moura (2016).
    """
    ratios = chi_square_ratios(k, df, m, (size, M), rng)
    W_0 = draw_wishart(df, m, (size, M if listing else 1), rng)
    W_1 = draw_wishart(kappa, m, (size, 1), rng)
    synthesis = determinant_ratio(2 * W_0 + W_1, W_0)  # |2I + Omega|
    return (ratios * synthesis).sum(axis=1)


def expected_radius(
    d: float, df: int, nu: int, kappa: float | None, Sigma: Array
) -> float:
    """Return the mean of d |E*| for shared parameters. Plug-in has no kappa."""
    i = np.arange(len(Sigma), dtype=float)
    K = np.prod((nu - i) / (df if kappa is None else kappa - 2 - i))
    return d * np.prod(df - i) * K * np.linalg.det(Sigma)
