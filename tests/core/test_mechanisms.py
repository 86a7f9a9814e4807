import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from synthlib.core.mechanisms import (
    bartlett_factor,
    draw_copies,
    least_squares,
    posterior_inflation,
    posterior_parameters,
    regress,
)

X = np.column_stack([np.ones(12), np.linspace(1, 4, 12) ** 2, np.cos(np.arange(12))])
Y = np.random.default_rng(1).normal(size=(12, 2)) @ [[1, -2], [0, 3]] + X[:, 1:]


def assert_mean(draws, expected):
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(np.mean(draws, axis=0) - expected), 4 * error)


def test_least_squares_is_that_of_statsmodels():
    fits = [sm.OLS(y, X).fit() for y in Y.T]
    residuals = np.array([fit.resid for fit in fits])
    B, E = least_squares(X, Y)
    np.testing.assert_allclose(B.T, [fit.params for fit in fits])
    np.testing.assert_allclose(E, residuals @ residuals.T)
    beta, sums = regress(X, Y.T)
    np.testing.assert_allclose(beta, B.T)
    np.testing.assert_allclose(sums, np.diag(E))


def test_bartlett_factors_give_scipys_wishart(rng):
    factor = bartlett_factor(4.5, 3, (5000,), rng)
    ours = np.linalg.eigvalsh(factor @ factor.mT)
    theirs = np.linalg.eigvalsh(stats.wishart(4.5, np.eye(3)).rvs(5000, rng))
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 0.001


def test_the_posterior_of_sigma_is_scipys_inverse_wishart(rng):
    B, E = least_squares(X, Y)
    _, L = posterior_parameters(X, B, E, 1, (8000,), rng)
    theirs = stats.invwishart(df=12 + 1 - 3 - 2 - 1, scale=E).rvs(8000, rng)
    assert stats.ks_2samp(L @ L.mT, theirs).pvalue.min() > 0.001


def test_the_inflation_is_scipys_mean_or_infinite():
    mean = stats.invwishart(df=9 + 3 - 2 - 1, scale=9 * np.eye(2)).mean()
    assert posterior_inflation(9, 2, 3) == pytest.approx(mean[0, 0])
    assert posterior_inflation(3, 2, 3) == np.inf


@pytest.mark.parametrize(
    ("method", "alpha", "c", "own", "shared"),
    [
        ("plugin", 0, 1, 1, 0),
        ("pps", 6, 1, 2, 0),
        ("pps", 4, 9 / 7, 2, 0),
        ("fpps", 6, 1, 2, 1),
    ],
)
def test_copies_have_the_moments_that_theory_gives(rng, method, alpha, c, own, shared):
    B, E = least_squares(X, Y)
    surveys = np.broadcast_to(Y, (10_000, *Y.shape))
    B_star, E_star = least_squares(X, draw_copies(method, X, surveys, 2, alpha, rng))
    first, second = X @ (B_star[:, 0] - B), X @ (B_star[:, 1] - B)
    assert_mean(B_star[:, 0], B)
    assert_mean(E_star[:, 1], c * E)
    assert_mean(first.mT @ first, own * c * 3 * E / 9)
    assert_mean(first.mT @ second, shared * c * 3 * E / 9)
