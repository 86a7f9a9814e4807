"""The functions on arrays, which take a rule's name, give what `combine` does."""

import numpy as np
import pytest

import synthlib as sl
from synthlib.combining.reiter import denominator_df, f_test, likelihood_ratio, wald
from synthlib.combining.rules import full_rule, partial_rule


@pytest.mark.parametrize("copies", [3, 6])
@pytest.mark.parametrize(
    ("rule", "scalar"), [("partial", partial_rule), ("full", full_rule)]
)
def test_they_agree_with_combine(rng, rule, scalar, copies):
    q = rng.normal(2, 9, (copies, 2))
    pooled = sl.combine(q, [4 * np.eye(2)] * copies, rule=rule)
    b, expected = q.var(axis=0, ddof=1), pooled.test()
    found = scalar(between=b, within=4, copies=copies)
    np.testing.assert_allclose([found.variance, found.df], [pooled.bse**2, pooled.df])

    distance, own = (q.mean(axis=0) ** 2).sum() / 4, (q**2).sum(axis=1).mean() / 4
    for test in [
        wald(q, 4 * np.eye(2), rule),
        f_test(distance, b.mean() / 4, 2, copies, rule),
        likelihood_ratio(own, distance, 2, copies, rule),
    ]:
        assert [test.statistic, test.k, test.w, test.r, test.pvalue] == pytest.approx(
            [
                expected.statistic,
                *expected.df,
                expected.relative_increase,
                expected.pvalue,
            ]
        )
        assert denominator_df(test.r, 2, copies, rule) == pytest.approx(test.w)
