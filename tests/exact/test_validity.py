"""P-values are uniform when records are drawn one by one, with n = 10.

The laws are compared with 30,000 releases at a time, drawn and reduced by textbook
formulas. One release then ties the public path to those formulas, exactly.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl
from synthlib.core.invariance import (
    covariance_distance,
    independence_ratio,
    pooled_error_law,
    sphericity_ratio,
)
from synthlib.core.mechanisms import least_squares
from synthlib.core.pivots import draw_wishart, pooled_df, pooled_error

METHODS = ["plugin", "pps", "fpps"]
PROCEDURES = ["average", "stacked", "sum"]
RELEASES = [("original", 1), ("plugin", 1), ("pps", 1), *((m, 3) for m in METHODS)]
CASES = [(m, M, way) for m, M in RELEASES for way in PROCEDURES[: 3 if M > 1 else 1]]
A = np.array([[0.0, 1.0, 0.0], [0.5, -1.0, 2.0]])
# The file holds some 150 such tests, so that a sound library passes them all 98% of the time.
LEVEL = 1e-4


def uniformity(pvalues):
    return stats.kstest(pvalues, "uniform").pvalue


def follows(values, law):
    """Compare at twenty quantiles, allowing for the law's own simulation."""
    q = np.linspace(0.025, 0.975, 20)
    gap = np.abs(law.cdf(np.quantile(values, q)) - q).max()
    size = 1 / (1 / len(values) + (1 / law.draws if law.draws else 0))
    return stats.kstwobign.sf(gap * np.sqrt(size)) > LEVEL


def defined(k, procedure):
    names = ["hotelling", "roy"] + ["determinant"] * (k > 1)
    return names + ["wilks", "pillai"] * (procedure != "sum")


def law_of(method, copies, **options):
    return sl.null_law(
        method, **{"n": 10, "p": 3, "responses": 2} | options, copies=copies
    )


def best(method):
    return "average" if method == "pps" else "stacked"


def errors(world, method, y):
    return world.matrices(y, A, best(method))[1][:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_public_path_gives_uniform_pvalues(world, method):
    assert (
        uniformity([f.test(A, A @ world.B).pvalue for f in world.fits(method, 3)])
        > LEVEL
    )


@pytest.mark.slow
def test_declaring_the_wrong_method_fails_through_the_public_path(world):
    wrong = (
        sl.Release(release.copies, world.formula, method="plugin")
        for release in world.releases("fpps", 3, 100)
    )
    assert (
        uniformity([sl.fit_exact(r).test(None, world.B).pvalue for r in wrong]) < LEVEL
    )


@pytest.mark.parametrize(
    ("made", "declared"),
    [("fpps", "plugin"), ("fpps", "pps"), ("pps", "plugin"), ("plugin", "fpps")],
)
def test_the_law_of_another_method_does_not_fit(world, made, declared):
    y = world.records(made, 3)[:2000]
    values = world.statistics(made, y, A, "average")["hotelling"]
    assert not follows(
        values, law_of(declared, 3, k=2, statistic="hotelling", draws=2000)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("method", "copies", "procedure"), CASES)
def test_every_law_matches_an_independent_simulation(world, method, copies, procedure):
    for a in (A, A[1:]):
        values = world.statistics(method, world.records(method, copies), a, procedure)
        for name in defined(len(a), procedure):
            # Where the default would count 250,000 draws, a fifth of them do as well.
            shortcut = procedure == "average" or procedure == best(method)
            default = shortcut and (len(a) == 1 or name in ("hotelling", "determinant"))
            options = {"k": len(a), "statistic": name, "procedure": procedure}
            law = law_of(method, copies, **options, draws=None if default else 50_000)
            assert follows(values[name], law), name


@pytest.mark.parametrize("method", ["pps", "fpps"])
def test_dropping_a_response_lowers_the_prior_exponent_by_two(world, method):
    y = world.records(method, 3, alpha=3)[..., :1]
    values = world.statistics(method, y, np.eye(3), "stacked")["hotelling"]
    options = {"responses": 1, "statistic": "hotelling", "procedure": "stacked"}
    right, wrong = (
        law_of(method, 3, prior_exponent=alpha, draws=50_000, **options)
        for alpha in (1, 3)
    )
    assert follows(values, right)
    assert not follows(values, wrong)


@pytest.mark.parametrize(("method", "copies", "procedure"), CASES)
def test_a_test_is_the_textbook_statistic_in_its_law(world, method, copies, procedure):
    fit, y = world.one_fit(method, copies)
    for a, responses in [(A, ["a", "b"]), (A[1:], ["a", "b"]), (np.eye(3), ["a"])]:
        m = len(responses)
        expected = world.statistics(method, y[..., :m], a, procedure)
        for name in defined(len(a), procedure):
            options = {"statistic": name, "procedure": procedure, "draws": 99}
            found = fit.test(a, a @ world.B[:, :m], responses=responses, **options)
            law = law_of(method, copies, k=len(a), responses=m, **options)
            [pvalue] = (law.cdf if name == "wilks" else law.sf)(expected[name])
            assert found.statistic == pytest.approx(expected[name][0], rel=1e-9)
            assert found.pvalue == pytest.approx(pvalue, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_variance_estimates_are_unbiased(world, method):
    alpha = None if method == "plugin" else 12  # c = 7/13: forgetting it would show.
    fit, one = world.one_fit(method, 2, alpha)
    y = world.records(method, 2, alpha=12)
    # Each estimate is a constant times an entry of E, so one fit gives those of all.
    scale = errors(world, method, y) / errors(world, method, one)
    gaps = (np.linalg.pinv(world.X) @ y).mean(axis=1) - world.B
    cross = fit.cov_params().loc[("a", "x"), ("b", "z")]
    for biases in [
        fit.residual_covariance.loc["a", "b"] * scale[:, 0, 1] - world.sigma[0, 1],
        fit.bse.loc["x", "b"] ** 2 * scale[:, 1, 1] - gaps[:, 1, 1] ** 2,
        cross * scale[:, 0, 1] - gaps[:, 1, 0] * gaps[:, 2, 1],
    ]:
        assert abs(biases.mean()) < 4 * stats.sem(biases)


@pytest.mark.parametrize("method", METHODS)
def test_the_expected_volume_is_the_mean_volume(world, method):
    fit, one = world.one_fit(method, 3)
    interval = fit.confidence_set("x", responses="b")
    scale = errors(world, method, world.records(method, 3)) / errors(world, method, one)
    lengths = interval.volume * np.sqrt(scale[:, 1, 1])
    error = 1.1 * stats.sem(lengths)  # The library simulates the mean for PPS.
    assert abs(lengths.mean() - interval.expected_volume(9.0)) < 4 * error


def standard_errors(method, m, copies, runs, rng):
    if method == "original":
        return draw_wishart(7, m, (runs,), rng)
    return pooled_error_law(method, 10, 3, m, copies, 2 * m + 2, runs, rng)


@pytest.mark.parametrize(("method", "copies"), RELEASES)
def test_the_error_matrix_is_the_standard_one_rescaled(world, rng, method, copies):
    root = np.linalg.cholesky(world.sigma)
    drawn = root @ standard_errors(method, 2, copies, 30_000, rng) @ root.T
    real = errors(world, method, world.records(method, copies))
    for statistic in (np.linalg.det, sphericity_ratio, lambda e: e[:, 0, 1]):
        assert stats.ks_2samp(statistic(drawn), statistic(real)).pvalue > LEVEL


@pytest.mark.parametrize(("method", "copies"), RELEASES)
def test_intervals_for_variances_cover(world, method, copies):
    fit, one = world.one_fit(method, copies)
    real, own = (errors(world, method, y) for y in (world.records(method, copies), one))
    draws = 50_000 if (method, copies) == ("pps", 3) else None  # The rest integrate.
    for responses, size in [(None, np.linalg.det), ("b", lambda e: e[..., 1, 1])]:
        ends = fit.generalized_variance(0.8, responses=responses, draws=draws)
        above = np.outer(size(real) / size(own), ends) > size(world.sigma)
        assert above.mean(axis=0) == pytest.approx([0.5, 0.1, 0.9], abs=0.015)


@pytest.mark.parametrize(("method", "copies"), RELEASES)
def test_covariance_tests_count_the_standard_draws_beyond(world, rng, method, copies):
    # a, b are spherical; (a, b) is independent of (c, d), which are correlated.
    root = np.array([[3, 0, 0, 0], [0, 3, 0, 0], [0, 0, 0.1, 0], [0, 0, 40, 9]])
    y = world.X @ np.tile(world.B, 2) + rng.standard_normal((10, 4)) @ root.T
    data = pd.DataFrame(np.c_[y, world.X[:, 1:]], columns=list("abcdxz"))
    fit, y = world.fit_and_responses(data, "a + b + c + d ~ x + z", method, copies, rng)
    E = pooled_error(best(method), world.X, *least_squares(world.X, y[0]))
    nu, sigma = pooled_df(best(method), 10, 3, copies), root @ root.T
    E_2, E_4 = (
        standard_errors(method, m, copies, 999, np.random.default_rng(1))
        for m in (2, 4)
    )
    seed, mixed = {"draws": 999, "rng": 1}, E[[3, 2, 0, 1]][:, [3, 2, 0, 1]]

    def check(result, observed, null, sign=1):
        assert result.statistic == pytest.approx(observed, rel=1e-8)
        assert result.pvalue == (1 + np.sum(sign * null <= sign * observed)) / 1000

    spherical = fit.test_sphericity(responses=["a", "b"], **seed)
    check(spherical, sphericity_ratio(E[:2, :2]), sphericity_ratio(E_2))
    blocks = [[0, 1], [2], [3]]
    apart = fit.test_independence(["d", "c"], "a", "b", **seed)
    check(apart, independence_ratio(mixed, blocks), independence_ratio(E_4, blocks))
    pair = (independence_ratio(e, [[0], [1]]) for e in (E[::3, ::3], E_2))
    check(fit.test_independence("d", "a", **seed), *pair)
    null = covariance_distance(E_4, np.eye(4), nu)
    check(
        fit.test_covariance(sigma, **seed), covariance_distance(E, sigma, nu), null, -1
    )

    below = np.sum(np.linalg.det(E_2) < np.linalg.det(E[:2, :2]) / 81)
    sized = fit.test_generalized_variance(81, responses=["a", "b"], **seed)
    assert sized.pvalue == pytest.approx(min(1, min(1 + below, 1000 - below) / 500))
