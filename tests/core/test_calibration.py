"""The equations of calibration, against a general solver and against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, special, stats

from synthlib.core.calibration import (
    calibrate,
    calibrated_variance,
    choose_candidates,
    moments_of_totals,
    standardised_shift,
    tilted_chances,
)


def test_the_chances_do_not_overflow_and_exclude_a_candidate():
    scores = np.array([[1000.0, -np.inf], [1000 + np.log(3), -1000]])
    np.testing.assert_allclose(tilted_chances(scores), [[0.25, 0], [0.75, 1]])


@pytest.mark.parametrize("ridge", [0, np.array([1.0, 5, 20])])
def test_newtons_method_finds_the_root(ridge, rng):
    f, totals = rng.normal(size=(6, 50, 3)), np.array([9.0, -6, 5])

    def gradient(tilt):
        p = special.softmax(f @ tilt, axis=0)
        return (f * p[..., None]).sum((0, 1)) - totals + ridge * tilt

    tilt = optimize.fsolve(gradient, np.zeros(3), xtol=1e-12)
    expected = special.softmax(f @ tilt, axis=0)
    np.testing.assert_allclose(calibrate(f, totals, ridge), expected, 1e-9)


def test_the_moments_are_those_of_all_possible_copies(rng):
    f, p = rng.normal(size=(3, 4, 2)), rng.dirichlet(np.ones(3), 4).T
    choices = np.array(list(product(range(3), repeat=4))), np.arange(4)
    totals, chances = f[choices].sum(axis=1), p[choices].prod(axis=1)
    mean, covariance = moments_of_totals(f, p)
    np.testing.assert_allclose(mean, chances @ totals)
    np.testing.assert_allclose(covariance, np.cov(totals.T, aweights=chances, ddof=0))
    gradient = np.array([2.0, -1])
    variance = np.cov(totals / 4 @ gradient, aweights=chances, ddof=0)
    assert calibrated_variance(f, p, gradient) == pytest.approx(variance)


def test_candidates_are_chosen_in_proportion(rng):
    chosen = choose_candidates(np.tile([[1.0], [0], [3], [6]], 20_000), rng)
    counts = np.bincount(chosen)
    assert counts[1] == 0
    assert stats.chisquare(counts[[0, 2, 3]], [2000, 6000, 12_000]).pvalue > 1e-4


def test_a_shift_is_in_the_surveys_standard_errors():
    shift = standardised_shift(np.array([[4.0, 0], [6, 2]]), np.r_[1, 4], np.r_[4, 9])
    assert shift.tolist() == [2, -1]
