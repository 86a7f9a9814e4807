from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula as formula_package
import statsmodels.formula.api as smf

import synthlib as sl
from synthlib.release.release import METHOD_KEY

# statsmodels has its own complaints about the broken fits that are made on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels", "ignore:The design matrix"
)

MODELS = {
    "ols": ("y", sm.OLS, {}),
    "gamma": ("income", sm.GLM, {"family": sm.families.Gamma(sm.families.links.Log())}),
    "binomial": ("binary", sm.GLM, {"family": sm.families.Binomial()}),
    "logit": ("binary", sm.Logit, {}),
    "probit": ("binary", sm.Probit, {}),
    "poisson": ("count", sm.Poisson, {}),
    "glm poisson": ("count", sm.GLM, {"family": sm.families.Poisson()}),
    "mnlogit": ("choice", sm.MNLogit, {}),
}


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(formula_package, "options"):
        monkeypatch.setattr(formula_package.options, "formula_engine", request.param)
    elif request.param != "patsy":
        pytest.skip("statsmodels 0.14 has only patsy")


def fit_all(name, right, copies, **fitting):
    outcome, model, options = MODELS[name]
    formula = f"{outcome} ~ {right}"
    return [
        model.from_formula(formula, c, **options).fit(disp=0, **fitting) for c in copies
    ]


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("name", MODELS)
def test_formula_and_array_fits_give_the_rule(name, copies):
    fits = fit_all(name, "x + C(g)", copies)
    _, model, options = MODELS[name]
    arrays = [model(f.model.endog, f.model.exog, **options).fit(disp=0) for f in fits]
    q = np.array([np.asarray(fit.params).ravel(order="F") for fit in fits])
    u = np.array([np.asarray(fit.bse).ravel(order="F") ** 2 for fit in fits])
    by_formula = sl.pool(fits, rule="partial")
    for pooled in (by_formula, sl.pool(arrays, rule="partial")):
        np.testing.assert_allclose(pooled.params, q.mean(axis=0))
        np.testing.assert_allclose(
            pooled.bse**2, q.var(axis=0, ddof=1) / 5 + u.mean(axis=0)
        )
    assert by_formula.test("g").df[0] == (4 if name == "mnlogit" else 2)


def test_multinomial_coefficients_name_their_outcome(copies):
    fits = fit_all("mnlogit", "x", copies)
    pooled = sl.pool(fits, rule="partial")
    expected = np.mean([fit.params.loc["x", 1] for fit in fits])
    assert pooled.params["choice=2: x"] == pytest.approx(expected)


def test_terms_in_another_order_are_lined_up(copies):
    mixed = fit_all("ols", "x + z", copies[:2]) + fit_all("ols", "z + x", copies[2:])
    expected = sl.pool(fit_all("ols", "x + z", copies), rule="partial")
    pd.testing.assert_frame_equal(
        sl.pool(mixed, rule="partial").summary(), expected.summary()
    )


@pytest.mark.usefixtures("engine")
def test_names_with_spaces_and_accents(copies):
    renamed = [c.rename(columns={"g": "ma région", "x": "âge"}) for c in copies]
    pooled = sl.pool(fit_all("ols", 'âge + C(Q("ma région"))', renamed), rule="partial")
    plain = sl.pool(fit_all("ols", "x + g", copies), rule="partial")
    expected = plain.test(["g", "x"]).pvalue
    assert pooled.test(["ma région", "âge"]).pvalue == pytest.approx(expected)


def test_anything_with_params_and_cov_params_can_be_pooled():
    def fit(params, covariance):
        return SimpleNamespace(params=np.array(params), cov_params=lambda: covariance)

    pooled = sl.pool([fit([1, 2], np.eye(2)), fit([3, 6], np.eye(2))], rule="partial")
    np.testing.assert_allclose(pooled.bse**2, [2, 5])
    with pytest.raises(sl.SynthlibError, match="copy 2 .* singular"):
        sl.pool([fit([1, 2], np.eye(2)), fit([3, 6], np.ones((2, 2)))], rule="partial")


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("dtype", ["object", "category"])
@pytest.mark.parametrize("absent", ["a", "c"])
def test_an_absent_category_is_refused_naming_copy_and_coefficient(
    copies, absent, dtype
):
    copies = [copy.astype({"g": dtype}) for copy in copies]
    copies[2] = copies[2][copies[2].g != absent]
    with pytest.raises(
        sl.SynthlibError, match=r"copy 3 \(index 2\).*C\(g\)\[T\.[bc]\]"
    ):
        sl.pool(fit_all("ols", "C(g)", copies), rule="partial")


@pytest.mark.usefixtures("engine")
def test_equal_names_with_other_references_are_refused(copies):
    fits = fit_all(
        "ols", "g", [copies[0].query("g != 'a'"), copies[1].query("g != 'b'")]
    )
    assert list(fits[0].params.index) == list(fits[1].params.index)
    with pytest.raises(
        sl.SynthlibError, match=r"'a' of g is absent from copy 1.*g\[T.c\]"
    ):
        sl.pool(fits, rule="partial")


@pytest.mark.usefixtures("engine")
def test_a_reordered_category_is_refused(copies):
    copies[1]["g"] = pd.Categorical(copies[1].g, categories=["c", "b", "a"])
    with pytest.raises(sl.SynthlibError, match="one order"):
        sl.pool(fit_all("ols", "C(g, Poly)", copies), rule="partial")


@pytest.mark.parametrize(
    ("plain", "message"), [(False, "'b' is absent"), (True, "absent")]
)
def test_an_absent_category_is_refused_in_dummies(copies, plain, message):
    copies[1] = copies[1].query("g != 'a'")
    designs = [
        sm.add_constant(pd.get_dummies(c.g, drop_first=True, dtype=float))
        for c in copies
    ]
    fits = [
        sm.OLS(c.y, x.to_numpy() if plain else x).fit()
        for c, x in zip(copies, designs, strict=True)
    ]
    with pytest.raises(sl.SynthlibError, match=f"{message} from copy 2"):
        sl.pool(fits, rule="partial")


def test_an_absent_outcome_is_refused(copies):
    copies[3] = copies[3].query("choice != 0")
    with pytest.raises(
        sl.SynthlibError, match="'0' of the outcome is absent from copy 4"
    ):
        sl.pool(fit_all("mnlogit", "x", copies), rule="partial")


@pytest.mark.parametrize("name", ["ols", "gamma", "binomial"])
def test_an_aliased_column_is_named(copies, name):
    copies[1]["z"] = 3 - 2 * copies[1].x
    with pytest.raises(
        sl.SynthlibError, match="copy 2 .* aliased: 'z' .* 'Intercept', 'x'"
    ):
        sl.pool(fit_all(name, "x + z", copies), rule="partial")


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "bfgs") for name in ("logit", "probit", "poisson", "mnlogit")]
    + [("logit", "newton"), ("binomial", "IRLS"), ("glm poisson", "IRLS")],
)
def test_quasi_separation_is_named_though_the_optimiser_is_content(
    copies, name, method
):
    copies[4].loc[copies[4].g == "c", MODELS[name][0]] = 0
    fits = fit_all(
        name, "x + g", copies, method=method, maxiter=35 if method == "newton" else 300
    )
    with pytest.raises(sl.SynthlibError, match=r"separation in copy 5 .*g\[T.c\]"):
        sl.pool(fits, rule="partial")


def test_complete_separation_is_named(copies):
    copies[0]["binary"] = (copies[0].x > 0.2).astype(int)
    with pytest.raises(sl.SynthlibError, match="separation in copy 1 .*'x'"):
        sl.pool(fit_all("binomial", "x", copies), rule="partial")


def test_extreme_fitted_values_are_not_separation(copies):
    for copy in copies:
        copy["x"] = copy.x**3 * 5
        copy["binary"] = (copy.x + 2 * copy.y > 2).astype(int)
    fits = fit_all("binomial", "x", copies)
    assert fits[0].predict().min() < 1e-12
    assert sl.pool(fits, rule="partial").params["x"] > 0


def test_an_unconverged_fit_is_refused(copies):
    with pytest.raises(sl.SynthlibError, match="copy 1 .* did not converge"):
        sl.pool(fit_all("logit", "x", copies, maxiter=1), rule="partial")


def test_things_that_are_not_one_fit_per_copy(copies):
    fits = fit_all("ols", "x", copies)
    for given, message in [
        (fits[:1], "at least 2 copies"),
        (fits[0], "one item per copy"),
        ([fit.model for fit in fits], r"Call .fit\(\)"),
        (
            fits + fit_all("logit", "x", copies),
            "copy 6 .* is Logit but the first is OLS",
        ),
    ]:
        with pytest.raises(sl.SynthlibError, match=message):
            sl.pool(given, rule="partial")


@pytest.mark.parametrize(
    ("method", "rule", "message"),
    [("fpps", "partial", "FPPS"), ("plugin", "full", "plug-in")],
)
def test_a_rule_that_fails_for_the_release_warns(survey, method, rule, message):
    release = sl.synthesize(survey, "y ~ x", method=method, rng=1)
    with pytest.warns(sl.SynthlibWarning) as caught:
        pooled = sl.pool([smf.ols("y ~ x", c).fit() for c in release.copies], rule=rule)
    assert message in str(caught[-1].message)
    assert message in pooled.notes[-1]


def test_copies_from_trees_need_the_partial_rule(copies):
    for copy in copies:
        copy.attrs = {METHOD_KEY: "trees"}
    fits = fit_all("ols", "x", copies)
    with pytest.warns(sl.SynthlibWarning, match="trees.*rule='partial'"):
        sl.pool(fits, rule="simple")
    assert not sl.pool(fits, rule="partial").notes
