"""Reiter's tests on arrays, by the name of a rule, batched over leading axes."""

import numpy as np

from synthlib.checks import Array
from synthlib.combining.rules import RULES, FTest
from synthlib.core.wald import full_reference_df, partial_wald, reference_df, whiten
from synthlib.linalg import solve_lower


def wald(estimates: Array, within: Array, rule: str) -> FTest:
    """Test Q = 0, given estimates (..., M, k) and their mean covariance (..., k, k)."""
    return RULES[rule]().wald(whiten(estimates, within))


def kronecker_wald(effects: Array, covariance_root: Array) -> FTest:
    """Test B = 0 in the linear model by the partial rule, applied to vec(B).

    `effects` (..., M, k, m) have uncorrelated rows, so the mean covariance of their
    vec is a Kronecker product, and the m by m root of the mean Sigma whitens it.
    """
    whitened = solve_lower(covariance_root[..., None, :, :], effects.mT)
    z = whitened.reshape((*effects.shape[:-2], -1), order="F")
    return FTest.of(partial_wald(z), z.shape[-1])


def likelihood_ratio(
    at_own: Array, at_pooled: Array, k: int, copies: int, rule: str
) -> FTest:
    """Test from the mean statistic at each copy's own, and at the pooled, estimates."""
    return RULES[rule]().likelihood_ratio([at_own, at_pooled], k, copies)


def f_test(numerator: Array, ratio: Array, k: int, copies: int, rule: str) -> FTest:
    """Test from the distance, and the ratio trace(b u^-1) / k."""
    return RULES[rule]().test(numerator, np.asarray(ratio), k, copies)


def denominator_df(r: Array, k: int, copies: int, rule: str) -> Array:
    """Return the w of the partial or the full rule's test."""
    df = reference_df if rule == "partial" else full_reference_df
    return np.asarray(df(np.asarray(r), k, copies))
