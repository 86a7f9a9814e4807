import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import synthlib as sl


@pytest.mark.parametrize(
    ("shift", "stretch", "overlap"), [(0, 1, 1), (1, 1, 0.5), (5, 1, 0), (0, 4, 0.625)]
)
def test_overlap_of_intervals_that_are_known(shift, stretch, overlap):
    data = pd.DataFrame({"y": [-1.0, 0.0, 1.0]})
    original = sl.fit_original(data, "y ~ 1")
    half = original.conf_int().upper.iloc[0]
    moved = sl.fit_original(data * stretch + shift * half, "y ~ 1")
    assert sl.utility(moved, original).iloc[0].tolist() == pytest.approx(
        [overlap, stretch]
    )


def test_a_pooled_fit_is_matched_by_coefficient(fits):
    found = sl.utility(fits["pooled"], fits["original"], level=0.9)
    ours, theirs = (
        fits[name].conf_int(0.9).diff(axis=1).upper for name in ("pooled", "original")
    )
    np.testing.assert_allclose(
        found.relative_width, ours.to_numpy() / theirs.to_numpy()
    )


def test_a_flag_is_matched_under_both_of_its_names(survey):
    data = survey.assign(b=survey.x > 0)
    pooled = sl.pool([smf.ols("y ~ b", data).fit()], rule="simple")
    assert list(sl.utility(pooled, sl.fit_original(data, "y ~ b")).index) == [
        "Intercept",
        "b",
    ]


def test_a_linear_original_can_come_from_either_library(survey):
    ours, theirs = "log(income) ~ log(z) + g", "np.log(income) ~ np.log(z) + g"
    release = sl.synthesize(survey, ours, method="pps", rng=1)
    pooled = sl.pool([smf.ols(theirs, c).fit() for c in release.copies], rule="partial")
    for fit in (sl.fit_exact(release), pooled):
        np.testing.assert_allclose(
            sl.utility(fit, smf.ols(theirs, survey).fit()),
            sl.utility(fit, sl.fit_original(survey, ours)),
        )


def test_a_logit_is_compared_with_a_logit_and_nothing_else(survey):
    data = survey.assign(b=(survey.y > 1) * 1, c=(survey.z > 3) * 1)
    logit = smf.logit("b ~ x", data).fit(disp=0)
    pooled = sl.pool([logit], rule="simple", size_ratio=3)  # twice the standard error
    for same in (logit, smf.glm("b ~ x", data, family=sm.families.Binomial()).fit()):
        np.testing.assert_allclose(sl.utility(pooled, same), [[0.75, 2]] * 2, rtol=1e-4)
    for unlike in (
        sl.fit_original(data, "b ~ x"),
        smf.probit("b ~ x", data).fit(disp=0),
        smf.logit("c ~ x", data).fit(disp=0),
    ):
        with pytest.raises(sl.SynthlibError, match="to both"):
            sl.utility(pooled, unlike)


def test_a_doubtful_original_is_taken_with_a_warning(fits, survey, copies):
    for original, message in [
        (smf.wls("y ~ x + z", survey, weights=survey.z).fit(), "original is WLS"),
        (sl.fit_original(survey, "log(income) ~ x + z"), "is of 'log"),
        (smf.ols("y ~ x + z", copies[0]).fit(), "synthetic copy"),
    ]:
        with pytest.warns(sl.SynthlibWarning, match=message):
            sl.utility(fits["pooled"], original)


def test_wrong_pairs_are_refused(fits, survey):
    for pair, message in [
        ((fits["original"], fits["exact"]), "Put the release's fit first"),
        (
            (fits["exact"], sl.fit_original(survey, "y ~ x")),
            "differ in the coefficients",
        ),
        ((smf.ols("y ~ x + z", survey).fit(), fits["exact"]), "Expected the result"),
        ((fits["exact"], fits["pooled"]), "Put the release's fit first"),
        ((fits["pooled"], sl.fit_original(survey, "income ~ x + z")), "is of 'income'"),
        ((fits["pooled"], smf.ols("np.exp(y) ~ x + z", survey).fit()), "is of 'np.exp"),
        ((fits["exact"], smf.quantreg("y ~ x + z", survey).fit()), "is QuantReg"),
    ]:
        with pytest.raises(sl.SynthlibError, match=message):
            sl.utility(*pair)
