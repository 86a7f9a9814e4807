import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import synthlib as sl

pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels", "ignore:The full rule's variance"
)
RULES = ["partial", "full", "simple", "simple_ppd"]


def schools(rng, count, size=12):
    school = np.repeat(np.arange(count), size)
    x = rng.normal(size=len(school))
    y = 2 * rng.normal(size=count)[school] + x + rng.normal(size=len(school))
    year = np.tile(np.arange(size), count)
    d = pd.DataFrame({"school": school, "year": year, "x": x, "y": y})
    return d.assign(treated=school % 2, passed=(y > 0) * 1, time=np.exp(y), all=1)


def clustered(groups, **options):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups, **options}}


def panel(kind, **options):
    return {"cov_type": kind, "cov_kwds": {"maxlags": 1, **options}}


FITS = {
    "ols": (7, lambda d: smf.ols("y ~ x", d).fit(**clustered(d.school))),
    "uncorrected": (
        7,
        lambda d: smf.ols("y ~ x", d).fit(**clustered(d.school, df_correction=False)),
    ),
    "afterwards": (
        7,
        lambda d: (
            smf.ols("y ~ x", d).fit().get_robustcov_results("cluster", groups=d.school)
        ),
    ),
    "two ways": (
        7,
        lambda d: smf.ols("y ~ 1", d).fit(
            **clustered(d[["year", "school"]].to_numpy())
        ),
    ),
    "panel": (
        7,
        lambda d: smf.ols("y ~ x", d).fit(
            **panel("hac-panel", time=d.year, df_correction=False)
        ),
    ),
    "logit": (
        7,
        lambda d: smf.logit("passed ~ x", d).fit(disp=0, **clustered(d.school)),
    ),
    "glm": (7, lambda d: smf.glm("y ~ x", d).fit(**clustered(d.school))),
    "gee": (7, lambda d: smf.gee("y ~ x", "school", d).fit()),
    "cox": (7, lambda d: smf.phreg("time ~ x", d).fit(groups=d.school)),
    "mixed": (6, lambda d: smf.mixedlm("y ~ x + treated", d, groups="school").fit()),
    "crossed": (
        7,
        lambda d: smf.mixedlm(
            "y ~ x", d, groups="all", vc_formula={"s": "0 + C(school)"}
        ).fit(),
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_eight_clusters_limit_intervals_and_tests(rng, name):
    limit, fit = FITS[name]
    fits = [fit(schools(rng, 8)) for _ in range(2)]
    pooled = sl.pool(fits, rule="simple")
    assert set(pooled.df) == {limit} == {pooled.test().df[1]}
    assert sl.pool(fits, rule="partial").df.max() <= limit


def test_large_samples_have_no_limit_unless_one_is_given(rng):
    many, few = schools(rng, 100, 2), schools(rng, 8)
    for fit in (FITS["ols"][1](many), smf.ols("y ~ x", few[:9]).fit()):
        assert sl.pool([fit], rule="simple").df["x"] == np.inf
        assert sl.pool([fit], rule="simple", df=5).df["x"] == 5
    assert sl.pool([FITS["ols"][1](few)], rule="simple", df=np.inf).df["x"] == np.inf


@pytest.mark.parametrize("rule", RULES)
def test_df_limits_every_rule(rng, rule):
    estimates = rng.normal(0, 3, (30, 2))
    free, limited = (
        sl.combine(estimates, [np.eye(2)] * 30, rule=rule, df=df) for df in (None, 4)
    )
    assert free.df.min() > 4
    np.testing.assert_allclose(limited.pvalues, 2 * stats.t.sf(abs(free.tvalues), 4))
    assert limited.test().pvalue == pytest.approx(
        stats.f.sf(free.test().statistic, 2, 4)
    )


@pytest.mark.parametrize("rule", ["partial", "simple"])
def test_a_mean_of_eight_clusters_is_covered(rng, rule):
    runs = 1500  # Each is an estimand of one call.
    means = rng.normal(size=(8, runs))
    copies = rng.normal(means.mean(axis=0), means.std(axis=0, ddof=1), (10, 8, runs))
    variances = stats.sem(copies, axis=1) ** 2
    covered = sl.combine(copies.mean(axis=1), variances, rule=rule, df=7).pvalues > 0.05
    assert np.mean(covered) == pytest.approx(0.95, abs=3.5 * np.sqrt(0.0475 / runs))


def test_more_components_than_degrees_of_freedom_are_flagged():
    pooled = sl.combine([[1, 2, 3]], [np.eye(3)], rule="simple", df=2)
    with pytest.warns(sl.SynthlibWarning, match="3 components .* only 2"):
        pooled.test()


@pytest.mark.parametrize("df", [0, -1, np.nan, "7", True])
def test_a_bad_df_is_refused(df):
    with pytest.raises(sl.SynthlibError, match="df must be"):
        sl.combine([1, 2], [1, 1], rule="partial", df=df)
