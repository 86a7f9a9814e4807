import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import synthlib as sl
from synthlib.core.wald import partial_wald


def test_the_partial_rule_by_hand():
    pooled = sl.combine([1, 2, 3, 6], [1, 2, 3, 2], rule="partial")
    b, u = 14 / 3, 2
    assert pooled.params["q"] == 3
    assert pooled.bse["q"] ** 2 == pytest.approx(b / 4 + u)
    assert pooled.df["q"] == pytest.approx(3 * (1 + 4 * u / b) ** 2)
    law = stats.t(pooled.df["q"], 3, pooled.bse["q"])
    assert tuple(pooled.conf_int(0.8).loc["q"]) == pytest.approx(law.interval(0.8))
    assert pooled.pvalues["q"] == pytest.approx(2 * law.cdf(0))


@pytest.mark.parametrize(("u", "df"), [(0.5, 3 * (1 - 0.5 / (35 / 6)) ** 2), (5.8, 2)])
def test_the_full_rule_by_hand_with_its_floor(u, df):
    pooled = sl.combine([1, 2, 3, 6], [u] * 4, rule="full")
    assert pooled.bse["q"] ** 2 == pytest.approx(35 / 6 - u)
    assert pooled.df["q"] == pytest.approx(df)


def test_a_negative_full_variance_falls_back_where_it_occurs():
    estimates = [[1, 1], [2, 1.1], [3, 0.9], [6, 1]]
    with pytest.warns(sl.SynthlibWarning, match="not positive for 'q2'"):
        pooled = sl.combine(estimates, np.ones((4, 2)), rule="full", size_ratio=3)
    np.testing.assert_allclose(pooled.bse**2, [35 / 6 - 1, 3])
    assert pooled.df["q2"] == 3
    assert "not positive" in repr(pooled)


@pytest.mark.filterwarnings("ignore:The full rule's variance")
@pytest.mark.parametrize("copies", [3, 10])
@pytest.mark.parametrize("size_ratio", [0.02, 0.5])
def test_the_full_rule_covers_when_copies_are_small(rng, copies, size_ratio):
    n, runs = 1000, 600  # Each run is an estimand of one call.
    drawn = rng.normal(rng.normal(0, n**-0.5, runs), n**-0.5, (copies, runs))
    records = rng.normal(drawn, size=(int(n * size_ratio), copies, runs))
    q, u = records.mean(axis=0), records.var(axis=0, ddof=1) / len(records)
    covered = sl.combine(q, u, rule="full", size_ratio=size_ratio).pvalues > 0.05
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)


def test_the_fallback_for_small_copies_by_hand():
    with pytest.warns(sl.SynthlibWarning, match=r"times 0.467 \(for size_ratio = 0.1"):
        pooled = sl.combine([1, 1.1, 0.9], [2] * 3, rule="full", size_ratio=0.1)
    assert pooled.bse["q"] ** 2 == pytest.approx(2 * (0.1 + 1.1 / 3))


def test_two_copies_are_too_few_for_the_full_rule():
    with pytest.warns(sl.SynthlibWarning, match="Use 3 copies or more"):
        sl.combine([1, 5], [1, 1], rule="full")
    assert not sl.combine([1, 5, 9], [1, 1, 1], rule="full").notes


@pytest.mark.parametrize("size_ratio", [0.25, 4])
def test_the_partial_rule_covers_when_copies_have_another_size(rng, size_ratio):
    n, runs = 200, 600  # Each run is an estimand of one call.
    chosen = rng.integers(n, size=(int(n * size_ratio), 10, runs))
    records = rng.normal(size=(n, runs))[chosen, np.arange(runs)]
    q, u = records.mean(axis=0), records.var(axis=0, ddof=1) / len(records)
    pooled = sl.combine(q, u, rule="partial", size_ratio=size_ratio)
    pvalues = partial_wald((q / np.sqrt(size_ratio * u.mean(axis=0))).T[..., None])[-1]
    assert pooled.test("q1").pvalue == pytest.approx(pvalues[0])
    by_interval, by_test = pooled.pvalues > 0.2, pvalues > 0.2
    for covered in (by_interval, by_test):
        assert np.mean(covered) == pytest.approx(0.8, abs=3.5 * np.sqrt(0.16 / runs))


def test_identical_copies_give_the_normal_and_chi_square_limits():
    with pytest.warns(sl.SynthlibWarning, match="same estimates"):
        pooled = sl.combine([[0.1, 0.7]] * 3, [np.eye(2) / 4] * 3, rule="partial")
    assert list(pooled.df) == [np.inf, np.inf]
    assert pooled.pvalues["q2"] == pytest.approx(2 * stats.norm.sf(1.4))
    assert pooled.conf_int().upper["q1"] == pytest.approx(
        0.1 + stats.norm.isf(0.025) / 2
    )
    assert pooled.test().df == (2, np.inf)
    assert pooled.test().pvalue == pytest.approx(stats.chi2.sf(2, 2))


def test_no_within_variance_leaves_the_between_part():
    pooled = sl.combine([1, 2, 3], [0, 0, 0], rule="partial")
    assert (pooled.bse["q"] ** 2, pooled.df["q"]) == pytest.approx((1 / 3, 2))


def test_labels_are_matched_not_positions():
    first, second = pd.Series({"a": 1.0, "b": 10.0}), pd.Series({"b": 12.0, "a": 3.0})
    covariance = pd.DataFrame([[9.0, 1], [1, 4]], index=["b", "a"], columns=["b", "a"])
    pooled = sl.combine([first, second], [covariance] * 2, rule="partial")
    assert pooled.params.to_dict() == {"a": 2, "b": 11}
    assert pooled.within.to_dict() == {"a": 4, "b": 9}


def test_plain_variances_follow_their_own_copys_order():
    first, second = pd.Series({"a": 1.0, "b": 10.0}), pd.Series({"b": 12.0, "a": 3.0})
    pooled = sl.combine([first, second], [[4, 9], [9, 4]], rule="partial")
    assert pooled.within.to_dict() == {"a": 4, "b": 9}


def test_plain_estimates_take_the_labels_of_their_variances():
    variances = [pd.Series({"a": 4, "b": 9}), pd.Series({"b": 9, "a": 4})]
    pooled = sl.combine([[1, 10], [12, 3]], variances, rule="partial")
    assert pooled.params.to_dict() == {"a": 2, "b": 11}


def test_labels_are_escaped_in_html():
    table = pd.DataFrame({"<b>x": [1.0, 2.0]})
    assert "<b>" not in sl.combine(table, table, rule="partial")._repr_html_()


@given(st.integers(0, 10**6), st.integers(2, 8), st.floats(-8, 8))
def test_units_and_the_order_of_copies_change_no_pvalue(seed, copies, power):
    rng = np.random.default_rng(seed)
    q, root = rng.normal(size=(copies, 3)), rng.normal(size=(copies, 3, 5))
    u, units = root @ root.swapaxes(1, 2), np.array([10**power, 1, 10**-power])
    one = sl.combine(q, u, rule="partial")
    other = sl.combine(
        (q * units)[::-1], (u * np.outer(units, units))[::-1], rule="partial"
    )
    np.testing.assert_allclose(other.pvalues, one.pvalues, rtol=1e-8)
    assert other.test().pvalue == pytest.approx(one.test().pvalue, rel=1e-8)


TWO = [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("estimates", "variances", "message"),
    [
        ([1], [1], "at least 2 copies, got 1"),
        (1.0, 1.0, "one item per copy"),
        ([1, 2], [1, 1, 1], r"got \(3,\)"),
        (TWO, [1, 1], r"shape \(2, 2\) or \(2, 2, 2\)"),
        ([[1, 2], [1]], TWO, r"copy 2 .* shape \(1,\)"),
        ([1, np.nan], [1, 1], "estimates of copy 2 .* nan"),
        ([1, None], [1, 1], "estimates of copy 2"),
        ([1, 2], [np.inf, 1], "variances of copy 1 .* inf"),
        (["a", "b"], [1, 1], "real numbers"),
        ([1j, 2], [1, 1], "real numbers"),
        (TWO, [[1, 1], [1, -2]], "'q2' in copy 2 .* negative: -2"),
        (TWO, [np.eye(2), [[1, 0.5], [0, 1]]], "copy 2 .* not symmetric"),
        (TWO, [np.eye(2), [[1, 2], [2, 1]]], "copy 2 .* not positive semi-definite"),
        ([1, 1], [0, 0], "no variance within or between"),
        (
            [pd.Series({"a": 1, "b": 1}), pd.Series({"a": 2})],
            TWO,
            "'b' is absent from copy 2",
        ),
        (pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"b": [1, 1]}), "do not match"),
    ],
)
def test_bad_input_names_its_cause(estimates, variances, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.combine(estimates, variances, rule="partial")


def test_bad_options_name_what_is_allowed():
    with pytest.raises(sl.SynthlibError, match="'partial', 'full'.*got 'rubin'"):
        sl.combine([1, 2], [1, 1], rule="rubin")
    with pytest.raises(sl.SynthlibError, match="below 1, got 95"):
        sl.combine([1, 2], [1, 1], rule="partial").conf_int(95)
