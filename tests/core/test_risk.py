import numpy as np
import pytest
from scipy import stats

from synthlib.core.mechanisms import draw_copies, least_squares, posterior_df
from synthlib.core.risk import (
    chance_between,
    close_guesses,
    fpps_guess,
    match_rates,
    plugin_guess,
)


@pytest.mark.parametrize("method", ["plugin", "fpps"])
def test_a_guess_has_its_law_in_a_tiny_survey(rng, method):
    X, Y = np.vander([0.0, 1, 2, 3, 9], 2), rng.normal(size=(5, 2))
    (B, E), h, alpha, M = least_squares(X, Y), np.diag(X @ np.linalg.pinv(X)), 4, 3
    law = plugin_guess(E, 3, M)
    if method == "fpps":
        law = fpps_guess(E, h, posterior_df(3, 2, alpha), M)
    surveys = np.broadcast_to(Y, (20_000, 5, 2))
    guesses = draw_copies(method, X, surveys, M, alpha, rng).mean(axis=1)
    levels = chance_between(-np.inf, guesses[:, [0, 4], [0, 1]], *corners(X @ B, *law))
    assert stats.ks_1samp(levels, stats.uniform.cdf).pvalue.min() > 1e-4


def corners(centre, scale, nu):
    """The first record's first response, and the last one's second."""
    scale = np.broadcast_to(scale, centre.shape)
    return centre[[0, 4], [0, 1]], scale[[0, 4], [0, 1]], nu


def test_close_guesses_leave_out_what_is_undefined():
    e = np.array([[0.1, 0.7], [0.2, 0.68], [0.6, np.nan]])
    values, records, d3 = close_guesses(e, 0.501)
    assert values.tolist() == [[True, False], [True, False], [False, False]]
    assert records.tolist() == [True, False, False]
    assert d3 == pytest.approx(2.28 / 5)


def test_match_rates_of_six_people():
    m, T = np.array([1, 1, 1, 4, 2, 0]), np.array([1, 0, 0, 1, 0, 0], bool)
    assert match_rates(m, T) == pytest.approx((1.25 / 6, 1 / 6, 2 / 3))
    assert np.isnan(match_rates(m[3:], T[3:])[2])
