"""The rules and tests of the core, against the laws that they approximate."""

import numpy as np
import pytest
from scipy import stats

from synthlib.core.imputation import (
    missing_rule,
    missing_test,
    nest_summaries,
    nested_df,
    nested_test,
    small_survey_df,
    small_survey_w,
)
from synthlib.core.likelihood_ratio import evaluate_twice, lr_summaries
from synthlib.core.rules import full_rule, partial_rule, summaries
from synthlib.core.wald import (
    f_tail,
    full_reference_df,
    matched_df,
    reference_df,
    wald_summaries,
    whiten,
)


def spread(known, *parts):
    """The variance over the squared mean of known + the sum of r t / chi-square(t)."""
    laws = [(r * t, stats.invgamma(t / 2, scale=1 / 2)) for r, t in parts]
    mean = known + sum(c * law.mean() for c, law in laws)
    return sum(c**2 * law.var() for c, law in laws) / mean**2


@pytest.mark.parametrize("t", [5, 12, 60])
def test_each_w_matches_two_moments(t):
    for w, wanted in [
        (matched_df(0.4, t), spread(1, (0.4, t))),
        (full_reference_df(2.4, t, 2), spread(-1, (2.4, t))),
        (nested_df(0.9, 0.3, t, 2 * t), spread(1, (0.9, t), (-0.3, 2 * t))),
    ]:
        assert spread(0, (1, w)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("rule", "weight"),
    [(partial_rule, 1 / 5), (full_rule, 6 / 5), (missing_rule, 6 / 5)],
)
def test_each_scalar_df_gives_t_the_variance_of_its_estimated_part(rule, weight):
    T, df = rule(3.0, 0.7, 5)
    assert stats.chi2.var(df, scale=T / df) == pytest.approx(
        stats.chi2.var(4, scale=weight * 3 / 4)
    )


def test_the_substitute_for_small_t_is_the_mean_of_two_matchings():
    for k, M in (2, 3), (4, 2), (3, 2):
        scalar = partial_rule(0.3 * M, 1, M)[1]
        assert reference_df(0.3, k, M) == pytest.approx((k * scalar + scalar) / 2)


def test_the_summaries_of_a_batch_are_a_distance_and_a_trace(rng):
    q, root = rng.normal(size=(4, 6, 3)), rng.normal(size=(4, 3, 5))
    u_bar = root @ root.mT
    distance, rho_hat = wald_summaries(whiten(q, u_bar))
    for run, inverse in enumerate(np.linalg.inv(u_bar)):
        q_bar, b = q[run].mean(axis=0), np.cov(q[run].T)
        assert distance[run] == pytest.approx(q_bar @ inverse @ q_bar)
        assert rho_hat[run] == pytest.approx(np.trace(b @ inverse) / 3)


def test_quadratic_likelihoods_give_the_same_summaries(rng):
    z = rng.normal(1, 1, (6, 3))
    loglikes = [lambda Q, own=own: -((Q - own) ** 2).sum() / 2 for own in z]
    ratios = 2 * (evaluate_twice(loglikes, z) - evaluate_twice(loglikes, 0 * z))
    assert lr_summaries(*ratios.mean(axis=1), 3, 6) == pytest.approx(wald_summaries(z))


def test_equal_copies_have_exactly_no_spread():
    q = np.full((6, 2), 0.1)
    assert q.var(axis=0).all()  # the rounding that is to be avoided
    assert not np.any([summaries(q, q)[1], *nest_summaries(q, 2)])
    assert wald_summaries(q)[1] == 0


def test_the_f_tail_runs_into_its_limit():
    w = np.array([7, 1e9, 1e300, np.inf])
    limit = stats.chi2.sf(6, 2)
    assert f_tail(3.0, 2, w) == pytest.approx([(1 + 6 / 7) ** -3.5, *[limit] * 3])


def test_the_nested_test_without_synthesis_is_rubins():
    for L in 2, 6:
        nested = nested_test(5.0, np.array(0.8), np.array(0.0), 2, L, 3)
        np.testing.assert_allclose(nested, missing_test(5.0, 0.8, 2, L))


def test_a_small_survey_has_two_limits():
    w = matched_df(0.5, 12)
    assert small_survey_df(9.0, 0.3, 1e12) == pytest.approx(9)
    assert small_survey_w(w, 0.5, 12, 1e12) == pytest.approx(w)
    # With nothing missing, what is left is the complete data's df, shrunk a little.
    assert small_survey_df(np.inf, 0.0, 17) == pytest.approx(17 * 18 / 20)
    assert small_survey_w(np.inf, 0.0, 12, 17) == pytest.approx(17 * 18 / 20)
