"""The quadrature, over the whole range in which the library uses it."""

from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import synthlib as sl
from synthlib.exact import mellin
from synthlib.exact.inversion import Inverted
from synthlib.exact.mellin import (
    log_eigenvalue_integral,
    signed_pairs,
)
from synthlib.exact.setting import Setting

TAILS = np.array([0.5, 0.05, 1e-3, 1e-6, 1e-9, 1e-12])


def one_integral(method, df, k, copies, x):
    """P(H / E > x) at m = 1: the F tail, averaged over the copies' variance."""
    kappa = df + 2
    weight = 1 / copies + (method == "fpps")

    def log_density(t):  # of t = log(variance), up to a constant
        if method == "plugin":
            return df / 2 * (t - np.expm1(t))
        return df / 2 * t - (df + kappa) / 2 * np.log1p(np.expm1(t) * df / (df + kappa))

    def tail(t):
        variance = np.exp(t) * (1 if method == "plugin" else df / kappa)
        ratio = x / (weight + 1 / variance)
        return (
            special.betaincc(k / 2, copies * df / 2, ratio / (1 + ratio))
            if ratio < 1
            else special.betainc(copies * df / 2, k / 2, 1 / (1 + ratio))
        )

    edges = np.linspace(-1, 1, 41) * (30 / np.sqrt(df) + 120 / df)

    def integral(f):
        options = {"points": edges[1:-1], "epsabs": 0, "epsrel": 1e-11, "limit": 500}
        return integrate.quad(f, edges[0], edges[-1], **options)[0]

    total = integral(lambda t: np.exp(log_density(t)))
    return integral(lambda t: np.exp(log_density(t)) * tail(t)) / total


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plugin", "fpps"])
@pytest.mark.parametrize("df", [4, 6, 50, 10**4, 10**6])
@pytest.mark.parametrize(("k", "copies"), [(1, 1), (3, 100), (40, 2)])
def test_one_response_against_a_one_dimensional_integral(method, df, k, copies):
    law = sl.null_law(method, n=df + k, p=k, copies=copies, statistic="hotelling")
    assert law.draws == 0
    found = [one_integral(method, df, k, copies, x) for x in law.isf(TAILS)]
    np.testing.assert_allclose(found, TAILS, rtol=1e-8)


def test_two_confidential_responses_against_the_closed_form():
    # The root of a 2 by 2 Wishart determinant is half a chi-square on 2(df - 1).
    law = sl.null_law("original", n=15, p=4, responses=2)
    f = np.sqrt(law.isf(TAILS)) * 20 / 6
    np.testing.assert_allclose(stats.f.sf(f, 6, 20), TAILS, rtol=1e-9)


def agrees_with_more_nodes(setting, k):
    assert mellin.is_verified(setting, k)
    usual = Inverted(mellin.determinant(setting, k))
    # Errors fall exponentially, so a quarter more of each gains several digits.
    finer = Inverted(mellin.determinant(setting, k, refine=1.25), refine=2)
    for q in (0.5, 1e-4, 1e-12):
        above, below = usual.quantile(q, 1 - q), usual.quantile(1 - q, q)
        assert finer.upper(np.array([above]))[0] == pytest.approx(q, rel=1e-8, abs=0)
        assert finer.lower(np.array([below]))[0] == pytest.approx(q, rel=1e-8, abs=0)


def setting(m, df, k, copies, kappa, procedure="average"):
    return Setting(
        method="plugin" if kappa is None else "fpps",
        n=df + k,
        p=k,
        m=m,
        copies=copies,
        prior_exponent=None if kappa is None else kappa - df + m + 1,
        procedure=procedure,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m", "large"),
    [*product([1, 2], ["none", "df", "k", "copies"]), (6, "none"), (6, "df"), (5, "k")],
)
def test_the_corners_of_the_range_against_more_nodes(m, large):
    size = {"df": m + 3, "k": m, "copies": 1}
    size |= {large: {"df": 10**7}.get(large, 1000)} if large in size else {}
    for kappa in (None, max(m + 1, size["df"] / 2), size["df"] + 100):
        agrees_with_more_nodes(setting(m, **size, kappa=kappa), size["k"])


@pytest.mark.slow
@settings(max_examples=10)
@example(1, 2.5, 2.375, 1.0, None, "average")
@given(
    st.integers(1, 6),
    st.floats(0.5, 6.9),
    st.floats(0, 2.9),
    st.floats(0, 3),
    st.sampled_from([None, -1, 0, 1.5, 8]),
    st.sampled_from(["average", "stacked"]),
)
def test_the_inside_of_the_range_against_more_nodes(m, df, k, copies, more, procedure):
    df, k, copies = m + int(10**df), m - 1 + int(10**k), int(10**copies)
    kappa = None if more is None else df + more
    agrees_with_more_nodes(setting(m, df, k, copies, kappa, procedure), k)


@pytest.mark.parametrize(("m", "df"), [(3, 6), (50, 53), (50, 10**7)])
def test_confidential_data_against_more_nodes(m, df):
    agrees_with_more_nodes(Setting(method="original", n=df + m, p=m, m=m), m)


@pytest.mark.parametrize("m", range(1, 7))
@pytest.mark.parametrize("spare", [3, 40, 10**6])
@pytest.mark.parametrize("posterior", [False, True])
def test_the_eigenvalue_density_gives_the_exact_mean(m, spare, posterior):
    # |w I + Omega| is a sum over the principal minors of Omega, whose means are known.
    df, i = m + spare, np.arange(m)
    design = setting(m, df, m, 3, df + 2.5 if posterior else None)
    minors = np.cumprod((df + 2.5 - i if posterior else df) / (spare - 1 + i))
    terms = special.comb(m, i + 1) * design.weight ** (m - 1 - i) * minors
    at_one, at_zero = (
        log_eigenvalue_integral(design, np.array([s]))[0] for s in (1 + 0j, 0j)
    )
    mean = design.weight**m + terms.sum()
    assert np.exp(at_one - at_zero) == pytest.approx(mean, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plugin", "fpps"])
@pytest.mark.parametrize(("m", "df"), [(2, 5), (3, 117), (4, 9), (5, 30), (6, 11)])
def test_against_a_long_simulation(method, m, df):
    law = sl.null_law(method, n=df + 8, p=8, responses=m, copies=3, procedure="stacked")
    q, runs = np.array([0.99, 0.5, 0.05, 0.001]), 1_200_000 // m**2
    found = (law.sample(runs, rng=m)[:, None] > law.isf(q)).mean(axis=0)
    assert (np.abs(found - q) < 4 * np.sqrt(q * (1 - q) / runs)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"n": 300, "p": 7, "responses": 7},
        {"n": 7, "p": 3, "responses": 2},
        {"n": 10**8, "p": 3},
        {"n": 30, "p": 3, "copies": 1001},
        {"n": 30, "p": 3, "prior_exponent": 500},
    ],
)
def test_outside_the_range_the_law_is_simulated_and_says_so(design):
    law = sl.null_law("fpps", **design)
    result = law.result("test", law.critical_score(0.95))
    assert result.pvalue_se > 0
    assert "quadrature is not verified" in result.notes[0]


@pytest.mark.parametrize("nodes", [2, 13, 64, 101])
def test_the_sum_over_frequencies_is_the_double_sum(nodes, rng):
    f = rng.normal(size=(2, 3, nodes)) + 1j * rng.normal(size=(2, 3, nodes))
    apart = np.arange(nodes) - np.arange(nodes)[:, None]
    weights = special.sici(np.pi * apart)[0] * 2 / np.pi
    np.testing.assert_allclose(signed_pairs(f), f @ weights @ f.mT, atol=1e-11)


def test_the_double_integral_of_two_normal_densities():
    # It is P(Y > X) - P(Y < X), where Y - X has mean 3 and variance 18.
    f = stats.norm.pdf(np.arange(-40, 41), [[0], [3]], 3)
    expected = 2 * stats.norm.cdf(3 / np.sqrt(18)) - 1
    assert signed_pairs(f)[0, 1] == pytest.approx(expected, rel=1e-13)
