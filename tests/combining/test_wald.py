import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import synthlib as sl
from synthlib.combining.reiter import wald


@pytest.fixture(scope="module")
def fitted():
    return []


@pytest.fixture
def fits(copies, fitted):
    """One model of each copy, fitted once for all the tests."""
    if not fitted:
        fitted.extend(smf.ols("y ~ x * C(g) + z", c).fit() for c in copies)
    return fitted


@pytest.fixture
def pooled(fits):
    return sl.pool(fits, rule="partial")


@pytest.mark.parametrize("rule", ["partial", "full"])
def test_reiters_equations_4_to_9_written_out(rule, rng):
    q, root = rng.normal(1, 6, (6, 3)), rng.normal(size=(6, 3, 8))
    u = root @ root.swapaxes(1, 2)
    inverse, distance, t = np.linalg.inv(u.mean(axis=0)), q.mean(axis=0) - 2, 15
    weight, sign = (1 / 6, 1) if rule == "partial" else (7 / 6, -1)
    r = weight * np.trace(np.cov(q.T) @ inverse) / 3
    statistic = distance @ inverse @ distance / (3 * (r + sign))
    w = 4 + (t - 4) * (1 + sign * (1 - 2 / t) / r) ** 2
    result = sl.combine(q, u, rule=rule).test(value=2)
    assert (result.statistic, *result.df) == pytest.approx((statistic, 3, w))
    assert result.pvalue == pytest.approx(stats.f.sf(statistic, 3, w))
    assert result.pvalue_se == 0


@pytest.mark.parametrize("rule", ["partial", "full"])
@pytest.mark.parametrize("copies", [2, 3, 4, 5])
@pytest.mark.filterwarnings("ignore:Two copies")
def test_one_component_with_small_t_is_the_scalar_rule(rule, copies):
    pooled = sl.combine([1, 4, 9, 2, 7][:copies], [0.6] * copies, rule=rule)
    assert pooled.test().df[1] == pytest.approx(pooled.df["q"])
    assert pooled.test().pvalue == pytest.approx(pooled.pvalues["q"])


@pytest.mark.parametrize(
    ("k", "copies"), [(1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (4, 2)]
)
def test_sizes_with_small_t_are_as_the_book_states(k, copies, rng):
    estimates = rng.normal(size=(40_000, 1, k)) + rng.normal(
        0, 2**0.5, (40_000, copies, k)
    )
    assert 0.045 < np.mean(wald(estimates, np.eye(k), "partial").pvalue < 0.05) < 0.08
    assert 0.015 < np.mean(wald(estimates, np.eye(k), "full").pvalue < 0.05) < 0.03


def test_the_full_test_says_when_it_has_no_information():
    with pytest.warns(sl.SynthlibWarning):
        pooled = sl.combine(
            [[50, 50], [50.1, 50], [50, 49.9]], [np.eye(2)] * 3, rule="full"
        )
    with pytest.warns(sl.SynthlibWarning, match="no information.*More copies"):
        result = pooled.test()
    assert (result.statistic, result.pvalue) == (0, 1)
    assert "no information" in result.notes[0]


@pytest.mark.parametrize(
    "spelling",
    [
        "C(g)",
        "g",
        ["C(g)[T.c]", "C(g)[T.b]"],
        np.eye(7)[1:3],
        [[0, 1, 1, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0, 0]],
        pd.DataFrame({"C(g)[T.c]": [1, 0], "C(g)[T.b]": [0, 1]}),
    ],
)
def test_every_spelling_of_a_hypothesis_gives_one_answer(pooled, fits, spelling):
    q = [fit.params.to_numpy()[1:3] for fit in fits]
    u = [fit.cov_params().to_numpy()[1:3, 1:3] for fit in fits]
    expected = sl.combine(q, u, rule="partial").test()
    assert pooled.test(spelling).statistic == pytest.approx(expected.statistic)


def test_a_term_does_not_pull_in_its_interactions(pooled):
    assert [pooled.test(t).df[0] for t in ("x", "g:x", ["g", "z"], None)] == [
        1,
        2,
        3,
        7,
    ]


def test_values_follow_the_order_named_or_their_labels(pooled):
    centre = pooled.params[["z", "x"]]
    assert pooled.test(["z", "x"], value=centre.to_numpy()).statistic < 1e-20
    assert pooled.test(["x", "z"], value=centre).statistic < 1e-20


@pytest.mark.parametrize(
    ("terms", "value", "message"),
    [
        ("C(gg)", 0, r"Did you mean 'C\(g\)'"),
        ("C(g)[T.a]", 0, "neither a term nor a coefficient"),
        ([], 0, "terms must be"),
        (3, 0, "terms must be"),
        (["x", "x"], 0, "full rank"),
        (np.ones((2, 7)), 0, "'row 2' is a linear combination of 'row 1'"),
        (np.eye(3), 0, "needs 7 columns"),
        ("g", [1, 2, 3], "one number, or 2"),
        ("g", np.nan, "finite"),
        ("x", pd.Series({"z": 1}), "is labelled 'z'"),
    ],
)
def test_bad_hypotheses_name_their_cause(pooled, terms, value, message):
    with pytest.raises(sl.SynthlibError, match=message):
        pooled.test(terms, value)


def test_a_singular_covariance_stops_only_the_tests_it_spoils():
    shares = np.array([[0.3, 0.7], [0.4, 0.6], [0.2, 0.8]])
    pooled = sl.combine(shares, [[[0.01, -0.01], [-0.01, 0.01]]] * 3, rule="partial")
    assert pooled.test("q1").pvalue == pytest.approx(pooled.pvalues["q1"])
    for terms in (None, [1, 1]):
        with pytest.raises(sl.SynthlibError, match="singular"):
            pooled.test(terms)


def test_variances_alone_allow_no_joint_test():
    pooled = sl.combine([[1, 2], [2, 4], [0, 3]], np.ones((3, 2)), rule="partial")
    assert pooled.test("q2").pvalue == pytest.approx(pooled.pvalues["q2"])
    with pytest.raises(sl.SynthlibError, match="needs their covariances"):
        pooled.test()
