import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

import synthlib as sl

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")


def inflated(model, psi):
    share, y = special.expit(psi[0]), model.endog
    counts = stats.poisson.pmf(y, np.exp(model.exog @ psi[1:]))
    return np.log(share * (y == 0) + (1 - share) * counts).sum()


def negative_binomial(model, psi):
    mean = np.exp(model.exog @ psi[:-1])
    return stats.nbinom.logpmf(model.endog, 1 / psi[-1], 1 / (1 + psi[-1] * mean)).sum()


def ordered(model, psi):
    cuts = np.r_[-np.inf, np.cumsum([psi[-3], *np.exp(psi[-2:])]), np.inf]
    index, y = model.exog @ psi[:-3], model.endog
    return np.log(
        special.expit(cuts[y + 1] - index) - special.expit(cuts[y] - index)
    ).sum()


def cox(model, psi):
    risk, at_risk = np.exp(model.exog @ psi), model.endog >= model.endog[:, None]
    return model.status @ np.log(risk / (at_risk @ risk))


def mixed(model, psi):
    residuals = (model.endog - model.exog @ psi[:-2]).reshape(-1, 10)
    return (
        stats.multivariate_normal(cov=psi[-2] + psi[-1] * np.eye(10))
        .logpdf(residuals)
        .sum()
    )


def gls(model, psi):
    residuals = model.endog - model.exog @ psi[:-1]
    root = np.linalg.cholesky(psi[-1] * model.sigma)
    covariance = stats.Covariance.from_cholesky(root)
    return stats.multivariate_normal(np.zeros(len(root)), covariance).logpdf(residuals)


def tweedie(model, psi):
    """With power 1.5, a Poisson number of exponential amounts."""
    root, y = np.exp(model.exog @ psi[:-1] / 2), model.endog
    rate, counts = 2 * root / psi[-1], np.arange(1, 60)[:, None]
    amounts = stats.gamma.pdf(np.where(y > 0, y, 1), counts, scale=psi[-1] * root / 2)
    positive = (stats.poisson.pmf(counts, rate) * amounts).sum(axis=0)
    return np.where(y > 0, np.log(positive), -rate).sum()


def estimate(fit, density):
    psi = np.asarray(fit.params)
    if density is mixed:
        return np.r_[fit.fe_params, fit.cov_re.iloc[0, 0], fit.scale]
    if density not in (gls, tweedie):
        return psi
    best = optimize.minimize_scalar(
        lambda s: -density(fit.model, np.r_[psi, np.exp(s)]), (0.5, 1)
    )
    return np.r_[psi, np.exp(best.x)]


@pytest.mark.parametrize(
    "density", [inflated, negative_binomial, ordered, cox, mixed, gls, tweedie]
)
@pytest.mark.filterwarnings("ignore:The estimate of r is negative")
def test_each_class_agrees_with_its_density_written_out(fit, tables, density):
    name = density.__name__.replace("_", " ")
    full, null = ([fit(name, terms, d) for d in tables] for terms in ("x + z", "z"))
    expected = sl.lr_test(
        *([estimate(f, density) for f in fits] for fits in (full, null)),
        rule="partial",
        loglike=lambda psi, j: density(full[j].model, psi),
        null_loglike=lambda psi, j: density(null[j].model, psi),
        data=range(3),
        k=1,
    )
    result = sl.lr_test(full, null, rule="partial")
    assert (result.statistic, *result.df) == pytest.approx(
        (expected.statistic, *expected.df), rel=1e-4
    )


@pytest.mark.parametrize(
    ("name", "k"),
    [
        ("hurdle", 2),
        ("multinomial", 3),
        ("truncated", 1),
        ("beta", 1),
        ("conditional", 1),
        ("generalised poisson", 1),
    ],
)
def test_one_copy_halves_the_ordinary_statistic(fit, tables, name, k):
    full, null = (fit(name, terms, tables[0]) for terms in ("x + z", "x"))
    result = sl.lr_test([full], [null], rule="simple")
    assert result.pvalue == pytest.approx(stats.chi2.sf(full.llf - null.llf, k))


def test_a_time_series_against_one_without_predictors(tables):
    d = tables[0]
    full, null = (sm.tsa.ARIMA(d.y, x, order=(1, 0, 0)).fit() for x in (d[["z"]], None))
    result = sl.lr_test([full], [null], rule="simple")
    assert result.statistic == pytest.approx(full.llf - null.llf)


def test_a_constrained_null_is_the_same_as_an_offset(tables):
    models = [smf.glm("visits ~ x", d, family=sm.families.Poisson()) for d in tables]
    full = [model.fit() for model in models]
    constrained = [model.fit_constrained("x = 0.3") for model in models]
    offset = [
        smf.glm("visits ~ 1", d, family=sm.families.Poisson(), offset=0.3 * d.x).fit()
        for d in tables
    ]
    first, second = (
        sl.lr_test(full, null, rule="partial") for null in (constrained, offset)
    )
    assert (first.statistic, *first.df) == pytest.approx((second.statistic, *second.df))


@pytest.mark.parametrize("reml", [False, True])
def test_a_random_slope_is_tested_with_a_word_on_the_boundary(fit, tables, reml):
    full, null = (
        fit("mixed", "x", tables[0], {"reml": reml}, re_formula=terms)
        for terms in ("~x", "~1")
    )
    with pytest.warns(sl.SynthlibWarning, match="boundary"):
        result = sl.lr_test([full], [null], rule="simple")
    assert result.pvalue == pytest.approx(stats.chi2.sf(full.llf - null.llf, 2))


def test_few_groups_and_clustered_cox_fits_are_flagged(fit, tables):
    d = tables[0][:80]
    for name, fitting, message in [
        ("mixed", {}, "leave 7 degrees"),
        ("cox", {"groups": d.school}, "robust"),
    ]:
        with pytest.warns(sl.SynthlibWarning, match=message):
            sl.lr_test(
                *([fit(name, t, d, fitting)] for t in ("x + z", "x")), rule="simple"
            )


@pytest.mark.parametrize("name", ["gee", "quantile"])
def test_without_a_likelihood_the_wald_test_is_advised(fit, tables, name):
    full, null = ([fit(name, terms, d) for d in tables] for terms in ("x + z", "z"))
    with pytest.raises(sl.SynthlibError, match="Use the Wald test"):
        sl.lr_test(full, null, rule="partial")
    assert sl.pool(full, rule="partial").test("x").pvalue < 0.05


def test_a_penalised_fit_is_refused(tables):
    full, null = (
        smf.logit(f, tables[0]).fit_regularized(alpha=0.1, disp=0)
        for f in ("passed ~ x", "passed ~ 1")
    )
    with pytest.raises(sl.SynthlibError, match="penalty"):
        sl.lr_test([full], [null], rule="simple")
