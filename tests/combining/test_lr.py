import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

import synthlib as sl
from synthlib.core.likelihood_ratio import lr_summaries
from synthlib.core.rules import simple_ppd_rule, simple_rule
from synthlib.core.wald import partial_test

pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels", "ignore:The design matrix"
)
LOG = sm.families.links.Log()


def ols(formula, copies, **options):
    return [smf.ols(formula, copy).fit(**options) for copy in copies]


def multinomial(y, x, psi):
    scores = np.column_stack([np.zeros(len(y)), x @ psi.reshape(2, -1).T])
    return special.log_softmax(scores, axis=1)[np.arange(len(y)), y.astype(int)]


def normal(y, x, psi):
    return stats.norm.logpdf(y, x @ psi[:-1], np.sqrt(psi[-1]))


def gamma(y, x, psi):
    return stats.gamma.logpdf(y, 1 / psi[-1], scale=np.exp(x @ psi[:-1]) * psi[-1])


def inverse_gaussian(y, x, psi):
    return stats.invgauss.logpdf(y, np.exp(x @ psi[:-1]) * psi[-1], scale=1 / psi[-1])


def bernoulli(y, x, psi):
    return stats.bernoulli.logpmf(y, special.expit(x @ psi))


def poisson(y, x, psi):
    return stats.poisson.logpmf(y, np.exp(x @ psi))


def ml_estimate(fit, density):
    """The fit's coefficients, and the dispersion found by brute force if there is one."""
    beta = np.asarray(fit.params).ravel(order="F")
    if density not in (normal, gamma, inverse_gaussian):
        return beta
    y, x = fit.model.endog, fit.model.exog
    best = optimize.minimize_scalar(
        lambda s: -density(y, x, np.r_[beta, np.exp(s)]).sum(), (-2, 0), tol=1e-12
    )
    return np.r_[beta, np.exp(best.x)]


@pytest.mark.parametrize(
    ("outcome", "model", "options", "density"),
    [
        ("y", sm.OLS, {}, normal),
        ("y", sm.GLM, {}, normal),
        ("I(income / 1e4)", sm.GLM, {"family": sm.families.Gamma(LOG)}, gamma),
        (
            "I(income / 1e4)",
            sm.GLM,
            {"family": sm.families.InverseGaussian(LOG)},
            inverse_gaussian,
        ),
        ("binary", sm.Logit, {}, bernoulli),
        ("binary", sm.GLM, {"family": sm.families.Binomial()}, bernoulli),
        ("count", sm.Poisson, {}, poisson),
        ("count", sm.GLM, {"family": sm.families.Poisson()}, poisson),
        ("choice", sm.MNLogit, {}, multinomial),
    ],
)
def test_reiters_equations_10_to_13_with_scipys_densities(
    copies, outcome, model, options, density
):
    fits, arrays, own, pooled, sizes = [], [], [], [], []
    for right in ("x + z + g", "x"):
        models = [
            model.from_formula(f"{outcome} ~ {right}", c, **options) for c in copies
        ]
        arrays.append([model(m.endog, m.exog, **options).fit(disp=0) for m in models])
        fits.append([m.fit(disp=0) for m in models])
        psi = np.array([ml_estimate(fit, density) for fit in fits[-1]])
        pairs = list(zip(models, psi, strict=True))
        own.append(np.mean([density(m.endog, m.exog, p).sum() for m, p in pairs]))
        pooled.append(
            np.mean([density(m.endog, m.exog, psi.mean(0)).sum() for m in models])
        )
        sizes.append(psi.shape[1])
    k, numerator = sizes[0] - sizes[1], 2 * (pooled[0] - pooled[1])
    r = (2 * (own[0] - own[1]) - numerator) / (4 * k)
    for result in (sl.lr_test(*pair, rule="partial") for pair in (fits, arrays)):
        assert result.df[0] == k
        assert result.relative_increase == pytest.approx(r, rel=1e-5)
        assert result.statistic == pytest.approx(numerator / (k * (1 + r)), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "size_ratio", "count"),
    [
        ("partial", 1, 5),
        ("partial", 4, 5),
        ("full", 1, 5),
        ("simple", 1, 1),
        ("simple", 0.5, 5),
        ("simple_ppd", 3, 1),
        ("simple_ppd", 1, 5),
    ],
)
@pytest.mark.filterwarnings("ignore:These copies")
@pytest.mark.filterwarnings("ignore:The full rule's variance")
def test_with_known_variance_it_is_the_wald_test(copies, rule, size_ratio, count):
    full, null = (
        [smf.glm(formula, copy).fit(scale=0.7) for copy in copies[:count]]
        for formula in ("y ~ x + g", "y ~ x")
    )
    wald = sl.pool(full, rule=rule, size_ratio=size_ratio).test("g")
    ratio = sl.lr_test(full, null, rule=rule, size_ratio=size_ratio)
    assert (ratio.statistic, *ratio.df) == pytest.approx((wald.statistic, *wald.df))


@pytest.mark.filterwarnings("ignore:The likelihood ratio at the pooled")
@pytest.mark.parametrize(
    ("rule", "count", "size_ratio"),
    [("simple", 1, 1), ("simple", 3, 4), ("simple_ppd", 1, 0.5), ("partial", 5, 4)],
)
def test_size_for_independence_in_a_table(rng, rule, count, size_ratio):
    n, runs, size = 600, 2000, int(600 * size_ratio)
    cells = np.outer([0.4, 0.6], [0.2, 0.3, 0.5]).ravel()
    surveys = rng.multinomial(n, cells, runs) * np.ones((count, 1, 1))
    drawn = rng.gamma(surveys) if rule == "simple_ppd" else surveys  # a Dirichlet draw
    tables = rng.multinomial(size, drawn / drawn.sum(axis=-1, keepdims=True))
    shares = tables.reshape(count, runs, 2, 3) / size
    full = tables / size
    null = np.concatenate([shares.sum(axis=-1), shares.sum(axis=-2)], axis=-1)

    def loglike(p, y):
        return (y * np.log(p)).sum(axis=-1)

    def null_loglike(p, y):
        return loglike(
            (p[..., :2, None] * p[..., None, 2:]).reshape(*p.shape[:-1], 6), y
        )

    l_bar, L_bar = (
        2 * (loglike(p, tables) - null_loglike(p_0, tables)).mean(axis=0)
        for p, p_0 in [(full, null), (full.mean(axis=0), null.mean(axis=0))]
    )
    if rule == "partial":
        found = lr_summaries(l_bar / size_ratio, L_bar / size_ratio, 2, count)
        pvalues = partial_test(*found, 2, count)[-1]
    else:
        variance = simple_rule if rule == "simple" else simple_ppd_rule
        pvalues = stats.chi2.sf(L_bar / variance(1, count, size_ratio), 2)
    public = sl.lr_test(
        full[:, 0],
        null[:, 0],
        rule=rule,
        size_ratio=size_ratio,
        loglike=loglike,
        null_loglike=null_loglike,
        data=tables[:, 0],
        k=2,
    )
    assert public.pvalue == pytest.approx(pvalues[0])
    rejected = pvalues < 0.2
    assert np.mean(rejected) == pytest.approx(0.2, abs=3.5 * np.sqrt(0.16 / runs))


def test_the_full_rule_says_that_it_has_no_use_for_size_ratio(copies):
    full, null = ols("y ~ x + g", copies), ols("y ~ 1", copies)
    with pytest.warns(sl.SynthlibWarning, match="size_ratio = 4 is not used"):
        sl.lr_test(full, null, rule="full", size_ratio=4)


def test_weights_are_honoured(copies):
    def test(fit):
        full, null = ([fit(f, c) for c in copies] for f in ("y ~ x + g", "y ~ x"))
        return sl.lr_test(full, null, rule="partial").statistic

    weighted = test(lambda f, c: smf.wls(f, c, weights=c.z).fit())
    assert weighted == pytest.approx(
        test(lambda f, c: smf.glm(f, c, var_weights=c.z).fit())
    )
    assert weighted != pytest.approx(test(lambda f, c: smf.ols(f, c).fit()))


def test_a_users_likelihood_gives_the_same_test(copies):
    full, null = ols("y ~ x + z", copies), ols("y ~ x", copies)
    expected = sl.lr_test(full, null, rule="partial")

    def loglike(psi, copy):
        x = np.column_stack([np.ones(len(copy)), copy.x, copy.z])
        return normal(copy.y, x, psi).sum()

    estimates = [np.r_[f.params, f.ssr / f.nobs] for f in full]
    short = [np.r_[f.params, f.ssr / f.nobs] for f in null]
    options = {"rule": "partial", "loglike": loglike, "data": copies, "k": 1}
    padded = sl.lr_test(estimates, np.insert(short, 2, 0, axis=1), **options)
    separate = sl.lr_test(
        estimates,
        short,
        null_loglike=lambda p, c: loglike(np.insert(p, 2, 0), c),
        **options,
    )
    assert [padded.pvalue, separate.pvalue] == pytest.approx([expected.pvalue] * 2)
    with pytest.raises(sl.SynthlibError, match="swapped"):
        sl.lr_test(np.insert(short, 2, 0, axis=1), estimates, **options)


def test_a_null_in_another_coding_or_with_an_offset_is_nested(copies):
    full = ols("y ~ g + x + z", copies)
    assert (
        sl.lr_test(
            full, ols("y ~ 0 + I(g == 'b') + I(x + z)", copies), rule="partial"
        ).df[0]
        == 2
    )
    free = [smf.poisson("count ~ x + z", c).fit(disp=0) for c in copies]
    fixed = [smf.poisson("count ~ z", c, offset=-0.1 * c.x).fit(disp=0) for c in copies]
    wald = sl.pool(free, rule="partial").test("x", value=-0.1)
    ratio = sl.lr_test(free, fixed, rule="partial")
    assert ratio.statistic == pytest.approx(wald.statistic, rel=0.1)


def test_identical_copies_give_the_ordinary_test(copies):
    full, null = ols("y ~ x + g", copies[:1] * 3), ols("y ~ x", copies[:1] * 3)
    with pytest.warns(sl.SynthlibWarning, match="same estimates"):
        result = sl.lr_test(full, null, rule="partial")
    assert result.pvalue == pytest.approx(full[0].compare_lr_test(null[0])[1])
    assert len(result.notes) == 1


def test_a_negative_numerator_is_clipped_and_flagged():
    x, noise = np.array([-1, 1] * 4), np.array([1, 1, -1, -1] * 2) / 10
    copies = [pd.DataFrame({"x": x, "y": slope * x + noise}) for slope in (1, -1, 0.05)]
    with pytest.warns(sl.SynthlibWarning, match="pooled estimates is negative"):
        result = sl.lr_test(ols("y ~ x", copies), ols("y ~ 1", copies), rule="partial")
    assert (result.statistic, result.pvalue, len(result.notes)) == (0, 1, 1)


def test_a_negative_r_is_clipped_and_flagged():
    # Two normal means. The null sets the second to 0 and writes the first as a cube,
    # a scale on which the mean estimate is a poor one.
    data = np.array([[0.0, 2.0], [8.0, 2.0]])
    with pytest.warns(sl.SynthlibWarning, match="r is negative"):
        result = sl.lr_test(
            data,
            np.cbrt(data[:, 0]),
            rule="partial",
            loglike=lambda psi, y: -((y - psi) ** 2).sum() / 2,
            null_loglike=lambda psi, y: -((y[0] - psi**3) ** 2 + y[1] ** 2) / 2,
            data=data,
            k=1,
        )
    assert result.statistic == pytest.approx(4 + 3**2)
    assert (result.relative_increase, result.df[1]) == (0, np.inf)
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 1))


def test_robust_covariances_are_not_silently_ignored(copies):
    full = ols("y ~ x + g", copies, cov_type="HC1")
    with pytest.warns(sl.SynthlibWarning, match="robust"):
        sl.lr_test(full, ols("y ~ x", copies), rule="partial")


@pytest.mark.parametrize(
    ("make_null", "message"),
    [
        (lambda c: ols("y ~ x + g + z", c), "swapped"),
        (lambda c: ols("y ~ z", c), "not nested.*'z'"),
        (lambda c: ols("y ~ g + x", c), "same model"),
        (lambda c: ols("y ~ x", [d.iloc[1:] for d in c]), "different rows: 120 .* 119"),
        (lambda c: ols("y ~ x", c[::-1]), "same order"),
        (lambda c: ols("income ~ x", c), "different rows, outcomes"),
        (lambda c: ols("y ~ x", c[:3]), "null_fits has 3 copies and fits has 5"),
        (lambda c: [smf.glm("y ~ x", d).fit() for d in c], "full model is OLS"),
        (lambda c: [smf.rlm("y ~ x", d).fit() for d in c], "your own loglike"),
        (lambda c: ols("y ~ x + I(2 * x)", c), "null_fits a column is aliased"),
    ],
)
def test_bad_pairs_name_their_cause(copies, make_null, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.lr_test(ols("y ~ x + g", copies), make_null(copies), rule="partial")


def test_a_quasi_likelihood_is_refused(copies):
    full, null = (
        [smf.glm(f, c, family=sm.families.Poisson()).fit(scale="X2") for c in copies]
        for f in ("count ~ x", "count ~ 1")
    )
    with pytest.raises(sl.SynthlibError, match="quasi-likelihood"):
        sl.lr_test(full, null, rule="partial")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": None}, "also pass data"),
        ({"k": 2}, "exceeds the 1 parameters"),
        ({"data": [1, 2, 3]}, "fits has 2 copies and data has 3"),
        ({"loglike": lambda p, y: np.nan}, "is nan at its own estimate"),
        ({"loglike": lambda p, y: np.ones(3)}, "must return one number"),
        ({"loglike": None}, "go with loglike"),
    ],
)
def test_a_bad_users_likelihood_names_its_cause(options, message):
    good = {"loglike": lambda p, y: -((y - p[0]) ** 2), "data": [1, 2], "k": 1}
    with pytest.raises(sl.SynthlibError, match=message):
        sl.lr_test([1, 2], [0, 0], rule="partial", **(good | options))


def test_fits_without_their_records_are_refused(survey):
    full, null = (smf.ols(formula, survey).fit() for formula in ("y ~ x", "y ~ 1"))
    for fit in (full, null):
        fit.summary()
        fit.remove_data()
    with pytest.raises(sl.SynthlibError, match="remove_data"):
        sl.lr_test([full] * 2, [null] * 2, rule="partial")
