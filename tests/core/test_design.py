"""Influences and design-based variances, against statsmodels and closed forms."""

import numpy as np
import pytest
import statsmodels.api as sm

from synthlib.core.design import design_variance, effect_posterior, influence, sandwich


def test_the_sandwich_of_a_weighted_fit_is_hc1(rng):
    x, y, w = rng.normal(size=(30, 3)), rng.normal(size=30), rng.uniform(1, 5, 30)
    fit = sm.WLS(y, x, w).fit(cov_type="HC1")
    found = sandwich(influence(x, w * fit.resid, w), 3)
    np.testing.assert_allclose(found, fit.cov_params(), 1e-10)


def test_the_design_variance_sums_over_strata_and_keeps_a_lone_cluster(rng):
    influences = rng.normal(size=(12, 2))
    t = influences.reshape(6, 2, 2).sum(axis=1)
    expected = 3 * np.cov(t[:3].T) + 2 * np.cov(t[3:5].T) + np.outer(t[5], t[5])
    strata, clusters = np.repeat([1, 0, 2], [6, 4, 2]), np.arange(12) // 2
    order = rng.permutation(12)
    found = design_variance(influences[order], strata[order], clusters[order])
    np.testing.assert_allclose(found, expected, 1e-10)


def test_the_effects_posterior_is_the_conditional_normal(rng):
    rho, errors = 0.3, rng.normal(size=5)
    slopes = np.linalg.solve(rho + (1 - rho) * np.eye(5), np.full(5, rho))
    mean, precision = effect_posterior(errors.sum(), 5, rho)
    assert mean == pytest.approx(slopes @ errors)
    assert 1 / precision == pytest.approx(rho - rho * slopes.sum())
