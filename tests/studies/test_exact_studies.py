import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl
from synthlib.studies import invariance, kzs, moura_laws
from synthlib.studies.analyses import design


def copies_from_records(method, x, beta, runs, rng):
    """Draw every record of two copies of each survey: shape (runs, 2, n)."""
    (n, p), solver = x.shape, np.linalg.pinv(x).T
    y = x @ beta + 3 * rng.standard_normal((runs, 1, n))
    drawn = y @ solver
    rss = ((y - drawn @ x.T) ** 2).sum(axis=-1, keepdims=True)
    sd = np.sqrt(rss / (n - p))
    if method == "pps":  # With alpha = 4, and solver' solver is the inverse of X'X.
        sd = np.sqrt(rss / rng.chisquare(n + 4 - p - 2, (runs, 2, 1)))
        drawn = drawn + sd * rng.standard_normal((runs, 2, n)) @ solver
    return drawn @ x.T + sd * rng.standard_normal((runs, 2, n))


@pytest.mark.parametrize("method", ["pps", "plugin"])
def test_the_whitened_copies_of_kzs_match_records(rng, method):
    n, runs, beta = 16, 20_000, np.arange(10.0)
    predictors = pd.DataFrame(rng.lognormal(size=(n, 9)), columns=list("abcdefghi"))
    x = np.column_stack([np.ones(n), predictors])
    y = copies_from_records(method, x, beta, runs, rng)
    fitted = y @ (x @ np.linalg.pinv(x))
    centre = fitted.mean(axis=1, keepdims=True)
    distance = ((centre - x @ beta) ** 2).sum(axis=(1, 2))
    scatter = ((fitted - centre) ** 2).sum(axis=(1, 2))
    error = ((y - fitted) ** 2).sum(axis=(1, 2))

    copies = [predictors.assign(y=values) for values in y[0]]
    release = sl.Release(copies, "y ~ " + " + ".join(predictors), method=method)
    tested = sl.fit_exact(release).test(value=beta, procedure="average")
    assert tested.statistic == pytest.approx(distance[0] / error[0])

    estimates, rss = kzs.draw_copies(method, n, runs, rng)
    fast, fast_error = kzs.distance_and_scatter(estimates[:2]), rss[:2].sum(axis=0)
    for slow, whitened in [
        (distance / error, fast[0] / fast_error),
        (scatter / error, fast[1] / fast_error),
        (error / 3**2, fast_error),
    ]:
        assert stats.ks_2samp(slow, whitened).pvalue > 1e-3


def test_distance_and_scatter_are_those_of_their_definitions(rng):
    estimates = rng.normal(size=(5, 10, 7))
    distance, scatter = kzs.distance_and_scatter(estimates)
    assert distance == pytest.approx((estimates.mean(axis=0) ** 2).sum(axis=0))
    assert scatter == pytest.approx(5 * estimates.var(axis=0).sum(axis=0))


@pytest.mark.parametrize("k", [1, 10])
@pytest.mark.parametrize("copies", [2, 5])
def test_the_tabulated_combining_bound_is_the_edge_of_the_librarys_set(rng, k, copies):
    estimates = rng.normal(0, 2, (copies, k))
    between = estimates.var(axis=0, ddof=1).mean()
    [bound] = kzs.combining_bound(np.array([between]), np.array([0.7]), copies, k)
    pooled = sl.combine(estimates, [0.7 * np.eye(k)] * copies, rule="partial")
    if k == 1:
        assert np.sqrt(bound) == pytest.approx(
            np.ptp(pooled.conf_int().to_numpy()) / 2, rel=1e-5
        )
    else:
        edge = pooled.params.to_numpy() + np.sqrt(bound / k)
        assert pooled.test(value=edge).pvalue == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize("listing", [False, True])
def test_the_printed_laws_are_right_for_one_copy_and_wrong_for_five(listing):
    def tail(copies):
        draws = moura_laws.printed_sum(
            design("pps", 200, 3, 2, copies), 3, 100_000, 1, listing=listing
        )
        law = sl.null_law(
            "pps", n=200, p=3, responses=2, copies=copies, procedure="sum"
        )
        return law.sf(np.quantile(draws, 0.95))

    assert tail(1) == pytest.approx(0.05, abs=0.003)
    assert tail(5) > 0.057


def test_the_statistics_do_not_depend_on_a_correlation_near_one():
    figure = "moura_figure3_1"
    found = invariance.draws(figure, runs=4000, correlations=(0.0, 0.999), rng=1)
    assert invariance.sizes(figure, found).agrees.all()
    assert not invariance.sizes(
        figure, found.assign(roy=found.roy * (1 + found.rho))
    ).agrees.all()
