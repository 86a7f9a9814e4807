"""The rules and tests for imputed files, and for copies of them: chapter 19.

A survey is imputed L times. Under the nested rule each completed file has R copies, which
lie together along the axis of copies.
"""

import numpy as np

from synthlib.core import Array
from synthlib.core.wald import f_tail, reference_df, wald_summaries


def missing_rule(b: Array, u_bar: Array, L: int) -> tuple[Array, Array]:
    """Return T_m = u_bar + (1 + 1/L)b, and its degrees of freedom.

    From Rubin (1987).
    """
    added = (1 + 1 / L) * b
    T = u_bar + added
    with np.errstate(divide="ignore", over="ignore"):  # b = 0 rightly gives infinity.
        return T, (L - 1) * (T / added) ** 2


def nest_summaries(q: Array, L: int) -> tuple[Array, Array]:
    """Return b and b_in, from estimates with a row for each copy, nest by nest."""
    nests = (q - q[0]).reshape(L, -1, *q.shape[1:])  # Equal copies give exactly 0.
    b = nests.mean(axis=1).var(axis=0, ddof=1)
    return b, nests.var(axis=1, ddof=1).mean(axis=0)


def nested_rule(
    b: Array, b_in: Array, u_bar: Array, L: int, R: int
) -> tuple[Array, Array]:
    """Return T_n, which can be negative, and its degrees of freedom.

    T_n = u_bar + (1 + 1/L)b - b_in/R. From Reiter (2004).
    """
    added, removed = (1 + 1 / L) * b, b_in / R
    T = u_bar + added - removed
    with np.errstate(divide="ignore", over="ignore"):
        return T, T**2 / (added**2 / (L - 1) + removed**2 / (L * (R - 1)))


def repaired_nested_rule(
    b: Array, b_in: Array, u_bar: Array, L: int, R: int, floor: float | None = None
) -> tuple[Array, Array]:
    """Apply the nested rule with a floor under its df, and without b_in if T_n <= 0."""
    positive = nested_rule(b, b_in, u_bar, L, R)[0] > 0
    T, df = nested_rule(b, np.where(positive, b_in, 0), u_bar, L, R)
    return T, np.maximum(df, floor or min(L - 1, 4))


def nested_df(r1: Array, r2: Array, t1: int, t2: int) -> Array:
    """Return the w that matches two moments, if r1 has t1 > 4 degrees of freedom."""
    a1, a2 = r1 * t1 / (t1 - 2), r2 * t2 / (t2 - 2)
    with np.errstate(divide="ignore", over="ignore"):
        return 4 + (1 + a1 - a2) ** 2 / (a1**2 / (t1 - 4) + a2**2 / (t2 - 4))


def nested_test(
    distance: Array, rho_1: Array, rho_2: Array, k: int, L: int, R: int
) -> tuple[Array, ...]:
    """Return S, w, r1 - r2 and the p-value under the nested rule.

    rho_1 and rho_2 are tr(b u_bar^-1)/k and tr(b_in u_bar^-1)/k, and S = Delta /
    {k(1 + r1 - r2)}. After Kinney and Reiter (2010).
    """
    r1, r2 = (1 + 1 / L) * rho_1, rho_2 / R
    t1, t2 = k * (L - 1), k * L * (R - 1)
    T, df = repaired_nested_rule(rho_1, rho_2, np.ones_like(r1), L, R)  # u_bar is 1
    removed = np.where(1 + r1 > r2, r2, 0)
    w = nested_df(r1, removed, t1, t2) if t1 > 4 else df * (k + 1) / 2
    S = distance / (k * T)
    return S, w, r1 - r2, f_tail(S, k, w)


def nested_wald(z: Array, L: int) -> tuple[Array, ...]:
    """Test Q = 0 by the nested rule, from whitened estimates (..., M, k)."""
    M, k = z.shape[-2:]
    b, b_in = nest_summaries(np.moveaxis(z, -2, 0), L)
    distance = wald_summaries(z)[0]
    return nested_test(distance, b.mean(axis=-1), b_in.mean(axis=-1), k, L, M // L)


def nested_lr_summaries(
    l_bar: Array, at_nests: Array, L_bar: Array, k: int, L: int, R: int
) -> tuple[Array, Array, Array]:
    """Return Delta, rho_1 and rho_2, from the three mean likelihood ratios.

    They are taken at the copies' own estimates, at their nests' means, and at the mean of
    all.
    """
    rho_1 = np.maximum(at_nests - L_bar, 0) / (k * (1 - 1 / L))
    rho_2 = np.maximum(l_bar - at_nests, 0) / (k * (1 - 1 / R))
    return np.maximum(L_bar, 0), rho_1, rho_2


def small_survey_df(df: Array, share: Array, nu_0: float) -> Array:
    """Join a large-sample df to the part of nu_0 that a missing share leaves.

    From Barnard and Rubin (1999).
    """
    observed = (1 - share) * nu_0 * (nu_0 + 1) / (nu_0 + 3)
    with np.errstate(divide="ignore"):
        return 1 / (1 / df + 1 / observed)


def small_survey_w(w: Array, r: Array, t: int, nu_0: float) -> Array:
    """Return the joint test's w, if complete data would have nu_0 degrees of freedom.

    From Reiter (2007), whose formula needs t > 4 and c2 > 0.
    """
    otherwise = small_survey_df(w, r / (1 + r), nu_0)
    if t <= 4:
        return otherwise
    a, nu = r * t / (t - 2), nu_0 * (nu_0 + 1) / (nu_0 + 3)
    c1, c2 = nu - 2 * (1 + a), nu - 4 * (1 + a)
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = (
            c1 / ((1 + a) ** 2 * c2)
            + (8 * c1 / c2 + 4) / ((1 + a) * c2)
            + 4 / (c1 * c2)
            + (16 * c1 / c2 + 8) / c2**2
        )
        return np.where(c2 > 0, 4 + 1 / (1 / c2 + a**2 * terms / (t - 4)), otherwise)


def missing_test(
    distance: Array, rho_hat: Array, k: int, L: int, nu_0: float = np.inf
) -> tuple[Array, ...]:
    """Return S, w, r and the p-value under Rubin's rule.

    r = (1 + 1/L) rho_hat, and S = Delta / {k(1 + r)}. From Li, Raghunathan and Rubin (1991).
    """
    r = (1 + 1 / L) * rho_hat
    S, w = distance / (k * (1 + r)), reference_df(r, k, L)
    if nu_0 < np.inf:
        w = small_survey_w(w, r, k * (L - 1), nu_0)
    return S, w, r, f_tail(S, k, w)
