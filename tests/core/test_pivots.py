"""The laws as the theorems write them, against records and against the library's."""

import numpy as np
import pytest
from scipy import stats

import synthlib as sl
from synthlib.core import invariance, pivots, quadrature

N, P, K, M, ALPHA, RUNS = 10, 3, 2, 3, 5, 10_000
X = np.column_stack([np.ones(N), np.linspace(1, 4, N) ** 2, np.cos(np.arange(N))])
A = np.array([[0.0, 1.0, 0.0], [0.5, -1.0, 2.0]])
B = np.array([[1.0, -20.0], [0.3, 2.0], [-2.0, 0.5]])
SIGMA = np.array([[0.5, -1.6], [-1.6, 9.0]])
KAPPA = N + ALPHA - P - 2 - 1


def alike(one, other):
    return stats.ks_2samp(one, other).pvalue > 1e-4


def from_records(method, procedure, m, rng):
    """H and E at the truth, with an axis for the terms of a sum."""
    truth, sigma = B[:, :m], SIGMA[:m, :m]
    B_star, E = pivots.fitted_releases(method, X, truth, sigma, M, ALPHA, RUNS, rng)
    if procedure != "sum":
        E = pivots.pooled_error(procedure, X, B_star, E)[:, None]
        B_star = B_star.mean(axis=1, keepdims=True)
    return pivots.hypothesis_matrix(B_star - truth, X, A), E


def ratios(*design):
    return pivots.determinant_ratio(*from_records(*design)).sum(axis=1)


def test_the_distances_are_the_quadratic_form(rng):
    gap = rng.normal(size=(P, 2))
    H = (A @ gap).T @ np.linalg.inv(A @ np.linalg.inv(X.T @ X) @ A.T) @ A @ gap
    np.testing.assert_allclose(pivots.hypothesis_matrix(gap, X, A), H)
    np.testing.assert_allclose(pivots.squared_distance(gap.T, X, A), np.diag(H))


def test_the_laws_for_one_response_are_those_of_records(rng):
    plugin = pivots.plugin_law(N, P, K, M, RUNS, rng)
    assert alike(plugin, ratios("plugin", "stacked", 1, rng))
    pps = pivots.pps_law(N, P, K, M, ALPHA, RUNS, rng)
    assert alike(pps, ratios("pps", "average", 1, rng))


@pytest.mark.parametrize("procedure", ["average", "stacked"])
@pytest.mark.parametrize(("method", "kappa"), [("plugin", None), ("fpps", KAPPA)])
def test_the_determinants_law_is_that_of_records(rng, method, kappa, procedure):
    nu, omega = pivots.pooled_df(procedure, N, P, M), pivots.synthesis_weight(method, M)
    law = pivots.determinant_law(N - P, K, 2, nu, omega, kappa, RUNS, rng)
    assert alike(law, ratios(method, procedure, 2, rng))


def test_the_law_of_the_sum_is_that_of_records(rng):
    law = pivots.sum_law(N - P, K, 2, M, KAPPA, RUNS, rng)
    assert alike(law, ratios("pps", "sum", 2, rng))


@pytest.mark.parametrize("method", ["plugin", "pps", "fpps"])
def test_the_standard_form_is_the_librarys_draw_for_draw(method):
    U, E = invariance.standard_releases(
        method, N, P, 2, M, 6, 50, np.random.default_rng(1)
    )
    roots = invariance.relative_eigenvalues(U.mT @ U, E)
    for name in ("hotelling", "roy", "determinant"):
        options = {"responses": 2, "copies": M, "procedure": "sum", "statistic": name}
        theirs = sl.null_law(method, n=N, p=P, **options, draws=99).sample(50, rng=1)
        ours = invariance.classical_statistic(name, roots).sum(axis=1)
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_moments_and_volumes_are_the_known_ones():
    moment = np.exp(pivots.log_chi_square_moment(7, 3))
    assert moment == pytest.approx(stats.chi2(7).moment(3))
    volumes = np.exp([pivots.log_ball_volume(k) for k in (1, 2, 3)])
    assert volumes == pytest.approx([2, np.pi, 4 * np.pi / 3])


def test_the_pfaffian_squares_to_the_determinant(rng):
    square = rng.normal(size=(5, 6, 6))
    skew = square - square.mT
    found = quadrature.pfaffian(skew, list(range(6)))
    np.testing.assert_allclose(found**2, np.linalg.det(skew))


@pytest.mark.parametrize("m", [1, 2, 3])
def test_the_plain_quadrature_is_the_librarys(m):
    d = sl.null_law("plugin", n=29, p=4, responses=m).isf(1e-6)
    assert quadrature.determinant_tail(d, 25, 4, m) == pytest.approx(
        1e-6, rel=1e-6, abs=0
    )
