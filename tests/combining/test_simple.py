import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import synthlib as sl


@pytest.mark.parametrize("rule", ["simple", "simple_ppd"])
@pytest.mark.parametrize(("copies", "size_ratio"), [(1, 1), (1, 4), (3, 0.5)])
def test_intervals_for_a_rate_cover(rng, rule, copies, size_ratio):
    n, runs, rate = 400, 1500, 2.0  # Each run is an estimand of one call.
    size, total = int(n * size_ratio), rng.gamma(n, 1 / rate, runs)
    posterior = rng.gamma(n, 1 / total, (copies, runs))
    drawn = posterior if rule == "simple_ppd" else n / total
    estimates = size / rng.gamma(
        size, 1 / drawn, (copies, runs)
    )  # a sum of exponentials
    variances = estimates**2 / size
    pooled = sl.combine(estimates - rate, variances, rule=rule, size_ratio=size_ratio)
    covered = pooled.pvalues > 0.2
    first = sl.combine(
        estimates[:, 0], variances[:, 0], rule=rule, size_ratio=size_ratio
    )
    assert first.test(value=rate).pvalue == pytest.approx(pooled.pvalues["q1"])
    assert np.mean(covered) == pytest.approx(0.8, abs=3.5 * np.sqrt(0.16 / runs))


def test_one_copy_doubles_or_triples_the_variance(survey):
    fit = smf.ols("y ~ x + g", survey).fit()
    for rule, factor in [("simple", 2), ("simple_ppd", 3)]:
        pooled = sl.pool([fit], rule=rule)
        np.testing.assert_allclose(pooled.bse, fit.bse * np.sqrt(factor))
        np.testing.assert_allclose(
            pooled.pvalues, 2 * stats.norm.sf(abs(pooled.tvalues))
        )
        wald = fit.wald_test("g[T.b], g[T.c]", use_f=False, scalar=True).statistic
        assert pooled.test("g").pvalue == pytest.approx(stats.chi2.sf(wald / factor, 2))
        assert repr(pooled).startswith(f"1 copy analysed by the {rule} rule")


@pytest.mark.parametrize(
    ("method", "rule", "copies"),
    [("pps", "simple", 1), ("plugin", "simple_ppd", 1), ("fpps", "simple_ppd", 2)],
)
def test_a_rule_that_does_not_fit_the_mechanism_warns(survey, method, rule, copies):
    release = sl.synthesize(survey, "y + x ~ 1", method=method, copies=copies, rng=1)
    with pytest.warns(sl.SynthlibWarning, match="These"):
        sl.pool([smf.ols("y ~ x", copy).fit() for copy in release.copies], rule=rule)


def test_no_variance_and_no_copies_are_refused():
    with pytest.raises(sl.SynthlibError, match="no variance"):
        sl.combine([1.0], [0.0], rule="simple")
    with pytest.raises(sl.SynthlibError, match="is empty"):
        sl.pool([], rule="simple")
