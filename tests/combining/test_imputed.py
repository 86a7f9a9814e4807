import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import synthlib as sl
from synthlib.core.imputation import (
    missing_test,
    nest_summaries,
    nested_lr_summaries,
    nested_test,
    nested_wald,
    repaired_nested_rule,
)
from synthlib.core.wald import wald_summaries

FORMULA = "y ~ x + z + g"


def draw(rng, nests, each, k, imputation, synthesis, runs=20_000):
    """Estimates of Q = 0 whose variance would be 1 on complete data."""
    observed = rng.normal(0, np.sqrt(1 + imputation), (runs, 1, 1, k))
    files = observed + rng.normal(0, np.sqrt(imputation), (runs, nests, 1, k))
    copies = files + rng.normal(0, np.sqrt(synthesis), (runs, nests, each, k))
    return copies.reshape(runs, -1, k)


@pytest.fixture
def release(impute, rng):
    return sl.Release.nested(
        sl.synthesize(file, FORMULA, method="pps", copies=3, rng=rng)
        for file in impute(4)
    )


def fitted(copies, formula=FORMULA):
    return [smf.ols(formula, copy).fit() for copy in copies]


def test_the_nested_rule_by_hand():
    # Nest means 2, 5 and 8 have variance 9; inside, the variances are 2, 0 and 8.
    pooled = sl.combine([1, 3, 5, 5, 6, 10], [4] * 6, rule="nested", nests=3)
    assert (pooled.between.item(), pooled.inside.item()) == pytest.approx((9, 10 / 3))
    variance = 4 + 12 - 5 / 3
    assert pooled.bse.item() ** 2 == pytest.approx(variance)
    assert pooled.df.item() == pytest.approx(variance**2 / (144 / 2 + 25 / 27))
    assert pooled.test().pvalue == pytest.approx(pooled.pvalues.item())
    assert "6 copies in 3 nests" in repr(pooled)


def test_nests_of_equal_copies_give_rubins_rule(rng):
    q, u = rng.normal(size=(5, 3)), [np.eye(3)] * 5
    nested = sl.combine(q.repeat(2, axis=0), u * 2, rule="nested", nests=5)
    missing = sl.combine(q, u, rule="missing")
    np.testing.assert_allclose(nested.summary(), missing.summary())
    assert nested.test().pvalue == pytest.approx(missing.test().pvalue)


def test_a_negative_variance_is_repaired_and_reported():
    estimates = [0, 10, 1, 11, 2, 12]
    with pytest.warns(sl.SynthlibWarning, match="not positive for 'q'"):
        pooled = sl.combine(estimates, [1] * 6, rule="nested", nests=3)
    means = sl.combine([5, 6, 7], [1] * 3, rule="missing")
    np.testing.assert_allclose(pooled.summary(), means.summary())
    with pytest.warns(sl.SynthlibWarning, match="not above -1"):
        assert pooled.test().pvalue == pytest.approx(means.pvalues.item())


def test_size_ratio_and_df_reach_the_nested_rule(rng):
    q, u = rng.normal(0, 0.1, (12, 2)), np.array([np.eye(2)] * 12)
    pooled = sl.combine(q, u, rule="nested", nests=4, size_ratio=3, df=7)
    scaled = sl.combine(q, 3 * u, rule="nested", nests=4)
    np.testing.assert_allclose(pooled.bse, scaled.bse)
    assert pooled.test().statistic == pytest.approx(scaled.test().statistic)
    assert [*pooled.df, pooled.test().df[1]] == [7, 7, 7]


@pytest.mark.parametrize("df", [2, 6, 30])
@pytest.mark.parametrize("imputations", [2, 3, 10])
def test_a_small_survey_keeps_fewer_df_than_complete_data(rng, df, imputations):
    q = rng.normal(size=(imputations, 2))
    pooled = sl.combine(q, [np.eye(2)] * imputations, rule="missing", df=df)
    assert all(0 < own < df for own in [*pooled.df, pooled.test().df[1]])


@pytest.mark.parametrize(("nests", "each"), [(5, 2), (5, 4), (10, 2), (20, 2)])
@pytest.mark.parametrize("variances", [(0, 2), (0.25, 1), (1, 2)])
def test_nested_intervals_cover(rng, nests, each, variances):
    q = draw(rng, nests, each, 1, *variances)[..., 0].T
    variance, df = repaired_nested_rule(*nest_summaries(q, nests), 1, nests, each)
    pvalues = 2 * stats.t.sf(np.abs(q.mean(axis=0)) / np.sqrt(variance), df)
    assert 0.936 < (pvalues > 0.05).mean() < 0.965


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 10])
@pytest.mark.parametrize("imputation", [0.25, 1])
@pytest.mark.parametrize(("nests", "each"), [(5, 4), (10, 2), (5, 1), (20, 1)])
def test_joint_tests_have_their_size(rng, k, imputation, nests, each):
    q = draw(rng, nests, each, k, imputation, 2 * (each > 1))
    test = (
        nested_wald(q, nests)
        if each > 1
        else missing_test(*wald_summaries(q), k, nests)
    )
    assert 0.03 < (test[-1] < 0.05).mean() < 0.06


@pytest.mark.parametrize(
    "options", [{"rule": "missing"}, {"rule": "nested", "nests": 4}]
)
def test_a_quadratic_likelihood_gives_the_wald_test(rng, options):
    q = draw(rng, 4, 3, 2, 1, 1, runs=1)[0]
    ratio = sl.lr_test(
        q,
        0 * q,
        loglike=lambda mean, own: -((mean - own) ** 2).sum() / 2,
        data=q,
        k=2,
        **options,
    )
    wald = sl.combine(q, [np.eye(2)] * 12, **options).test()
    assert (ratio.statistic, *ratio.df) == pytest.approx((wald.statistic, *wald.df))


def test_the_nested_likelihood_ratio_of_equal_copies_is_meng_and_rubins(impute):
    files = impute(5)
    models = fitted(files), fitted(files, "y ~ x")
    doubled = [[fit for fit in fits for _ in range(2)] for fits in models]
    nested = sl.lr_test(*doubled, rule="nested", nests=5)
    assert nested.pvalue == pytest.approx(sl.lr_test(*models, rule="missing").pvalue)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::synthlib.SynthlibWarning")
def test_the_nested_likelihood_ratio_has_its_size_on_records(rng):
    runs, x = 1000, np.column_stack([np.ones(400), rng.normal(size=(400, 3))])

    def loglike(psi, y):
        squares = ((y - psi[..., :-1] @ x.T) ** 2).sum(axis=-1)
        return -(400 * np.log(psi[..., -1]) + squares / psi[..., -1]) / 2

    def fit(design, y):
        b = y @ np.linalg.pinv(design).T
        absent = np.zeros((*b.shape[:-1], 4 - b.shape[-1]))
        variance = (y - b @ design.T).var(axis=-1, keepdims=True)
        return np.concatenate([b, absent, variance], axis=-1)

    # Half of y is missing, and no predictor matters. The axes are run, nest and copy.
    y = rng.normal(size=(runs, 1, 1, 200))
    seen = fit(x[:200], y)
    sd = np.sqrt(200 * seen[..., 4:] / rng.chisquare(196, (runs, 5, 1, 1)))
    root = np.linalg.cholesky(np.linalg.inv(x[:200].T @ x[:200]))
    drawn = seen[..., :4] + sd * rng.normal(size=(runs, 5, 1, 4)) @ root.T
    filled = drawn @ x[200:].T + sd * rng.normal(size=(runs, 5, 1, 200))
    own = fit(x, np.concatenate([y.repeat(5, axis=1), filled], axis=-1))
    copies = rng.normal(own[..., :4] @ x.T, np.sqrt(own[..., 4:]), (runs, 5, 4, 400))
    estimates = fit(x, copies), fit(x[:, :1], copies)

    def mean_ratio(axes):
        full, null = (
            loglike(psi.mean(axes, keepdims=True), copies) for psi in estimates
        )
        return 2 * (full - null).mean(axis=(1, 2))

    means = map(mean_ratio, [(), 2, (1, 2)])
    pvalues = nested_test(*nested_lr_summaries(*means, 3, 5, 4), 3, 5, 4)[-1]
    assert 0.025 < np.mean(pvalues < 0.05) < 0.07
    for run in range(5):
        full, null, data = (a[run].reshape(20, -1) for a in (*estimates, copies))
        public = sl.lr_test(
            full, null, rule="nested", nests=5, loglike=loglike, data=data, k=3
        )
        assert public.pvalue == pytest.approx(pvalues[run])


@pytest.mark.parametrize(("k", "nests"), [(2, 2), (2, 3), (4, 2)])
@pytest.mark.parametrize("imputation", [0, 1])
def test_the_joint_test_is_safe_with_too_few_nests_to_match_moments(
    rng, k, nests, imputation
):
    test = nested_wald(draw(rng, nests, 2, k, imputation, 1), nests)
    assert 0.01 < (test[-1] < 0.05).mean() < 0.06


def test_a_nested_release_needs_no_further_argument(release):
    fits = fitted(release.copies)
    pooled = sl.pool(fits, rule="nested", nests=4)
    for model, options in [
        (FORMULA, {"robust": False}),
        (lambda copy: smf.ols(FORMULA, copy).fit(), {}),
    ]:
        found = sl.analyze(release, model, **options)
        np.testing.assert_allclose(
            found.summary().loc[["x", "z"]], pooled.summary().loc[["x", "z"]]
        )
    with pytest.warns(sl.SynthlibWarning, match="not made to preserve 'x:z'"):
        sl.analyze(release, "y ~ x * z")


def test_the_copies_know_their_nests(release):
    fits = fitted(release.copies)
    with pytest.warns(sl.SynthlibWarning, match="copies of imputed files"):
        sl.pool(fits, rule="partial")
    with pytest.warns(sl.SynthlibWarning, match="copies of imputed files"):
        sl.analyze(release, FORMULA, rule="partial")
    for order, nests in [(fits, 2), (fits, 6), (fits[::2] + fits[1::2], 4)]:
        with pytest.raises(sl.SynthlibError, match="nest by nest"):
            sl.pool(order, rule="nested", nests=nests)
    with pytest.raises(sl.SynthlibError, match="nest by nest"):
        sl.analyze(release, FORMULA, nests=3)
    with pytest.raises(sl.SynthlibError, match="list of imputed files"):
        sl.analyze(release, FORMULA, rule="missing")


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (6, {"rule": "nested"}, "needs nests"),
        (6, {"rule": "nested", "nests": 1}, "at least 2 nests"),
        (6, {"rule": "nested", "nests": 4}, "6 copies do not make 4"),
        (6, {"rule": "nested", "nests": 6}, "6 copies do not make 6"),
        (6, {"rule": "nested", "nests": 2.0}, "whole number"),
        (6, {"rule": "partial", "nests": 2}, "goes with the nested rule"),
        (6, {"rule": "missing", "nests": 2}, "goes with the nested rule"),
        (6, {"rule": "missing", "size_ratio": 2}, "does not go with"),
        (1, {"rule": "missing"}, "Impute several times"),
    ],
)
def test_every_entry_refuses_what_it_cannot_use(impute, count, options, message):
    files = impute(count)
    fits, null = fitted(files), fitted(files, "y ~ 1")
    for call in [
        lambda: sl.combine(range(count), [1] * count, **options),
        lambda: sl.pool(fits, **options),
        lambda: sl.lr_test(fits, null, **options),
        lambda: sl.analyze(files, FORMULA, **options),
    ]:
        with pytest.raises(sl.SynthlibError, match=message):
            call()
