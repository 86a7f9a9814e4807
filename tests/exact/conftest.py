"""A world with a general X, B and Sigma, and two ways to draw its records."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl

N = 10
X = np.column_stack([np.ones(N), np.linspace(1, 4, N) ** 2, np.cos(np.arange(N)) + 3])
B = np.array([[1.0, -20.0], [0.3, 2.0], [-2.0, 0.5]])
SIGMA = np.array([[0.5, -1.6], [-1.6, 9.0]])
FORMULA = "a + b ~ x + z"


def survey(rng, sigma=SIGMA):
    y = X @ B + rng.multivariate_normal([0, 0], sigma, N, method="cholesky")
    return pd.DataFrame({"a": y[:, 0], "b": y[:, 1], "x": X[:, 1], "z": X[:, 2]})


@cache
def releases(method, copies, runs):
    rng = np.random.default_rng([31, copies, len(method)])
    return [
        sl.synthesize(survey(rng), FORMULA, method=method, copies=copies, rng=rng)
        for _ in range(runs)
    ]


@cache
def fits(method, copies, runs=100):
    """Fits through the public path: synthesize, then fit_exact."""
    return [sl.fit_exact(release) for release in releases(method, copies, runs)]


def fit_and_responses(data, formula, method, copies, rng, alpha=None):
    """One fit by the public path, and the responses that it saw, shape (1, M, n, m)."""
    if method == "original":
        fit, tables = sl.fit_original(data, formula), [data]
    else:
        options = {"method": method, "copies": copies, "prior_exponent": alpha}
        release = sl.synthesize(data, formula, **options, rng=rng)
        fit, tables = sl.fit_exact(release), release.copies
    return fit, np.array([[table[list(fit.params)] for table in tables]])


@cache
def one_fit(method, copies, alpha=None):
    rng = np.random.default_rng([31, copies, len(method)])
    return fit_and_responses(survey(rng), FORMULA, method, copies, rng, alpha)


def least_squares(x, y):
    b = np.linalg.pinv(x) @ y
    residuals = y - x @ b
    return b, residuals.mT @ residuals


def records(method, copies, alpha=6, runs=30_000, sigma=SIGMA):
    """Many releases, shape (runs, M, n, m), from code that shares nothing with ours."""
    rng = np.random.default_rng([33, copies, len(method)])
    (n, p), m = X.shape, 2
    y = X @ B + rng.standard_normal((runs, 1, n, m)) @ np.linalg.cholesky(sigma).T
    if method == "original":
        return y
    b, e = least_squares(X, y)
    root = np.linalg.cholesky(e / (n - p))
    if method != "plugin":
        draws = copies if method == "pps" else 1
        law = stats.invwishart(n + alpha - p - m - 1, np.eye(m))
        standard = law.rvs(runs * draws, random_state=rng).reshape(runs, draws, m, m)
        root = np.linalg.cholesky(e) @ np.linalg.cholesky(standard)
        rows = np.linalg.cholesky(np.linalg.inv(X.T @ X))
        b = b + rows @ rng.standard_normal((runs, draws, p, m)) @ root.mT
    return X @ b + rng.standard_normal((runs, copies, n, m)) @ root.mT


def matrices(y, a, procedure):
    """H and E by the textbook formulas, each with an axis for the terms of a sum."""
    b, e = least_squares(X, y)
    if procedure == "stacked":
        stacked = y.reshape(len(y), 1, -1, y.shape[-1])
        b, e = least_squares(np.tile(X, (y.shape[1], 1)), stacked)
    elif procedure == "average":
        b, e = b.mean(axis=1, keepdims=True), e.sum(axis=1, keepdims=True)
    distance = a @ (b - B[:, : y.shape[-1]])
    middle = np.linalg.inv(a @ np.linalg.inv(X.T @ X) @ a.T)
    return distance.mT @ middle @ distance, e


def statistics(method, y, a, procedure):
    h, e = matrices(y, a, procedure)
    scale = y.shape[1] if method == "plugin" and procedure != "sum" else 1
    roots = np.linalg.eigvals(np.linalg.solve(e, h)).real
    terms = {
        "determinant": (scale * roots).prod(axis=-1),
        "hotelling": roots.sum(axis=-1),
        "roy": roots.max(axis=-1),
        "wilks": 1 / (1 + roots).prod(axis=-1),
        "pillai": (roots / (1 + roots)).sum(axis=-1),
    }
    return {name: values.sum(axis=-1) for name, values in terms.items()}


@pytest.fixture(scope="session")
def world():
    return SimpleNamespace(
        n=N,
        X=X,
        B=B,
        sigma=SIGMA,
        formula=FORMULA,
        survey=survey,
        releases=releases,
        fits=fits,
        one_fit=one_fit,
        fit_and_responses=fit_and_responses,
        records=cache(records),
        matrices=matrices,
        statistics=statistics,
    )
